"""Compiling the kernels. The installer runs this file alone, so it imports no other package."""

import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

SOURCES = Path(__file__).parent / "kernels"
LIBRARIES = Path(__file__).parent / "compiled"


class InstructionSet(NamedTuple):
    """A set of CPU instructions that one build of the kernels may use."""

    name: str
    register_bytes: int  # as `kernels/processor.cpp` reports them
    flags: tuple[str, ...] = ()


_AVX2 = "-mavx2", "-mfma"
LEVELS = [
    InstructionSet("avx512", 64, (*_AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw")),
    InstructionSet("avx2", 32, _AVX2),
    InstructionSet("plain", 16),  # SSE2 on x86-64, and NEON on ARM
]
"""The fastest first."""

# Unlike GCC, Clang fuses a row's multiplication and addition only when asked.
_FLAGS = ["-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-ffp-contract=fast", "-fno-math-errno"]
_LANGUAGE = ["-std=c++17", "-fno-exceptions", "-fno-rtti"]
_ZIG = [sys.executable, "-m", "ziglang"]


def wheel_tag(system: str) -> str:
    """The tag for `sysconfig.get_platform()`. From macOS 11 on, only minor version 0 installs."""
    return re.sub(r"[-.]", "_", re.sub(r"^(macosx-(?!10\.)\d+)[.\d]*", r"\1.0", system))


def this_machine() -> str:
    """The architecture of this Python, which on Windows for ARM may be x86-64."""
    machine = platform.machine().lower()
    return "x86_64" if machine == "amd64" or "(AMD64)" in sys.version else machine


def levels_for(target: str) -> list[InstructionSet]:
    """All instruction sets of an architecture, as an installation may be copied to another CPU."""
    return LEVELS if target.startswith("x86_64") else LEVELS[-1:]


def library_name(level: InstructionSet, target: str | None = None) -> str:
    """A file name with a hash of the sources, so that a stale library is never loaded."""
    return f"{level.name}-{_digest()}{'.dll' if _is_windows(target) else '.so'}"


def find_compiler() -> list[str] | None:
    """The command in CXX, or else the system's GCC or Clang, or else the Clang within Zig."""
    # GCC for Windows does not align the stack for AVX, and its libraries need DLLs of its own.
    commands = [] if sys.platform == "win32" else [["c++"], ["g++"], ["clang++"]]
    if find_spec("ziglang"):
        commands.append([*_ZIG, "c++"])
    if asked := os.environ.get("CXX"):
        commands = [shlex.split(asked.replace(os.sep, "/"))]
    return next((command for command in commands if _runs(command)), None)


def build(levels: list[InstructionSet], folder: Path, target: str | None = None) -> None:
    """Put the levels' libraries in `folder`, or raise an OSError with the reason.

    `target` is another platform, as Zig names it.
    """
    if (compiler := [*_ZIG, "c++"] if target else find_compiler()) is None:
        raise OSError("No C++ compiler was found.")
    is_zig, flags = compiler[: len(_ZIG)] == _ZIG, _FLAGS
    if is_zig:
        flags = [*flags, "-mcpu=baseline", *(["-target", target] if target else [])]
    folder.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):

        def compiled(level: InstructionSet, source: Path) -> Path:
            out = Path(scratch, f"{level.name}-{source.stem}.o")
            _run([*compiler, *flags, *_LANGUAGE, *level.flags, "-c", source, "-o", out])
            return out

        linker = _zig_linker(target, Path(scratch)) if is_zig else compiler
        sources = sorted(SOURCES.glob("*.cpp"))
        objects = [pool.map(partial(compiled, level), sources) for level in levels]
        for level, files in zip(levels, objects, strict=True):
            library = Path(scratch, library_name(level, target))
            _run([*linker, *flags, *level.flags, "-shared", *files, "-o", library])
            library.replace(folder / library.name)
    for old in folder.iterdir():
        if _digest() not in old.name:
            with suppress(OSError):  # a folder, or a library that Windows has loaded
                old.unlink()


def _zig_linker(target: str | None, scratch: Path) -> list:
    """A command that links no C++ runtime, and on Windows no C one: Zig takes minutes for each."""
    if not _is_windows(target):
        return [*_ZIG, "cc", "-s"]
    machine = "i386:x86-64" if (target or this_machine()).startswith("x86_64") else "arm64"
    imports = Path(tempfile.mkdtemp(dir=scratch), "ucrt.lib")  # apart, or linking overwrites it
    _run([*_ZIG, "dlltool", "-m", machine, "-d", SOURCES / "windows.def", "-l", imports])
    return [*_ZIG, "cc", "-s", "-nostdlib", "-Wl,--no-entry", imports]


def _is_windows(target: str | None) -> bool:
    return "windows" in target if target else sys.platform == "win32"


def _digest() -> str:
    texts = (path.read_bytes() for path in [*sorted(SOURCES.glob("*.[cdh]*")), Path(__file__)])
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
