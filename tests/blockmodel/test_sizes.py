"""The answer does not change with a network's size, nor with the short cuts that size brings."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import special

from bench.planted import ALIKE, HIDDEN, LARGE, draw
from bench.real import load
from bench.workloads import Workload, poisson_draw
from coblock import CoBlock, Network, metrics
from coblock._base.progress import listening
from tests.blockmodel import cases


def fit(real, *arguments):
    return CoBlock(*arguments, random_state=0).fit(real.network())


def stages_of(layers, *arguments, seed=0):
    with listening((stages := []).append):
        return CoBlock(*arguments, random_state=seed).fit(layers), stages


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("name", cases.CASES)
def test_short_cuts_keep_the_right_answer(name):
    network, arguments, true = cases.CASES[name](np.random.default_rng(0))
    with cases.its_warnings(name):
        assert cases.is_right(true, CoBlock(random_state=0, **arguments).fit(network).row_labels_)


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("kind", ["bipartite", "weighted", "directed", "undirected"])
def test_every_back_end_takes_the_short_cuts(backend, kind):
    rng = np.random.default_rng(0)
    layers = [cases.planted(rng, 240, 240, 0.3, 0.03, 3) * 1.0 for _ in range(3)]
    if kind == "weighted":
        layers = [layer * rng.lognormal(0, 1, layer.shape) for layer in layers]
    layers = list(map(cases.undirected, layers)) if kind == "undirected" else layers
    network = Network.from_layers(layers, directed=kind == "directed")
    model = CoBlock(backend=backend, random_state=0).fit(network)
    assert cases.is_right(cases.groups(240, 3), model.row_labels_)


@pytest.mark.parametrize(
    ("kind", "depth", "sizes"),
    [
        (LARGE["balanced"], 1, (10**4, 6 * 10**4)),
        (LARGE["sparse"], 1, (10**4, 4 * 10**5)),
        (LARGE["many"], 1, (10**4, 10**5)),
        (LARGE["social"], 1, (10**4, 7 * 10**4)),
        (HIDDEN, 2, (1200, 10**4, 10**5)),
    ],
    ids=["balanced", "sparse", "many", "social", "hidden"],
)
def test_the_answer_does_not_change_with_size(kind, depth, sizes):
    scores = []
    for n_rows in sizes:
        model = fit(real := draw(kind.resized(n_rows), depth=depth))
        assert model.n_clusters_ == (real.k, real.k)
        scores.append(real.nmi(model.row_labels_))
    assert scores[-1] > scores[-2] - 0.03


@pytest.mark.parametrize("n_layers", [2, 12, 100])
@pytest.mark.parametrize("inside", [0.16, 0.2, 0.4])
def test_layers_that_are_alike_are_no_worse_than_their_sum(n_layers, inside):
    real = draw(ALIKE._replace(n_layers=n_layers, reach=(1 - inside, inside)))
    layered, summed = (fit(own) for own in (real, real._replace(layers=[sum(real.layers)])))
    assert layered.n_clusters_ == (5, 5)
    assert real.nmi(layered.row_labels_) > real.nmi(summed.row_labels_) - 0.02


@pytest.mark.parametrize(
    ("n_layers", "inside", "seed"), [(5, 0.15, 6), (5, 0.15, 12), (30, 0.15, 1), (100, 0.145, 4)]
)
def test_layers_keep_all_communities_that_their_sum_barely_shows(n_layers, inside, seed):
    real = draw(ALIKE._replace(n_layers=n_layers, reach=(1 - inside, inside)), seed)
    assert stages_of(real.layers, seed=seed)[0].n_clusters_ == (5, 5)


def test_halves_that_the_sum_cancels_are_found_beneath_communities_that_it_shows():
    """Each half keeps to its own in even layers, and to the other in odd ones."""
    rng, n, n_edges, layers = np.random.default_rng(0), 40_000, 500_000, []
    for layer in range(4):
        rows, columns = rng.integers(n, size=(2, n_edges))
        top = np.where(rng.random(n_edges) < 0.9, rows, columns) & 2
        half = np.where(rng.random(n_edges) < 0.4, rows + layer, columns) & 1
        ends = rows, columns // 4 * 4 + top + half
        layers.append(sp.csr_array((np.ones(n_edges), ends), shape=(n, n)).sign())
    assert cases.is_right(cases.groups(n, 4), CoBlock(random_state=0).fit(layers).row_labels_)


def test_a_large_network_without_communities_has_none():
    assert fit(draw(LARGE["balanced"]._replace(reach=(1, 0)).resized(30_000))).n_clusters_ == (1, 1)


def test_probabilities_after_a_coded_search_are_those_of_exact_arithmetic():
    layers, true = poisson_draw(Workload(20_000, 30_000, 10, 1.5e6, (3, 4)))
    coded, exact = (
        CoBlock(backend=name, random_state=0).fit(layers) for name in ("native", "numpy")
    )
    assert coded.n_clusters_ == exact.n_clusters_ == (3, 4)
    n_distinct = [len(np.unique(own.row_probabilities_, axis=0)) for own in (coded, exact)]
    assert n_distinct[0] > 0.9 * n_distinct[1] > 4 * 256
    assert abs(coded.row_probabilities_ - exact.row_probabilities_).mean() < 0.005
    errors = [metrics.hamming_error(true[0], own.row_labels_) for own in (coded, exact)]
    assert errors[0] < errors[1] + 0.001
    assert (coded.predict(layers) == coded.row_labels_).mean() > 0.99


@pytest.mark.usefixtures("short_cuts")
def test_sums_at_a_hub_do_not_overflow():
    layer = cases.thin_layer(np.random.default_rng(0), 200_000, 2_000_000).tolil()
    layer[0, ::2] = True
    model = CoBlock(2, random_state=0).fit(layer.tocsr())
    assert cases.is_right(cases.groups(200_000), model.row_labels_)
    assert_allclose(model.row_probabilities_[0, model.row_labels_[2]], 1)
    assert np.isfinite(special.entr(model.column_probabilities_)).all()


@pytest.mark.usefixtures("short_cuts")
def test_screening_samples_only_nodes_that_have_edges():
    active = sp.csr_array(cases.planted(np.random.default_rng(0), 200, 200, 0.3, 0.03))
    layer = sp.vstack([active, sp.csr_array((10**6, 200))])
    assert cases.is_right(cases.groups(200), CoBlock(random_state=0).fit(layer).row_labels_[:200])


def test_very_many_communities_are_not_swept_where_few_explain_the_edges():
    model, stages = stages_of(cases.thin_layer(np.random.default_rng(0), 2000, 60_000, 0.9, 4), 100)
    assert model.n_clusters_ == (100, 100)
    assert cases.is_right(cases.groups(2000, 4), model.cut(4)[0])
    assert not [stage for stage in stages if "128 x 128" in stage]


@pytest.mark.parametrize("seed", range(4))
def test_noise_at_the_edge_of_the_spectrum_brings_no_fine_start(seed):
    layers, _ = poisson_draw(Workload(20_000, 30_000, 20, 2.5e6, (4, 6)), seed)
    model, stages = stages_of(layers, seed=seed)
    assert model.n_clusters_ == (4, 6)
    assert not [stage for stage in stages if "48 x 48" in stage]


@pytest.mark.parametrize("seed", range(3))
def test_a_clear_fit_with_k_given_takes_few_sweeps(seed):
    layers, true = poisson_draw(Workload(10_000, 15_000, 20, 2.5e6, (3, 7)), seed)
    model, stages = stages_of(layers, (3, 7), seed=seed)
    assert metrics.hamming_error(true[1], model.column_labels_) < 0.03
    assert model.n_iter_ <= 4
    assert "looking for further communities" not in stages


def test_many_faint_communities_keep_no_spare_one():
    layers, _ = poisson_draw(Workload(133_333, 133_333, 20, 2e6, (7, 7), True, 2), 11)
    assert CoBlock(random_state=11).fit(layers).n_clusters_ == (7, 7)


@pytest.mark.usefixtures("data")
def test_a_given_k_keeps_the_fine_start_of_a_network_with_structure_at_every_scale():
    with pytest.warns(UserWarning, match="which layers they are active in"):
        model, stages = stages_of((house := load("house")).network(), 2)
    assert house.nmi(model.row_labels_) > 0.9
    assert not [stage for stage in stages if stage.startswith("splitting")]
