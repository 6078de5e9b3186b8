import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics.cluster import contingency_matrix

import coblock
from coblock import CoBlock, Network, metrics
from tests.blockmodel import cases
from tests.models import HARDER, Model, calibration_error, draw, null_network, paper_point
from tests.reference import dense, labels_of, worse_error


@pytest.fixture(scope="module")
def clear():
    """A small network whose communities leave little doubt."""
    return draw(Model((90, 120), 8, 1.0), seed=1)


def fit(network, k=(2, 3), backend="native", **options):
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
    layer = block_diag(*[np.ones(shape) for shape in sizes])
    assert fit([layer] * n_layers, "auto").n_clusters_ == (len(sizes), len(sizes))


def test_a_community_that_stays_empty_is_a_warning(backend):
    with pytest.warns(UserWarning, match="only 2 of the 3 communities"):
        model = fit(block_diag(np.ones((9, 9)), np.ones((8, 8))), 3, backend)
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


def test_one_side_may_be_given_and_the_other_chosen(clear):
    assert fit(clear.network, (4, "auto")).n_clusters_ == (4, 3)
    assert fit(clear.network, ("auto", 1)).n_clusters_ == (2, 1)
    with pytest.raises(ValueError, match="'auto', but got 'many'"):
        fit(clear.network, (2, "many"))


@pytest.mark.filterwarnings("ignore:.*no more evidence")
@pytest.mark.parametrize("k", [5, 30, 90])
def test_a_given_k_is_delivered_within_the_true_communities(clear, k):
    labels = fit(clear.network, (k, 3)).row_labels_
    assert len(np.unique(labels)) == k
    table = contingency_matrix(clear.true[0], labels)
    assert table.max(0).sum() >= 0.95 * len(labels)


def test_communities_without_evidence_are_a_warning(backend):
    noise = np.random.default_rng(0).random((60, 50)) < 0.2
    with pytest.warns(UserWarning, match="2 row and 3 column communities have no more evidence"):
        assert fit(noise, (2, 3), backend).n_clusters_ == (2, 3)


def test_an_undirected_network_has_one_label_a_node(backend):
    true, rng = cases.groups(90, 3), np.random.default_rng(0)
    layers = [cases.undirected(cases.planted(rng, 90, 90, p, 0.04, 3)) for p in (0.3, 0.2)]
    model = fit(layers, "auto", backend)
    assert cases.is_right(true, model.row_labels_)
    assert_array_equal(model.row_probabilities_, model.column_probabilities_)
    assert_array_equal(model.predict(layers, side="columns"), model.column_labels_)
    assert fit(layers, (2, 3), backend).n_clusters_ == (2, 3)


def test_an_undirected_tie_counts_once():
    true = cases.groups(2000)
    layer = cases.undirected(cases.planted(np.random.default_rng(0), 2000, 2000, 0.008, 0.0015))
    model = fit(layer, 2)
    assert calibration_error([(true, model.row_probabilities_)]) < 0.02
    ties = layer.sum() / 2
    inside = (layer * cases.alike(2000, 2000)).sum() / 2 / ties
    expected = ties * (np.log(2) - stats.bernoulli.entropy(inside)) - 2000 * np.log(2)
    assert model.row_evidence_[1] == pytest.approx(expected, rel=0.25)


def test_many_thin_layers_share_tables_and_still_give_a_model_and_predictions(backend):
    layers, _, true = cases.layers_of_a_few_edges_each(np.random.default_rng(0), 100, 400)
    network = Network.from_layers(layers)
    model = fit(network, 2, backend)
    assert cases.is_right(true, model.row_labels_)
    assert len(model._result.blocks.tables) < 100
    assert_array_equal(model.predict(network), model.row_labels_)
    assert model.layer_importance_.shape == (400,)
    assert model.layer_importance_.sum() == pytest.approx(1)
    again = coblock.sample(
        *labels_of(model), model.blocks_, model.row_theta_, model.column_theta_, random_state=0
    )
    assert again.shape == network.shape
    assert again.n_edges == pytest.approx(network.n_edges, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_errors_leave_a_network_undirected(backend, seed):
    rng = np.random.default_rng(seed)
    layer = cases.undirected(cases.planted(rng, 60, 60, 0.5, 0.05) * rng.integers(1, 9, (60, 60)))
    errors = rng.integers(-2, 3, layer.shape)
    rounded, changed = (Network.from_layers(layer * (1 + size * errors)) for size in (3e-16, 1e-6))
    fit(rounded, 2, backend)  # which settles the symmetry on that back end
    assert rounded.symmetric
    assert not changed.symmetric
