"""CoBlock's formulas, each against an independent answer."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from coblock import Network, metrics
from coblock._backends import get_backend
from coblock._base.types import Pair, Side
from coblock._estimators.coblock.model.blocks import Blocks, cell_evidence
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.model.state import Kind
from coblock._estimators.coblock.search.climbing import Climber
from coblock._estimators.coblock.search.fit import Bounds
from coblock._estimators.coblock.search.merging import Merged
from coblock._estimators.coblock.search.tree import agglomerate
from coblock._estimators.coblock.survey.measures import Survey
from coblock._estimators.coblock.survey.panel import draw_panels
from tests.estimators.coblock import cases
from tests.models import Model, draw


def survey_of(layers, **options):
    network = Network.from_layers(layers, **options)
    return Survey(
        network, np.ones(network.shape[0]), get_backend("numpy"), np.random.default_rng(0)
    )


def values_of(layers, **options):
    """What each layer's edges count for."""
    tempering = survey_of(layers, **options).tempering
    return [
        tempering.values(np.full(np.count_nonzero(a), i), a[a > 0] * 1.0)
        for i, a in enumerate(layers)
    ]


def test_a_cells_evidence_is_the_integral_over_its_rate():
    def density(rate):
        return stats.poisson.pmf(7, 3 * rate) * stats.gamma.pdf(rate, 4, scale=1 / 4)

    expected = np.log(integrate.quad(density, 0, 30)[0] / stats.poisson.pmf(7, 3))
    assert cell_evidence(7, 3, 4) == pytest.approx(expected)


@pytest.mark.parametrize("trust", [0, 0.3, 1])
def test_log_odds_are_those_of_the_poisson_likelihood(trust):
    rng = np.random.default_rng(0)
    layers, rows, columns = (
        rng.poisson(2, (3, 8, 9)),
        np.eye(2)[cases.groups(8)],
        np.eye(3)[cases.groups(9, 3)],
    )
    blocks = Blocks(rows.T @ layers @ columns, Pair(trust, trust))
    totals = layers.sum((1, 2))[:, None]
    row_reach, column_reach = (
        trust * own.sum(0) * totals / totals.sum() + (1 - trust) * own
        for own in (layers.sum(2), layers.sum(1))
    )
    means = (row_reach / totals)[:, :, None] * column_reach[:, None, :]
    assert_allclose(blocks.expected, rows.T @ means @ columns)
    rates = blocks.rates() @ columns.T
    expected = [stats.poisson.logpmf(layers, means * rates[:, [a]]).sum((0, 2)) for a in (0, 1)]
    found = np.einsum("lij,jb,lba->ai", layers, columns, blocks.log_odds(Side.ROWS))
    assert_allclose(found[1] - found[0], expected[1] - expected[0], atol=1e-9)


def test_the_tree_makes_the_join_that_a_g_test_finds_least():
    profiles = np.random.default_rng(0).gamma(2, 9, (6, 2, 4))
    tree, clusters = agglomerate(profiles, 0, np.ones(6), exponent=0), dict(enumerate(profiles))

    def loss(pair):
        tables = np.stack([clusters[one] for one in pair], axis=1)
        return (
            sum(stats.chi2_contingency(t, lambda_="log-likelihood").statistic for t in tables) / 2
        )

    for pair, found in zip(tree.pairs.tolist(), tree.losses, strict=True):
        assert tuple(pair) == min(combinations(clusters, 2), key=loss)
        assert found == pytest.approx(loss(pair))
        clusters[pair[0]] = clusters[pair[0]] + clusters.pop(pair[1])


def test_a_panel_has_all_the_edges_of_its_nodes(backend):
    rng = np.random.default_rng(0)
    layers = (rng.random((3, 500, 400)) < 0.3) * rng.integers(1, 9, (3, 500, 400))
    panels = draw_panels(Network.from_layers(layers), get_backend(backend), rng)
    for panel, own in zip(panels, (layers, layers.swapaxes(1, 2)), strict=True):
        found, chosen = np.zeros(own.shape), np.unique(panel.nodes)
        np.add.at(found, panel[:3], panel.weights)
        assert 100 < len(chosen) < 250
        assert_array_equal(found[:, chosen], own[:, chosen])


def test_tempered_values_have_the_variance_of_their_mean():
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
    survey = survey_of([cases.planted(rng, 120, 96, 0.6, 0.01, 8) for _ in range(5)])
    tempering = survey.tempering_given(Pair(cases.groups(120, 8), cases.groups(96, 8)))
    assert survey.tempering.values(np.arange(5), np.ones(5)).max() < 0.5
    assert_allclose(tempering.values(np.arange(5), np.ones(5)), 1, atol=0.1)


def test_degrees_by_layer_are_trusted_where_they_are_signal():
    signal = draw(Model((300, 300), 20, 0.1), 0).network
    layers = [signal.layer(index) for index in range(20)]
    assert min(own.trust() for own in survey_of(layers).profiles) > 0.8
    for case in (cases.rows_absent_from_layers, cases.rows_busy_in_layers_of_their_own):
        profiles = survey_of(case(np.random.default_rng(0))[0]).profiles
        assert profiles.rows.trust() < 0.05 < 0.5 < profiles.columns.trust()


def test_a_poor_optimum_is_escaped_and_merges_keep_exact_books():
    drawn, rng = draw(Model((200, 200), 10, 1.0, (4, 4)), 0), np.random.default_rng(0)
    survey = Survey(drawn.network, np.ones(10), get_backend("numpy"), rng)
    sides = Sides(drawn.network, get_backend("numpy"), survey.tempering, survey.noise_shares)
    refiner = Refiner(sides, Kind.BIPARTITE, Pair(1.0, 1.0), rng)
    rows = np.where(drawn.true[0] == 1, 0, drawn.true[0])  # two communities in one...
    rows[(rows == 2) & (np.arange(200) % 2 == 0)] = 1  # ...and one in two
    labels = Pair(rows, drawn.true[1])
    start = refiner.state(Pair.by_side(lambda side: refiner.certain(side, labels.on(side), 4)))
    stuck = refiner.refine(start, 50)
    freed = Climber(Pair(*[Bounds(4, 4, True)] * 2), 50).escaped(refiner, stuck)
    errors = [
        metrics.hamming_error(drawn.true[0], s.beliefs.rows.probabilities.argmax(1))
        for s in (stuck, freed)
    ]
    assert errors[0] > 0.15 > 0.03 > errors[1]

    merged = Merged.of(refiner, stuck).joined(Side.ROWS, np.array([0, 1, 1, 2])).realized(refiner)
    assert_allclose(merged.blocks.mass, refiner.state(merged.beliefs).blocks.mass, rtol=1e-4)
    entropy = special.entr(merged.beliefs.rows.probabilities).sum()
    assert merged.beliefs.rows.entropy == pytest.approx(entropy, abs=1e-3)
