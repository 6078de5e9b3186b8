"""CuPy's own compiler path, which needs no card."""

import io
import re

import pytest

from coblock._backends.cuda import launch


@pytest.mark.parametrize("arch", [75, 80, 86, 89, 90, 100, 120])
def test_every_kernel_compiles_without_spills(cuda_tools, monkeypatch, arch):
    import cupy
    from cupy.cuda import compiler

    # Left alone, this asks the card which it is.
    monkeypatch.setattr(
        compiler, "_get_arch_for_options_for_nvrtc", lambda a: (f"-arch=sm_{a}", "cubin")
    )
    options = cupy._core.core.assemble_cupy_compiler_options(launch.OPTIONS)
    cubin, symbols = compiler.compile_using_nvrtc(
        launch.source(),
        (*options, "-ftz=true", "--ptxas-options=-v"),
        arch=str(arch),
        name_expressions=launch.VARIANTS,
        log_stream=(log := io.StringIO()),
    )
    assert cubin.startswith(b"\x7fELF")
    assert set(symbols) == set(launch.VARIANTS)
    assert re.findall(r"(\d+) bytes spill", log.getvalue()) == ["0"] * 2 * len(launch.VARIANTS)
