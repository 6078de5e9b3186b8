"""CuPy's own compiler path, which needs no device."""

import functools
import io
from unittest import mock

from coblock._backends.cuda import launch


@functools.cache
def compiled(arch):
    """The cubin, each kernel's symbol in it, and the assembler's log. CuPy drops its last byte."""
    import cupy
    from cupy.cuda import compiler

    options = cupy._core.core.assemble_cupy_compiler_options(launch.OPTIONS)
    # The simulator would take the PTX.
    with (
        mock.patch.object(compiler.nvrtc, "getCUBIN", compiler.nvrtc.getMachineCode),
        mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", _option_for),
    ):
        cubin, symbols = compiler.compile_using_nvrtc(
            launch.source(),
            (*options, "-ftz=true", "--ptxas-options=-v"),
            arch=str(arch),
            name_expressions=launch.VARIANTS,
            log_stream=(log := io.StringIO()),
        )
    return cubin + b"\0", symbols, log.getvalue()


def _option_for(arch):
    return f"-arch=sm_{arch}", "cubin"
