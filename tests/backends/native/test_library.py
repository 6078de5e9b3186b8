"""What only the native back end has: its libraries, and their absence."""

import os
import shutil

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import coblock
from coblock._backends import get_backend
from coblock._backends.native import build, library


def test_the_processor_is_known_as_numpy_knows_it():
    features = pytest.importorskip("numpy._core._multiarray_umath").__cpu_features__
    needs = {"avx512": ["AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW"], "avx2": ["AVX2", "FMA3"]}
    expected = [name for name, own in needs.items() if all(map(features.get, own))]
    assert [level.name for level in library.usable_levels()] == [*expected, "plain"]


@pytest.mark.parametrize("index", [-1, 3, 2**32 + 1])
def test_an_index_out_of_range_is_refused(index):
    layer = sp.csr_array(np.ones((2, 3)))
    layer.indices = layer.indices.astype(np.int64)
    layer.indices[1] = index
    with pytest.raises(ValueError, match=f"stores the index {index}"):
        coblock.Network.from_layers(layer, backend="native")


def test_numba_is_a_second_name():
    network = coblock.make_network(60, 70, 9, rho=1, backend="numba", random_state=0)[0]
    old, new = (coblock.Sum(backend=b, random_state=0).fit(network) for b in ("numba", "native"))
    assert (old.backend_, new.backend_) == ("numba", "native")
    assert_array_equal(old.row_embedding_, new.row_embedding_)


@pytest.fixture
def no_library(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "LIBRARIES", tmp_path / "compiled")
    library.load.cache_clear()
    yield
    library.load.cache_clear()


@pytest.mark.usefixtures("no_library")
@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_compiler(monkeypatch, compiler):
    monkeypatch.setenv("CXX", compiler)
    layers = np.random.default_rng(0).random((3, 20, 30)) < 0.3
    assert coblock.SoG(1).fit(layers).backend_ == "numpy"
    for name, size in (("numba", 0), ("auto", 10**7)):
        with pytest.warns(UserWarning, match="NumPy alone.*No C.. compiler"):
            assert get_backend(name, size).name == "numpy"
    with pytest.raises(RuntimeError, match="Install GCC or Clang"):
        get_backend("native")


@pytest.mark.usefixtures("no_library")
def test_changed_sources_are_compiled_anew(monkeypatch, tmp_path):
    if build.find_compiler() is None:
        pytest.skip("needs a C++ compiler")
    (sources := tmp_path / "kernels").mkdir()
    for name in ("arrays.h", "processor.cpp", "windows.def"):
        shutil.copy(build.SOURCES / name, sources)
    monkeypatch.setattr(build, "SOURCES", sources)
    for term in (1, 2):
        source = f'#include "arrays.h"\nKERNEL Int more(Int x) {{ return x + {term}; }}'
        (sources / "one.cpp").write_text(source)
        library.load.cache_clear()
        assert library.load().more(2**40) == 2**40 + term
    assert os.name == "nt" or len({p.stem[-12:] for p in build.LIBRARIES.iterdir()}) == 1
