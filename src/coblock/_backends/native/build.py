"""Compiling the kernels. The installer runs this file alone, so it imports no other package."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

SOURCES = Path(__file__).parent / "kernels"
LIBRARIES = Path(__file__).parent / "compiled"


class Level(NamedTuple):
    """A set of instructions that a library may use."""

    name: str
    features: tuple[str, ...]  # as NumPy names them

    @property
    def flags(self) -> list[str]:
        return ["-m" + feature.lower().replace("fma3", "fma") for feature in self.features]


_X86 = [
    Level("avx512", ("AVX2", "FMA3", "AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW")),
    Level("avx2", ("AVX2", "FMA3")),
]
LEVELS = [*(_X86 if platform.machine().lower() in ("x86_64", "amd64") else []), Level("plain", ())]
"""The fastest first. All are built, because an installation may be copied to another machine."""

_FLAGS = ["-O2", "-g0", "-fPIC", "-fvisibility=hidden"]
_LANGUAGE = ["-std=c++17", "-fno-exceptions", "-fno-rtti"]
_ZIG = [sys.executable, "-m", "ziglang"]


def library_name(level: Level) -> str:
    """It changes with the sources, so that a library of other sources is never loaded."""
    return f"{level.name}-{_digest()}{'.dll' if sys.platform == 'win32' else '.so'}"


def find_compiler() -> list[str] | None:
    """The command in CXX, or else the system's GCC or Clang, or else the Clang within Zig."""
    commands = [["c++"], ["g++"], ["clang++"]]
    if find_spec("ziglang"):
        commands.append([*_ZIG, "c++", "-mcpu=baseline"])
    if asked := os.environ.get("CXX"):
        commands = [shlex.split(asked, posix=os.name == "posix")]
    return next((command for command in commands if _runs(command)), None)


def build(levels: list[Level], folder: Path) -> None:
    """Put the levels' libraries in `folder`, or raise an OSError with the reason."""
    if (compiler := find_compiler()) is None:
        raise OSError("No C++ compiler was found.")
    # The kernels call no C++ library, which Zig would spend minutes building in order to link it.
    linker = [*_ZIG, "cc", "-mcpu=baseline"] if compiler[: len(_ZIG)] == _ZIG else compiler
    folder.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        for level in levels:
            command = [*compiler, *_FLAGS, *_LANGUAGE, *level.flags]
            objects = {path: Path(scratch, f"{path.stem}.o") for path in SOURCES.glob("*.cpp")}
            steps = [[*command, "-c", source, "-o", out] for source, out in objects.items()]
            list(pool.map(_run, steps))
            library = Path(scratch, library_name(level))
            _run([*linker, *_FLAGS, "-shared", *objects.values(), "-o", library])
            library.replace(folder / library.name)
    current = [library_name(level) for level in LEVELS]
    for old in folder.iterdir():
        if old.is_file() and old.name not in current:
            old.unlink(missing_ok=True)


def _digest() -> str:
    texts = (path.read_bytes() for path in [*sorted(SOURCES.glob("*.[ch]*")), Path(__file__)])
    return hashlib.sha256(b"".join(texts)).hexdigest()[:12]


def _runs(command: list[str]) -> bool:
    try:
        _run([*command, "--version"])
    except OSError:
        return False
    return True


def _run(command: list) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise OSError(f"{shlex.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
