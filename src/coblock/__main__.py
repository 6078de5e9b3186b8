"""The command as a process of its own, which may set itself up as a library must not."""

import gc
import os
import sys

from coblock._cli import main


class _WithoutPandas:
    """Arrow imports pandas if it can, only to ask whether arguments are pandas' objects."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas" and "rdata" not in sys.modules:  # the reader of R's files needs it
            raise ModuleNotFoundError("The command does without pandas.", name=name)


def start() -> None:
    # BLAS is held to one thread anyway, and its idle ones spin while NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects, and little garbage
    sys.meta_path.insert(0, _WithoutPandas())
    try:
        main()
    finally:
        gc.freeze()  # so that the exit does not go through them all


if __name__ == "__main__":
    start()
