"""`n_init`, `min_cluster_size`, and what a fit says of its own search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from bench.workloads import Workload, poisson_draw
from coblock import CoBlock, metrics
from coblock._backends import get_backend
from coblock._base.progress import listening
from coblock._blockmodel.runs import Fitting
from tests.blockmodel import cases
from tests.blockmodel.test_hierarchy import assert_consistent, on_a_ring
from tests.expected import FEWER, NO_EVIDENCE, ONLY_ACTIVITY, ONLY_DEGREE, allowing
from tests.models import checkerboard, draw, paper_point


def test_the_best_run_wins_and_stability_is_its_agreement_with_the_others(monkeypatch):
    runs, run = [], Fitting.run
    monkeypatch.setattr(Fitting, "run", lambda *given: runs.append(run(*given)) or runs[-1])
    model = CoBlock(4, n_init=3, random_state=0).fit(on_a_ring(np.random.default_rng(0), 600, 1))
    best, *others = (own.result.sides for own in sorted(runs, key=lambda own: -own.elbo))
    assert_array_equal(model.row_labels_, best.rows.labels)
    agreements = [
        min(metrics.ari(best[side].labels, own[side].labels) for side in (0, 1)) for own in others
    ]
    assert len(others) == 2
    assert model.stability_ == pytest.approx(np.mean(agreements))
    assert model.stability_ < 0.95  # a ring can be cut anywhere


def test_clear_communities_are_stable(backend):
    matrix, *_ = checkerboard(90, 60, (3, 3), seed=0)
    model = CoBlock(n_init=2, backend=backend, random_state=0).fit(matrix)
    assert (model.stability_, model.converged_) == (1, True)
    assert model.n_iter_ > 2
    assert np.isnan(model.set_params(n_init=1).fit(matrix).stability_)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning):
        model = CoBlock((2, 3), max_iter=1, random_state=0).fit(
            draw(paper_point(200, 300, 50, 0.02), 0).network
        )
    assert model.converged_ is False


def test_a_small_community_joins_the_likest(backend):
    true = np.repeat([0, 1, 2], [60, 50, 8])
    chances = np.array([[0.4, 0.02, 0.01], [0.02, 0.4, 0.1], [0.01, 0.1, 1]])[true][:, true]
    layer = cases.undirected(np.random.default_rng(0).random(chances.shape) < chances)
    model = CoBlock(backend=backend, random_state=0)
    assert_array_equal(model.fit_predict(layer), true)
    assert_array_equal(model.set_params(min_cluster_size=9).fit_predict(layer), true.clip(max=1))
    assert_array_equal(model.row_fine_labels_, true)


@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(2, 40), st.sampled_from(["auto", 2, 4]))
@allowing(FEWER)
def test_no_community_is_smaller_than_asked(seed, size, k):
    rng = np.random.default_rng(seed)
    rows, columns = (rng.geometric(0.35, 160).clip(max=8) for _ in range(2))
    layer = rng.random((160, 160)) < np.where(rows[:, None] == columns, 0.6, 0.02)
    model = CoBlock(k, min_cluster_size=(size, 2), random_state=0).fit(layer)
    assert np.bincount(model.row_labels_).min() >= size
    assert np.bincount(model.column_labels_).min() >= 2
    assert_consistent(model)


def test_the_least_size_is_named_where_it_leaves_fewer_communities():
    rows, columns = np.repeat(range(4), [100, 80, 10, 10]), cases.groups(160, 4)
    layer = np.random.default_rng(0).random((200, 160)) < 0.02 + 0.5 * (rows[:, None] == columns)
    with pytest.warns(
        UserWarning, match=r"only \d of the 4 .* under 30 rows. Lower min_cluster_size"
    ):
        CoBlock(4, min_cluster_size=30, random_state=0).fit(layer)


@allowing(NO_EVIDENCE)
def test_isolated_nodes_do_not_raise_the_stability():
    noise = np.pad(np.random.default_rng(0).random((200, 160)) < 0.06, [(0, 2000), (0, 1600)])
    assert CoBlock(3, n_init=3, random_state=0).fit(noise).stability_ < 0.2


@given(st.integers(0, 999), st.integers(2, 5))
@allowing(FEWER, NO_EVIDENCE, ONLY_ACTIVITY, ONLY_DEGREE)
def test_a_label_is_the_likeliest_even_in_noise(seed, k):
    model = CoBlock(k, random_state=0).fit(np.random.default_rng(seed).random((2, 20, 15)) < 0.3)
    assert_array_equal(model.row_probabilities_.argmax(1), model.row_labels_)
    assert_array_equal(model.column_probabilities_.argmax(1), model.column_labels_)


def test_sizes_that_cannot_be_met_are_an_error():
    with pytest.raises(
        ValueError, match="min_cluster_size of 3 take 6 rows, but the network has 5"
    ):
        CoBlock(2, min_cluster_size=3).fit(np.eye(5))


def test_free_memory_does_not_change_the_result(cpu_backend, monkeypatch):
    layers, *_ = cases.layers_of_a_few_edges_each(np.random.default_rng(0), 100, 400)
    model = CoBlock(2, backend=cpu_backend, random_state=0)
    expected = model.fit(layers).row_probabilities_
    monkeypatch.setattr(type(get_backend(cpu_backend)), "free_bytes", lambda _: 10**5)
    assert_array_equal(model.fit(layers).row_probabilities_, expected)


@pytest.mark.parametrize("seed", [1, 4])
def test_a_spare_community_in_a_large_sparse_network_costs_no_second_start(seed):
    layers, _ = poisson_draw(Workload(60_000, 60_000, 20, 1.2e6, (4, 6), contrast=12), seed)
    stages = []
    with listening(stages.append):
        CoBlock((4, 6), random_state=0).fit(layers)
    assert [stage for stage in stages if " x " in stage] == ["refining 8 x 8 communities"]
