"""The kernels' tests under GCC's sanitizers: `python -m tests.backends.native.sanitizers`."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from coblock._backends.native import build, library, memory

ROOT = Path(__file__).parents[3]
HERE = "tests/backends/native"
PYTEST = "-m", "pytest", "-q", "--capture=sys", "-m", "not cuda"  # reports bypass sys.stderr


class Sanitizer(NamedTuple):
    checks: str
    runtime: str
    tests: list[str]

    def on(self, level):
        flags = f"-fsanitize={self.checks}", "-fno-sanitize-recover=all", "-O0", "-g1"
        return level._replace(flags=(*level.flags, *flags))

    def run(self, *arguments, **options):
        """Python itself is not instrumented, so the runtime must be loaded before it."""
        found = subprocess.check_output(["g++", f"-print-file-name={self.runtime}"], text=True)
        environment = {
            "CXX": "g++",
            "LD_PRELOAD": f"{found.strip()} libstdc++.so.6",  # so that it can intercept `throw`
            "ASAN_OPTIONS": "detect_leaks=0",  # kernels allocate nothing
            "TSAN_OPTIONS": "halt_on_error=1 report_mutex_bugs=0",  # and lock nothing
            "ARROW_DEFAULT_MEMORY_POOL": "system",
            "OPENBLAS_NUM_THREADS": "1",
        }
        # Older runtimes cannot cope with all the places that Linux may give a library.
        command = ["setarch", "--addr-no-randomize", sys.executable, *arguments]
        return subprocess.run(command, cwd=ROOT, env=os.environ | environment, **options)


SANITIZERS = {
    "address": Sanitizer(
        "address,undefined,float-cast-overflow",
        "libasan.so",
        [
            *(f"{HERE}/test_{name}.py" for name in ("kernels", "threads")),
            *(f"tests/backends/test_{name}.py" for name in ("contract", "text")),
            *("tests/sampling", "tests/network", "tests/read/test_fuzz.py"),
        ],
    ),
    "thread": Sanitizer("thread", "libtsan.so", [f"{HERE}/test_threads.py"]),
}


def use(name):
    """From now on, this process loads the kernels that have a sanitizer's checks."""
    build.LEVELS[:] = _levels(name)
    build.LIBRARIES = ROOT / "build" / name
    memory.CACHE_LINE = 1  # the slack for aligning an array would hide a short overrun


def _levels(name):
    """A race is the same on every level. Without AVX-512, its width is tried on SSE2."""
    *wider, plain = library.usable_levels()
    if build.LEVELS[0] not in wider:
        wider.append(plain._replace(name="pretended", flags=("-DPRETEND_AVX512", "-Wno-psabi")))
    return [SANITIZERS[name].on(x) for x in ([plain] if name == "thread" else [*wider, plain])]


def _test(name):
    folder, sanitizer = ROOT / "build" / name, SANITIZERS[name]
    build.build([x for x in _levels(name) if not (folder / build.library_name(x)).exists()], folder)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return sanitizer.run(*PYTEST, f"--sanitizer={name}", *sanitizer.tests, **options)


def main():
    os.environ["CXX"] = "g++"
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(_test, SANITIZERS))
    for name, done in zip(SANITIZERS, runs, strict=True):
        print(f"Under the {name} sanitizer:", done.stdout, sep="\n", flush=True)
    runs.append(subprocess.run([sys.executable, *PYTEST, f"{HERE}/planted_bugs.py"], cwd=ROOT))
    sys.exit(any(done.returncode for done in runs))


if __name__ == "__main__":
    main()
