"""CoBlock's formulas, each against an independent answer."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from coblock import CoBlock, Network, metrics
from coblock._backends import get_backend
from coblock._base.types import Pair, Side
from coblock._blockmodel.model.agglomeration import Profiles, agglomerate
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.edges import ScaledEdges
from coblock._blockmodel.model.inference import BlockModel
from coblock._blockmodel.model.labels import Kind
from coblock._blockmodel.model.likelihood import Likelihood, bernoulli_gain
from coblock._blockmodel.model.tables import TableMath
from coblock._blockmodel.preprocessing.dispersion import Dispersion
from coblock._blockmodel.preprocessing.subsample import draw_subsamples
from coblock._blockmodel.search.search import Candidate, Search
from coblock._blockmodel.settings import Bounds
from tests.blockmodel import cases
from tests.models import Model, draw


def dispersion_of(layers, **options):
    network = Network.from_layers(layers, **options)
    return Dispersion(
        network, np.ones(network.shape[0]), get_backend("numpy"), np.random.default_rng(0)
    )


def values_of(layers, **options):
    """What each layer's edges count for."""
    scaling = dispersion_of(layers, **options).scaling
    return [
        scaling.values(np.full(np.count_nonzero(a), i), a[a > 0] * 1.0)
        for i, a in enumerate(layers)
    ]


def test_a_cells_evidence_is_the_integral_over_its_rate():
    found = TableMath().gamma_poisson(np.full((1, 1, 1), 7.0), np.full((1, 1, 1), 3.0))
    shape = found.shapes.item()

    def density(rate):
        return stats.poisson.pmf(7, 3 * rate) * stats.gamma.pdf(rate, shape, scale=1 / shape)

    total = integrate.quad(density, 0, 30)[0]
    assert found.evidence == pytest.approx([np.log(total / stats.poisson.pmf(7, 3))])
    assert found.means.item() == pytest.approx(
        integrate.quad(lambda x: x * density(x), 0, 30)[0] / total
    )


def test_the_priors_shape_is_estimated_though_margins_are_fitted():
    rng = np.random.default_rng(0)
    blocks = Blocks(rng.poisson(20 * rng.gamma(25, 1 / 25, (4000, 2, 3))) * 1.0)
    assert np.median(blocks._factors[1].fit.shapes) == pytest.approx(25, rel=0.15)


def test_log_odds_are_those_of_the_poisson_likelihood():
    rng = np.random.default_rng(0)
    layers = rng.poisson(2, (3, 8, 9))
    rows, columns = np.eye(2)[cases.groups(8)], np.eye(3)[cases.groups(9, 3)]
    blocks = Blocks(rows.T @ layers @ columns)
    means = np.array([stats.contingency.expected_freq(layer) for layer in layers])
    assert_allclose(blocks.expected, rows.T @ means @ columns)
    rates = blocks.rates() @ columns.T
    expected = [stats.poisson.logpmf(layers, means * rates[:, [a]]).sum((0, 2)) for a in (0, 1)]
    found = np.einsum("lij,jb,lba->ai", layers, columns, blocks.log_odds(Side.ROWS))
    assert_allclose(found[1] - found[0], expected[1] - expected[0], atol=1e-9)


def test_the_corrected_evidence_is_near_the_bernoulli_likelihood_ratio():
    layer = cases.planted(np.random.default_rng(0), 400, 400, 0.6, 0.1)
    members = np.eye(2)[cases.groups(400)]
    blocks = Blocks((members.T @ layer @ members)[None])
    chances = members @ blocks.counts[0] @ members.T / 200**2
    expected = (
        stats.bernoulli.logpmf(layer, chances) - stats.bernoulli.logpmf(layer, layer.mean())
    ).sum()
    assert blocks.evidence < 0.7 * expected
    gain = bernoulli_gain(blocks, np.array([layer.mean()]))
    assert blocks.evidence + gain == pytest.approx(expected, rel=0.002)


def test_the_tree_makes_the_join_that_a_g_test_finds_least():
    profiles = np.random.default_rng(0).gamma(2, 9, (6, 2, 4))
    tree = agglomerate(
        Profiles.of(profiles), np.ones((1, 6)), lambda losses, *_: losses, TableMath()
    )
    clusters = dict(enumerate(profiles))

    def loss(pair):
        tables = np.stack([clusters[one] for one in pair], axis=1)
        return (
            sum(stats.chi2_contingency(t, lambda_="log-likelihood").statistic for t in tables) / 2
        )

    for pair, found in zip(tree.pairs.tolist(), tree.losses, strict=True):
        assert tuple(pair) == min(combinations(clusters, 2), key=loss)
        assert found == pytest.approx(loss(pair))
        clusters[pair[0]] = clusters[pair[0]] + clusters.pop(pair[1])


def test_a_subsample_has_all_the_edges_of_its_nodes(backend):
    rng = np.random.default_rng(0)
    layers = (rng.random((3, 500, 400)) < 0.3) * rng.integers(1, 9, (3, 500, 400))
    subsamples = draw_subsamples(Network.from_layers(layers), get_backend(backend), rng)
    for subsample, own in zip(subsamples, (layers, layers.swapaxes(1, 2)), strict=True):
        found, chosen = np.zeros(own.shape), np.unique(subsample.nodes)
        np.add.at(found, subsample[:3], subsample.weights)
        assert 100 < len(chosen) < 250
        assert_array_equal(found[:, chosen], own[:, chosen])


def test_rescaled_values_have_the_variance_of_their_mean():
    rng, shape = np.random.default_rng(0), (200, 150)
    is_edge = rng.random((2, *shape)) < 0.02
    layers = [
        is_edge[0] * 7.0,
        is_edge[1] * rng.lognormal(0, 2, shape),
        rng.normal(90, 3, shape),
        rng.poisson(9, shape) / 100,
    ]
    for values in values_of(layers):
        cells = np.pad(values, (0, np.prod(shape) - len(values)))
        assert cells.var() == pytest.approx(cells.mean(), rel=0.1)


def test_a_tie_that_is_told_n_times_counts_one_nth():
    once, thrice = np.random.default_rng(0).random((2, 300, 300)) < 0.03
    counts = [values.mean() for values in values_of([once, thrice, thrice, thrice])]
    assert_allclose(counts, [1, 1 / 3, 1 / 3, 1 / 3], rtol=0.1)
    counts = [
        values.mean() for values in values_of([once, cases.undirected(thrice)], directed=True)
    ]
    assert_allclose(counts, [1, 1 / 2], rtol=0.1)


def test_repeats_that_dense_communities_explain_are_given_back():
    rng = np.random.default_rng(0)
    dispersion = dispersion_of([cases.planted(rng, 120, 96, 0.6, 0.01, 8) for _ in range(5)])
    scaling = dispersion.scaling_given(Pair(cases.groups(120, 8), cases.groups(96, 8)))
    assert dispersion.scaling.values(np.arange(5), np.ones(5)).max() < 0.5
    assert_allclose(scaling.values(np.arange(5), np.ones(5)), 1, atol=0.1)


def activity_of(layers):
    dispersion = dispersion_of(layers)
    return dispersion.of_activity(dispersion.scaling)


def test_activity_is_overdispersed_only_where_it_is_nuisance():
    signal = draw(Model((300, 300), 20, 0.1), 0).network
    assert max(own.residual for own in activity_of(list(map(signal.layer, range(20))))) < 1.1
    for case in (cases.rows_absent_from_layers, cases.rows_busy_in_layers_of_their_own):
        rows, columns = activity_of(case(np.random.default_rng(0))[0])
        assert columns.residual < 1.2 < 4 < rows.residual


def test_a_poor_optimum_is_escaped():
    drawn, rng = draw(Model((200, 200), 10, 1.0, (4, 4)), 0), np.random.default_rng(0)
    dispersion = Dispersion(drawn.network, np.ones(10), get_backend("numpy"), rng)
    edges = ScaledEdges(drawn.network, get_backend("numpy"), dispersion.scaling, dispersion)
    model = BlockModel(Likelihood(edges, Pair(1.0, 1.0)), Kind.BIPARTITE)
    rows = np.where(drawn.true[0] == 1, 0, drawn.true[0])  # two communities in one...
    rows[(rows == 2) & (np.arange(200) % 2 == 0)] = 1  # ...and one in two
    labels = Pair(rows, drawn.true[1])
    search = Search(Pair(*[Bounds(4, 4, True)] * 2), 50, rng)
    stuck = search.climb(model.state(Pair.by_side(lambda s: model.from_labels(s, labels.on(s), 4))))
    freed = search.finish(Candidate(stuck, None, is_saturated=False)).state
    errors = [
        metrics.hamming_error(drawn.true[0], model.likeliest(Side.ROWS, state.posteriors.rows))
        for state in (stuck, freed)
    ]
    assert errors[0] > 0.15 > 0.03 > errors[1]


def test_ties_in_every_layer_count_once_beside_a_hub():
    """In a block that a hub has nearly to itself, its loop alone must not outweigh all ties."""
    rng, n_layers = np.random.default_rng(0), 12
    ties = ~cases.alike(300, 300) & (rng.random((300, 300)) < 0.1)
    ties[0, ::2] = ties[::2, 0] = True
    found = Dispersion(
        Network.from_layers([ties] * n_layers), np.ones(n_layers), get_backend("numpy"), rng
    )
    labels = Pair(cases.groups(300), cases.groups(300))
    assert found._residuals.design_effects(found._ties, labels)[:n_layers].min() > n_layers / 2


def test_another_noise_model_is_one_class(monkeypatch):
    """The profile likelihood of Karrer and Newman with a BIC penalty, as docs/architecture.md."""

    class ProfileLikelihood(Likelihood):
        def within_layers(self, blocks, sizes):
            n_layers, k_rows, k_columns = blocks.counts.shape
            n_free = n_layers * (k_rows - 1) * (k_columns - 1)
            gain = special.rel_entr(blocks.counts, blocks.expected).sum()
            return gain - n_free * np.log(blocks.counts.sum()) / 2

    monkeypatch.setattr("coblock._blockmodel.runs.Likelihood", ProfileLikelihood)
    layer = cases.planted(np.random.default_rng(0), 150, 120, 0.5, 0.05, 3)
    other = CoBlock(random_state=0).fit(layer)
    monkeypatch.undo()
    assert cases.is_right(cases.groups(150, 3), other.row_labels_)
    usual = CoBlock(random_state=0).fit(layer)
    assert other.row_evidence_[2] < 0.95 * usual.row_evidence_[2]  # it lacks the 0/1 correction
