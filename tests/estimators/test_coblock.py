import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import coblock
from coblock import CoBlock, Network, metrics
from coblock._backends import get_backend
from coblock._base.types import Side
from coblock._estimators.coblock.evidence import cell_evidence
from coblock._estimators.coblock.moves import Merger
from coblock._estimators.coblock.refinement import Refiner
from coblock._estimators.coblock.search import THOROUGH, Search
from coblock._stages.nodes import Nodes
from tests.models import HARDER, Model, calibration_error, draw, null_network, paper_point
from tests.reference import dense, host, labels_of, worse_error


@pytest.fixture(scope="module")
def clear():
    """A small network whose communities leave little doubt."""
    return draw(Model((90, 120), 8, 1.0), seed=1)


def fit(network, k=(2, 3), backend="numba", **options):
    return CoBlock(k, backend=backend, random_state=0, **options).fit(network)


def test_every_back_end_finds_the_same(backend, clear):
    model, reference = fit(clear.network, "auto", backend), fit(clear.network, "auto", "numpy")
    assert model.n_clusters_ == (2, 3)
    assert (
        worse_error(clear.true, labels_of(model)) <= worse_error(clear.true, clear.limit()) + 0.03
    )
    assert_allclose(model.column_probabilities_, reference.column_probabilities_, atol=1e-3)
    assert np.nanargmax(model.column_evidence_) == 2
    assert_array_equal(model.predict(clear.network), model.row_labels_)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_softmax(backend, dtype):
    backend, rng = get_backend(backend), np.random.default_rng(0)
    scores, prior, degrees = rng.normal(0, 9, (50, 5)).astype(dtype), rng.random(5), np.arange(50.0)
    found = backend.softmax(backend.asarray(scores), prior, backend.asarray(degrees))
    expected = special.softmax(scores + prior, axis=1) * (degrees > 0)[:, None]
    assert_allclose(host(found.probabilities), expected, atol=1e-5)
    assert_allclose(
        found[1:], [expected.sum(0), degrees @ expected, special.entr(expected).sum(0)], rtol=1e-4
    )


def test_a_cells_evidence_is_the_integral_over_its_rate():
    def density(rate):
        return stats.poisson.pmf(7, 3 * rate) * stats.gamma.pdf(rate, 4, scale=1 / 4)

    expected = np.log(integrate.quad(density, 0, 30)[0] / stats.poisson.pmf(7, 3))
    assert cell_evidence(7, 3, 4) == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [paper_point(200, 300, 50, 0.05), paper_point(500, 600, 5, 0.1), *list(HARDER.values())[1:4]],
    ids=str,
)
def test_near_the_bayes_limit_and_calibrated(model):
    gaps, pairs = [], []
    for seed in range(4):
        drawn = draw(model, seed)
        found = fit(drawn.network, model.k)
        gaps.append(
            worse_error(drawn.true, labels_of(found)) - worse_error(drawn.true, drawn.limit())
        )
        pairs += zip(
            drawn.true, (found.row_probabilities_, found.column_probabilities_), strict=True
        )
    assert np.mean(gaps) < 0.02
    assert calibration_error(pairs) < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_no_communities_are_invented(seed):
    model = fit(null_network(seed), "auto")
    assert model.n_clusters_ == (1, 1)
    assert not model.layer_importance_.any()


def test_auto_goes_past_its_first_guess_and_warns_at_the_maximum():
    network = draw(Model((300, 200), 10, 1.0, (10, 2)), 0).network
    assert fit(network, "auto").n_clusters_ == (10, 2)
    with pytest.warns(UserWarning, match="rows have 4 communities, the most that was allowed"):
        assert fit(network, "auto", max_clusters=4).n_clusters_ == (4, 2)


@pytest.mark.parametrize(
    ("sizes", "n_layers"),
    [([(3, 6), (2, 6)], 2), ([(9, 9)] * 12, 1), ([(9, 9), (8, 8), (7, 7)], 1)],
)
def test_auto_sees_clean_blocks(sizes, n_layers):
    layer = sp.block_diag([np.ones(shape) for shape in sizes])
    assert fit([layer] * n_layers, "auto").n_clusters_ == (len(sizes), len(sizes))


def state_of(refiner, labels):
    sides = zip(labels, refiner.degrees, strict=True)
    return refiner.state(
        *(
            refiner.backend.softmax(9.0 * np.eye(z.max() + 1)[z], np.zeros(z.max() + 1), d)
            for z, d in sides
        )
    )


def test_a_poor_optimum_is_escaped_and_merges_keep_exact_books():
    drawn = draw(Model((200, 200), 10, 1.0, (4, 4)), 0)
    refiner = Refiner(*(Nodes(drawn.network, side, get_backend("numpy")) for side in Side))
    rows = np.where(drawn.true[0] == 1, 0, drawn.true[0])  # two communities in one...
    rows[(rows == 2) & (np.arange(200) % 2 == 0)] = 1  # ...and one in two
    stuck = refiner.refine(state_of(refiner, (rows, drawn.true[1])), 50)
    freed = Search(refiner, (4, 4), (4, 4), 50, THOROUGH, np.random.default_rng(0)).improve(stuck)
    errors = [
        metrics.hamming_error(drawn.true[0], s.beliefs[0].probabilities.argmax(1))
        for s in (stuck, freed)
    ]
    assert errors[0] > 0.15 > 0.03 > errors[1]

    merged = Merger(refiner, freed).merge(0).realized(refiner.backend)
    assert_allclose(merged.blocks.mass, refiner.state(*merged.beliefs).blocks.mass)
    assert_allclose(
        merged.beliefs[0].entropies, special.entr(merged.beliefs[0].probabilities).sum(0)
    )


def test_a_community_that_stays_empty_is_a_warning(backend):
    with pytest.warns(UserWarning, match="only 2 of the 3 communities"):
        model = fit(sp.block_diag([np.ones((9, 9)), np.ones((8, 8))]), 3, backend)
    assert_array_equal(model.row_labels_, [0] * 9 + [1] * 8)


def test_stopping_early_is_a_warning():
    with pytest.warns(ConvergenceWarning, match="still changing"):
        fit(draw(paper_point(200, 300, 50, 0.02), 0).network, max_iter=1)


def test_the_fitted_model_can_be_sampled(clear):
    model = fit(clear.network)
    parameters = *labels_of(model), model.blocks_, model.row_theta_, model.column_theta_
    again = coblock.sample(*parameters, random_state=0)
    assert again.n_edges == pytest.approx(clear.network.n_edges, rel=0.05)
    assert (
        np.corrcoef(dense(again).sum(2).ravel(), dense(clear.network).sum(2).ravel())[0, 1] > 0.85
    )


def test_layers_of_noise_matter_little():
    model = fit(draw(Model((300, 300), 6, 0.5, n_noise_layers=3), 0).network)
    assert model.layer_importance_[:3].max() < 0.1 * model.layer_importance_[3:].min()
    assert model.layer_importance_.sum() == pytest.approx(1)


def test_layer_weights_choose_between_two_stories(backend):
    stories, rng = (np.arange(60) % 2, np.arange(60) // 30), np.random.default_rng(0)
    layers = {
        name: rng.random((60, 60)) < 0.1 + 0.6 * (z[:, None] == z)
        for name, z in zip("ab", stories, strict=True)
    }
    for story, weights in zip(stories, ([5, 0], {"a": 0.01}), strict=True):
        assert metrics.ari(story, fit(layers, 2, backend, layer_weights=weights).row_labels_) == 1


def test_heavy_weights_neither_decide_nor_make_it_overconfident():
    drawn, rng = draw(paper_point(500, 600, 10, 0.1), 0), np.random.default_rng(0)
    layers = [drawn.network.layer(index) for index in range(10)]
    for layer in layers:
        layer.data = 1 + rng.pareto(0.8, layer.nnz)
    model = fit(layers)
    assert worse_error(drawn.true, labels_of(model)) < worse_error(drawn.true, drawn.limit()) + 0.05
    assert calibration_error([(drawn.true[1], model.column_probabilities_)]) < 0.03
    assert_allclose(
        fit([1000 * a for a in layers]).row_probabilities_, model.row_probabilities_, atol=1e-3
    )


def test_weights_alone_can_tell_communities_apart(backend):
    true = np.arange(40) % 2
    assert metrics.ari(true, fit(1 + 9.0 * (true[:, None] == true), 2, backend).row_labels_) == 1


def test_a_node_that_sends_nothing_is_placed_by_what_it_receives(backend):
    true = np.arange(60) // 25 > 0
    layer = np.random.default_rng(0).random((60, 60)) < 0.05 + 0.6 * (true[:, None] == true)
    layer[:3] = 0
    model = fit(Network.from_layers(layer, directed=True), 2, backend)
    assert metrics.ari(true, model.row_labels_) == 1
    assert fit(layer, 2, backend).row_isolated_[:3].all()


def test_sending_and_receiving_communities_may_differ():
    drawn = draw(Model((200, 200), 10, 1.0, (3, 3)), 0)
    model = fit(Network.from_layers(dense(drawn.network), directed=True), 3)
    assert (
        worse_error(drawn.true, labels_of(model)) <= worse_error(drawn.true, drawn.limit()) + 0.02
    )


def test_held_out_nodes_are_placed_as_well_as_fitted_ones(clear):
    layers, whole = dense(clear.network), fit(clear.network)
    predicted = fit(layers[:, :, :80]).predict(layers[:, :, 80:], side="columns")
    assert metrics.hamming_error(whole.column_labels_[80:], predicted) <= 0.05


def test_prediction_matches_by_name_and_counts_strangers(backend):
    edges = [("buy", f"u{i}", j) for i in range(20) for j in range(20) if (i < 12) == (j < 12)]
    model = fit(Network.from_edges(*zip(*edges, strict=True)), 2, backend)
    new = Network.from_edges(["buy"] * 4 + ["sell"], list("aabcc"), ["19", "18", "3", "99", "19"])
    with pytest.warns(UserWarning, match="Left out 2 of 5 edges, for 1 column and 1 layer"):
        probabilities = model.predict_proba(new)
    assert probabilities.argmax(1).tolist() == [1, 0, 0]
    assert probabilities[2].tolist() == [0.6, 0.4]


def test_bad_arguments(clear):
    with pytest.raises(NotFittedError):
        CoBlock().predict(clear.network)
    with pytest.raises(ValueError, match="7 columns without names, but the fit had 120"):
        fit(clear.network).predict(np.ones((8, 2, 7)))
    for options, message in [
        ({"k": "best"}, "'auto'"),
        ({"layer_weights": [1]}, "8 layers"),
        ({"layer_weights": [0] * 8}, "leaves no edges"),
        ({"layer_weights": [-1] * 8}, "not negative"),
        ({"layer_weights": {"x": 1}}, "names 'x'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(clear.network, **options)
    with pytest.raises(ValueError, match="directed=True"):
        coblock.scan_agreement(clear.network)
