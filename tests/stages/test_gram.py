import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import eigsh

import coblock
from tests.reference import gram, host, planted


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_both_forms_equal_the_formula(backend, side):
    layers, _ = planted(60, 90, 8, 0.5, seed=0)
    expected = gram(layers, side)
    assert_array_equal(host(coblock.debiased_gram(layers, side, backend=backend)), expected)
    operator = coblock.gram_operator(layers, side, backend=backend)
    vector = np.arange(len(expected))
    assert_array_equal(host(operator @ vector), expected @ vector)
    assert (operator @ vector.astype("f4")).dtype == np.float32
    found = eigsh(operator, 2, which="LA", v0=vector + 1.0)[0]
    assert_allclose(found, np.linalg.eigvalsh(expected)[-2:])


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float16])
def test_counts_pass_what_the_input_type_holds(backend, dtype):
    found = coblock.debiased_gram(np.ones((3, 2, 1001), dtype), backend=backend)
    assert host(found).tolist() == [[0, 3003], [3003, 0]]


def test_a_heavy_weight_does_not_drown_light_ones(backend):
    layers = np.array([[[1e7], [1.0], [1.0]]])
    found = coblock.gram_operator(layers, backend=backend) @ np.full(3, 0.1, "f4")
    assert_allclose(host(found), gram(layers) @ np.full(3, 0.1), rtol=1e-6)


def test_a_very_long_group_is_summed_accurately(cpu_backend):
    operator = coblock.gram_operator(sp.csr_array(np.ones((10**6, 1))), backend=cpu_backend)
    assert_allclose(operator @ np.full(10**6, 0.1, "f4"), 99_999.9, rtol=1e-6)


def test_a_matrix_too_large_is_refused_with_its_size(backend):
    with pytest.raises(MemoryError, match=r"takes 32\.0 TB.*gram_operator"):
        coblock.debiased_gram(
            sp.coo_array(([1], ([0], [0])), shape=(2 * 10**6, 2)), backend=backend
        )


def test_one_column_joined_to_50000_rows_takes_little_memory(cpu_backend):
    tracemalloc.start()
    model = coblock.NcDSoS(1, backend=cpu_backend).fit(sp.csr_array(np.ones((50_000, 1))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(model.row_eigenvalues_, [49_999], rtol=1e-4)
    assert peak < 2e8


def test_bad_arguments():
    with pytest.raises(ValueError, match="side must be one of 'rows', 'columns'"):
        coblock.gram_operator(np.eye(2), "row")
    with pytest.raises(ValueError, match="cannot multiply"):
        coblock.gram_operator(np.eye(2)) @ np.ones(3)
