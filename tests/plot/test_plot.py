import io

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import coblock
from coblock import plot
from tests.blockmodel.cases import alike
from tests.blockmodel.test_afterwards import moving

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
        "agreement": ({"$a^$": model, "b": model},),
    }
    assert getattr(plot, name)(*arguments.get(name, (model,)), ax=ax) is ax
    assert ax.has_data()
    ax.figure.savefig(io.BytesIO())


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
