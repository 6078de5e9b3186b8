import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import coblock
from tests.reference import dense

ROWS, COLUMNS = np.array([0, 0, 0, 1, 1, 0, 1, 0]), np.array([0, 1, 2, 2, 1, 0])
ROW_THETA = np.array([1, 0.99, 0.51, 1, 0.3, 0.02, 0, 0.004])
COLUMN_THETA = np.array([1, 1, 0.7, 0.1, 0.999, 0.55])
BLOCK = np.array([[1, 0.999, 0.3], [0, 0.9, 0.05]])


def test_each_cell_is_a_coin_with_its_own_probability(backend):
    draws = 4000
    net = coblock.sample(
        ROWS, COLUMNS, [BLOCK] * draws, ROW_THETA, COLUMN_THETA, backend=backend, random_state=0
    )
    cells = dense(net).reshape(draws, -1)
    chances = (np.outer(ROW_THETA, COLUMN_THETA) * BLOCK[ROWS][:, COLUMNS]).ravel()
    is_sure = np.isin(chances, [0, 1])
    assert_array_equal(cells.mean(0)[is_sure], chances[is_sure])
    counts = cells.sum(0).astype(int)[~is_sure]
    p_values = [
        stats.binomtest(c, draws, p).pvalue for c, p in zip(counts, chances[~is_sure], strict=True)
    ]
    assert min(p_values) > 1e-3 / len(p_values)
    assert stats.combine_pvalues(p_values).pvalue > 1e-3
    varied = cells[:, (chances > 0.05) & (chances < 0.95)]
    correlations = np.corrcoef(np.hstack([varied[1:], varied[:-1]]).T)  # within and across layers
    assert abs(correlations - np.eye(len(correlations))).max() < 5 / np.sqrt(draws)


def test_large_tiles_are_covered_evenly(backend):
    cells = dense(coblock.sample([0] * 300, [0] * 401, [[[0.2]]], backend=backend, random_state=1))[
        0
    ]
    for totals, n in ((cells.sum(1), 401), (cells.sum(0), 300)):
        statistic = ((totals - 0.2 * n) ** 2).sum() / (0.16 * n)
        assert 1e-3 < stats.chi2.sf(statistic, len(totals)) < 1 - 1e-3


def test_one_seed_gives_one_network_everywhere(backend, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    expected = dense(coblock.make_network(150, 200, 6, rho=0.5, backend="numpy", random_state=3)[0])
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.setattr("coblock._backends.Backend.batch_edges", 2**10)
    assert_array_equal(
        dense(coblock.make_network(150, 200, 6, rho=0.5, backend=backend, random_state=3)[0]),
        expected,
    )
    assert (dense(coblock.make_network(150, 200, 6, rho=0.5, random_state=4)[0]) != expected).any()


def test_the_work_follows_the_edges_not_the_cells(cpu_backend):
    net, _, _ = coblock.make_network(
        10**6, 10**6, 100, rho=1e-9, backend=cpu_backend, random_state=0
    )
    assert net.n_edges == pytest.approx(1e14 * 1e-9 / 8, rel=0.1)


def test_nothing_to_draw(backend):
    assert coblock.sample([0], [0], [[[0.0]]], backend=backend).n_edges == 0
    assert coblock.sample([0], [0], [[[1.0]]], [0.0], backend=backend).n_edges == 0


def test_a_network_too_large_is_refused_at_once():
    with pytest.raises(MemoryError, match="needs about"):
        coblock.make_network(10**6, 10**6, 10, backend="numpy")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([0], [0], [[[1.5]]]), ValueError, "blocks must lie between 0 and 1, but holds 1.5"),
        (([0], [1], [[[1]]]), ValueError, "column_labels holds 1"),
        (([0.5], [0], [[[1]]]), TypeError, "whole numbers"),
        (([0], [0], [1]), ValueError, "shape"),
        (([0], [0], [[[1]]], [np.nan]), ValueError, "row_theta"),
        (([0], [0], [[[1]]], [1, 1]), ValueError, "one θ for each node"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        coblock.sample(*arguments)
