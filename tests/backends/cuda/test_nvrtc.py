import re

import pytest

from bench.gpu import sass
from coblock._backends.cuda import launch
from tests.backends.cuda.nvrtc import compiled


@pytest.mark.parametrize("arch", [75, 80, 86, 89, 90, 100, 120])
def test_every_kernel_compiles_without_local_memory(cuda_tools, arch):
    cubin, symbols, log = compiled(arch)
    assert cubin.startswith(b"\x7fELF")
    assert set(symbols) == set(launch.VARIANTS)
    assert re.findall(r"(\d+) bytes (?:spill|stack frame)", log) == ["0"] * 3 * len(launch.VARIANTS)


def test_the_product_loads_vectors_in_a_short_loop(cuda_tools):
    loops = [loop for loop in sass.inner_loops()["gather<float, float>"] if loop.loads[128] > 1]
    plain, *weighted = sorted(loop.for_an_edge_and_column for loop in loops)
    assert plain <= 3
    assert max(weighted) <= 4
