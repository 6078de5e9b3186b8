"""The progress of a command: its status line, its timings and its warnings."""

import errno
import os
import platform
import re
import shutil
import sys
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from coblock._base.progress import listening


class Record(NamedTuple):
    seconds: dict[str, float]  # by stage
    warnings: list[str]


@contextmanager
def watching() -> Iterator[Record]:
    """Show the current stage on a terminal, time the stages and collect the warnings."""
    record = Record(defaultdict(float), [])
    current = ""
    began = time.perf_counter()

    def begin(stage: str) -> None:
        nonlocal current, began
        if current:
            record.seconds[current.partition(":")[0]] += time.perf_counter() - began
        current = stage
        began = time.perf_counter()

    with (
        _status_line(lambda: current or "starting") if sys.stderr.isatty() else nullcontext(),
        listening(begin),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        if sys.platform == "darwin" and platform.machine() == "arm64":  # false, from Accelerate
            warnings.filterwarnings("ignore", ".* encountered in matmul", RuntimeWarning)
        yield record
    begin("")
    record.warnings.extend(dict.fromkeys(str(warning.message) for warning in caught))


@contextmanager
def telling() -> Iterator[None]:
    """Print the warnings of a stage as soon as it ends, and pass them on to `watching`."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)
        warnings.warn(warning.message, stacklevel=1)


def is_broken_pipe(error: Exception) -> bool:
    """True if the reader of standard output has gone. Windows reports that as EINVAL."""
    if os.name == "nt" and isinstance(error, OSError) and error.filename is None:
        return error.errno in (errno.EINVAL, errno.EPIPE)
    return isinstance(error, BrokenPipeError)


@contextmanager
def _status_line(stage: Callable[[], str]) -> Iterator[None]:
    """Keep the stage and the time so far on one line, and wipe it at the end."""
    began = time.perf_counter()
    width = shutil.get_terminal_size().columns - 1
    done = threading.Event()

    def show(text: str) -> None:
        # Other characters may be of any width, or move the cursor.
        plain = re.sub("[^ -~]", "?", text)[:width].ljust(width)
        print(f"\r{plain}\r", end="", file=sys.stderr, flush=True)

    def tick() -> None:
        while not done.wait(0.1):
            show(f"{time.perf_counter() - began:.1f} s  {stage()}")

    show(stage())
    ticker = threading.Thread(target=tick)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
        show("")
