"""What only the native back end has: its libraries, their absence, and its sharing out of work."""

import shutil

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

import coblock
from coblock._backends import get_backend
from coblock._backends.native import build, library
from coblock._backends.native.backend import NativeBackend
from coblock._backends.portable.grouping import to_edges
from coblock._base.types import Side
from tests.reference import gram


@pytest.fixture(params=library.usable_levels(), ids=lambda level: level.name)
def native(request):
    """The back end on each library that this processor can run."""
    if not (build.LIBRARIES / build.library_name(request.param)).exists():
        build.build([request.param], build.LIBRARIES)
    return NativeBackend(library.Kernels(request.param))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [*library.WIDTHS, 2, 19, 33, 70])
def test_every_width_on_every_library(native, width, dtype):
    """Small whole numbers make every sum exact."""
    rng = np.random.default_rng(width)
    layers = rng.integers(1, 3, (2, 70, 150)) * (rng.random((2, 70, 150)) < 0.1)
    sums = coblock.Network.from_layers(layers)._edges.sums(Side.COLUMNS, native)
    x, y, tables, factors = (
        rng.integers(-3, 4, shape).astype(dtype)
        for shape in [(70, 5), (150, width), (2, 5, width), (width + 3, width)]
    )
    assert_array_equal(sums.gram_product(y, None), gram(layers, "columns") @ y)
    assert_array_equal(sums.scores(x, tables), np.einsum("lom,oa,lab->mb", layers, x, tables))
    assert_array_equal(sums.mass(x, y), x.T @ layers @ y)
    blocks = [y, rng.integers(-3, 4, (150, 3)).astype(dtype)]
    assert_array_equal(native.inner(blocks, y), np.hstack(blocks).T @ y)
    assert_array_equal(native.combine(blocks, factors), np.hstack(blocks) @ factors)
    squares = cdist(y, tables[0], "sqeuclidean")
    labels, distances, totals = native.assign(y, None, tables[:1].astype(float))
    assert_array_equal(labels[0], squares.argmin(1))
    assert_array_equal(distances[0], squares.min(1))
    assert_array_equal(totals[0], np.eye(5)[labels[0]].T @ np.c_[y, np.ones(150), distances[0]])


@pytest.mark.parametrize("weighted", [False, True])
def test_one_huge_layer_is_shared_among_threads(monkeypatch, weighted):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    backend, rng = get_backend("native"), np.random.default_rng(0)
    layers = [sp.random_array((900, 1100), density=d, rng=rng).tocsr() for d in (0.01, 0.4, 0.0)]
    layers = layers if weighted else [layer.sign() for layer in layers]
    groups, _ = backend.group_layers(layers)
    for found, expected in ((groups, layers), (backend.transpose(groups), [a.T for a in layers])):
        dense = np.zeros(found.shape)
        dense[tuple(to_edges(backend, found))] = found.weights if weighted else 1
        assert_array_equal(dense, [layer.toarray() for layer in expected])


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
    shutil.copy(build.SOURCES / "arrays.h", sources)
    monkeypatch.setattr(build, "SOURCES", sources)
    for term in (1, 2):
        source = f'#include "arrays.h"\nKERNEL Int more(Int x) {{ return x + {term}; }}'
        (sources / "one.cpp").write_text(source)
        library.load.cache_clear()
        assert library.load().more(2**40) == 2**40 + term
    assert len(list(build.LIBRARIES.iterdir())) == 1
