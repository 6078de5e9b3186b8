"""What the tests of a device fit, and how they compare."""

import functools

import numpy as np

import coblock
from coblock import metrics
from tests.reference import labels_of


@functools.cache
def _layers():
    network = coblock.make_network(600, 500, 6, rho=0.3, backend="numpy", random_state=2)[0]
    return [network.layer(index) for index in range(6)]


def new_network(is_weighted=False):
    """One that no device has seen, and large enough for the iterative, matrix-free solver."""
    layers, rng = [layer.copy() for layer in _layers()], np.random.default_rng(0)
    for layer in layers if is_weighted else ():
        layer.data[:] = np.ceil(np.exp(rng.random(layer.nnz) ** 8 * np.log(1000)))
    return coblock.Network.from_layers(layers)


def fit(network, backend, estimator=coblock.NcDSoS):
    return estimator((2, 3), backend=backend, random_state=0).fit(network)


def assert_same_partition(one, other):
    assert min(map(metrics.ari, labels_of(one), labels_of(other))) >= 0.995
