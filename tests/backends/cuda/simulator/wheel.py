"""Turning CuPy's calls to the simulator, in memory. No file of the wheel is changed.

The CUDA runtime, Thrust and CUB are linked into CuPy's extension modules, which keep their symbol
tables. So each function gets a jump at its first bytes. The driver, cuBLAS and cuSPARSE are found
by soname, which libraries that are already loaded answer to.
"""

import ctypes
import functools
import mmap
import os
import platform
import re
import shutil
import sys
import time
from importlib.machinery import ExtensionFileLoader
from importlib.util import find_spec
from pathlib import Path

from tests.backends.cuda.simulator import cache
from tests.backends.cuda.simulator.library import library, set_function

_LINKED = {
    "cupy_backends.cuda.api.runtime": r"cuda(?!GetError|RuntimeGetVersion)[A-Z]\w+",
    "cupy.cuda.thrust": r"_Z\d+thrust_\w+",
    "cupy.cuda.cub": r"_Z\d+cub_device_(?!\w+workspace)\w+",
}
_NOT_SUPPORTED = b"\xb8\x21\x03\0\0\xc3"  # mov eax, cudaErrorNotSupported; ret
_TRAP = b"\x0f\x0b"  # ud2, for a function that returns no status
_REFUSAL = 'long {0}() {{ dprintf(2, "The simulator has no {0}.\\n"); return 7; }}\n'


def is_possible():
    is_right_system = sys.platform == "linux" and platform.machine() == "x86_64"
    return bool(is_right_system and shutil.which("g++") and find_spec("cupy"))


@functools.cache
def install():
    """Put the simulator behind CuPy, which is patched when it is imported."""
    if "cupy" in sys.modules:
        raise RuntimeError("The simulator must be installed before CuPy is imported.")
    # PTX must never reach the cache in which a real device looks for machine code.
    os.environ["CUPY_CACHE_DIR"] = str(cache.FOLDER / "cupy")
    execute = ExtensionFileLoader.exec_module

    def execute_patched(loader, module):
        if module.__name__ in _LINKED:
            _load_libraries()
            _redirect(loader.path, _LINKED[module.__name__])
        execute(loader, module)
        if module.__name__ == "cupy_backends.cuda.libs.nvrtc":
            _hand_over_ptx(module)

    ExtensionFileLoader.exec_module = execute_patched


@functools.cache
def _load_libraries():
    library()
    version = _load_refusals("cublas")
    _load_refusals("cusparse")
    for name in ("cublasLt", "nvJitLink"):  # which CuPy loads beside those, and never calls
        ctypes.CDLL(str(cache.compiled("", "c", f"-Wl,-soname,lib{name}.so.{version}")))


def _load_refusals(name):
    """Load a library whose calls all fail, for those that the simulator lacks. Give its version."""
    [module] = Path(find_spec("cupy_backends").origin).parent.glob(f"cuda/libs/{name}.*.so")
    sonames = dict(re.findall(rf"({name}\w+)@(\S+)", cache.symbols(module, "-D", "-u")))
    [soname] = set(sonames.values())
    source = "#include <stdio.h>\n" + "".join(
        f'const char* {call}() {{ return "?"; }}\n' if "Error" in call else _REFUSAL.format(call)
        for call in sonames
    )
    ctypes.CDLL(str(cache.compiled(source, "c", f"-Wl,-soname,{soname},--default-symver")))
    return soname.rpartition(".")[2]


def _redirect(path, pattern):
    table, module = cache.symbols(path), ctypes.CDLL(path)
    offset, entry = re.search(r"^(\w+) T (PyInit_\w+)$", table, re.MULTILINE).groups()
    base = ctypes.cast(module[entry], ctypes.c_void_p).value - int(offset, 16)
    for offset, name in re.findall(rf"^(\w+) [tT] ({pattern})$", table, re.MULTILINE):
        code = _NOT_SUPPORTED if name.startswith("cuda") else _TRAP
        if target := getattr(library(), name, None):  # mov rax, target; jmp rax
            code = b"\x48\xb8" + bytes(ctypes.cast(target, ctypes.c_void_p)) + b"\xff\xe0"
        _overwrite(base + int(offset, 16), code)
    if hasattr(module, "cupy_malloc"):  # Thrust takes its workspace from CuPy's pool
        set_function(library(), "simulator_borrow", module.cupy_malloc)
        set_function(library(), "simulator_give_back", module.cupy_free)


def _overwrite(address, code):
    page = ctypes.c_void_p(address & -mmap.PAGESIZE)
    rights = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    if ctypes.CDLL(None).mprotect(page, 2 * mmap.PAGESIZE, rights):
        raise OSError("This system does not let the simulator change CuPy's code in memory.")
    ctypes.memmove(address, code, len(code))


def _hand_over_ptx(nvrtc):
    """NVRTC still makes machine code, but CuPy gets the PTX, after a comment with the CPU time."""
    seconds, compile_program = {}, nvrtc.compileProgram
    nvrtc.getMachineCode = nvrtc.getCUBIN

    def timed(program, options):
        began = time.thread_time()
        compile_program(program, options)
        seconds[program] = time.thread_time() - began

    nvrtc.compileProgram = timed
    nvrtc.getCUBIN = lambda program: b"//%.3f\n" % seconds[program] + nvrtc.getPTX(program)
