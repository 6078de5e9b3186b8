import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock._base.types import Side
from coblock._network.network import run_on
from coblock._stages.nodes import Nodes
from tests.reference import host
from tests.strategies import small_layers


@given(layers=small_layers(most=7), side=st.sampled_from(Side), is_binary=st.booleans())
def test_degrees_are_the_same_by_either_way(backend, layers, side, is_binary):
    """Without weights, a CPU takes them from the sizes of the other side's groups."""
    layers = layers > 0 if is_binary else layers
    own = layers if side is Side.ROWS else layers.swapaxes(1, 2)
    network = coblock.Network.from_layers(layers)
    mixes = np.random.default_rng(0).random((len(layers), 1, 3))

    def check(chosen):
        nodes = Nodes(network, side, chosen)
        is_shared = (own > 0).sum(1, keepdims=True) > 1
        assert_array_equal(host(nodes.degrees), own.sum((0, 2)))
        assert_array_equal(host(nodes.shared_degrees), (own * is_shared).sum((0, 2)))
        assert_allclose(host(nodes.scores(None, chosen.asarray(mixes))), own.sum(2).T @ mixes[:, 0])

    if layers.any():
        run_on(network, check, backend)
