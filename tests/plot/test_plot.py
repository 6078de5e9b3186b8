import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import coblock
from coblock import plot
from coblock._base.types import Side
from coblock._charts.moves import Moves
from coblock._estimators.base import fit_of
from tests.blockmodel.cases import alike
from tests.blockmodel.test_afterwards import moving
from tests.expected import OTHER_ACTIVITY, allowing

TRUE = np.arange(30) % 3 > 0
LAYER = TRUE[:, None] == TRUE


@pytest.fixture(scope="module")
def net():
    return coblock.Network.from_layers({"$x^$": LAYER, "again": LAYER}, directed=True)


@pytest.fixture(scope="module")
def model(net):
    return coblock.CoBlock(random_state=0).fit(net)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("name", plot.__all__)
def test_each_draws_on_the_axes_given(name, net, model, ax):
    arguments = {
        "layer": (net, model, 0),
        "blocks": (net, model, 0),
        "network": (net, model),
        "alluvial": (net, model),
        "activity": (net, model),
        "agreement": ({"$a^$": model, "b": model},),
    }
    assert getattr(plot, name)(*arguments.get(name, (model,)), ax=ax) is ax
    assert ax.has_data()
    for form in ("png", "pdf", "svg"):
        ax.figure.savefig(saved := io.BytesIO(), format=form)
    assert b"<image" not in saved.getvalue()


def test_a_layer_is_ordered_by_community(net, model, ax):
    in_order = np.arange(30) < 20
    assert_allclose(
        plot.layer(net, model, ax=ax).images[0].get_array(), in_order[:, None] == in_order
    )


def test_blocks_are_against_chance(net, model, ax):
    assert_allclose(
        plot.blocks(net, model, ax=ax).images[0].get_array(), [[1.25, 1 / 8], [1 / 8, 5]]
    )


def test_a_large_network_is_binned(model, ax):
    net, *_ = coblock.make_network(20_000, 3000, 2, rho=0.01, random_state=0)
    large = coblock.NcSoS(2, random_state=0).fit(net)
    density = plot.layer(net, large, ax=ax).images[0].get_array()
    assert density.shape == (200, 200)
    assert density.mean() == pytest.approx(net.n_edges / np.prod(net.shape))
    with pytest.raises(ValueError, match="too many to draw"):
        plot.network(net, large, ax=ax)
    with pytest.raises(ValueError, match="fitted on"):
        plot.layer(net, model, ax=ax)
    with pytest.raises(TypeError, match="does not choose K"):
        plot.choice_of_k(large, ax=ax)


def test_the_tree_has_a_leaf_as_wide_as_each_fine_community(ax):
    chances = 0.01 + 0.2 * alike(160, 120) + 0.4 * alike(160, 120, 4)
    layer = np.random.default_rng(0).random(chances.shape) < chances
    plot.tree(coblock.CoBlock(2, random_state=0).fit(layer), "columns", ax=ax)
    assert [leaf.get_width() for leaf in ax.patches] == [30] * 4
    colours = [leaf.get_facecolor() for leaf in sorted(ax.patches, key=lambda leaf: leaf.get_x())]
    assert colours[0] == colours[1] != colours[2] == colours[3]
    assert plot.tree(coblock.CoBlock().fit(np.ones((3, 4))), ax=ax) is ax
    with pytest.raises(TypeError, match="NcSoS has no tree"):
        plot.tree(coblock.NcSoS(2).fit(layer), ax=ax)


def test_ribbons_are_as_thick_as_their_movers(ax):
    layers, _ = moving(0, 0.8, 0.2)
    plot.alluvial(layers, coblock.CoBlock(3, random_state=0).fit(layers), ax=ax)
    dark = [p.vertices for own in ax.collections if own.get_alpha() == 0.9 for p in own.get_paths()]
    starts = [corners[corners[:, 0] == corners[:, 0].min()] for corners in dark]
    assert [(int(own[0, 0]), round(np.ptp(own[:, 1]))) for own in starts] == [(3, 10)] * 3


def test_names_in_another_script_get_a_font_that_has_them(ax):
    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("no CJK font is installed")
    net = coblock.Network.from_layers({"雪": LAYER})
    plot.layer(net, coblock.Sum().fit(net), 0, ax=ax).figure.savefig(io.BytesIO())  # or it warns
    assert len(ax.title.get_fontfamily()) == 2


def test_a_small_plot_names_its_nodes_and_shows_their_weights():
    counts = np.random.default_rng(0).poisson(np.tile(np.eye(2) * 9 + 1, (8, 6)))
    frame = pd.DataFrame(counts, [f"$plot {i}$" for i in range(16)], [f"sp {i}" for i in range(12)])
    model = coblock.CoBlock(2, random_state=0).fit(frame)
    ax = plot.layer(frame, model, ax=Figure().subplots())
    rows, columns = ([x.get_text() for x in axis.get_ticklabels()] for axis in (ax.yaxis, ax.xaxis))
    assert_allclose(ax.images[0].get_array(), frame.loc[rows, columns])
    assert not any(name.get_parse_math() for name in ax.get_yticklabels())
    drawn = plot.network(frame, model, ax=Figure().subplots())
    assert {text.get_text() for text in drawn.texts} == {*rows, *columns}


@allowing(OTHER_ACTIVITY)
def test_activity_is_each_communitys_share_over_its_usual_one(ax):
    layers = np.random.default_rng(0).poisson(np.tile(LAYER + 0.2, (5, 1, 1)))
    layers[1, TRUE] *= 2
    model = coblock.CoBlock(2, random_state=0).fit(layers)
    weights = (layers.sum(2) @ np.eye(2)[model.row_labels_]).T
    expected = weights / weights.sum(0) / (weights.sum(1) / weights.sum())[:, None]
    assert_allclose(plot.activity(layers, model, ax=ax).images[0].get_array(), expected)


def test_many_layers_are_pooled_and_none_is_dropped(ax):
    chances = np.tile(0.03 + 0.5 * (np.arange(40)[:, None] % 2 == np.arange(30) % 2), (50, 1, 1))
    chances[:, 0] = chances[:, 0] * (np.arange(50) == 5)[:, None]  # in just one layer
    chances[28:, 2] = chances[28:, 1]
    network = coblock.Network.from_layers(np.random.default_rng(0).random(chances.shape) < chances)
    model = coblock.CoBlock(2, layer_activity="ignore", random_state=0).fit(network)
    names, labels = Moves.of(network, fit_of(model), Side.ROWS)
    assert (names[0], names[-1], len(names)) == ("0 – 3", "48 – 49", 13)
    assert np.flatnonzero(labels[:, 0] >= 0).tolist() == [1]
    assert labels[:, 2].tolist() == [labels[0, 4]] * 7 + [labels[0, 1]] * 6
    assert plot.alluvial(network, model, ax=ax).get_xlabel() == "layer (50 in 13 pools)"
