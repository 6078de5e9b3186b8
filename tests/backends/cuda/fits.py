"""What the tests of a device fit, and how they compare."""

import functools
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import coblock
from coblock import metrics
from coblock._backends.native.backend import NativeBackend
from coblock._backends.native.edges import NativeEdges
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.edges import NumpyEdges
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


def assert_same_partition(one, other, least_ari=0.995):
    assert min(map(metrics.ari, labels_of(one), labels_of(other))) >= least_ari


@contextmanager
def edges_on_the_host():
    """The edges or nodes that each of a CPU's primitives for edges has been given meanwhile."""
    seen = Counter()

    def counted(name, method):
        def call(backend, first, *others):
            seen[name] += len(others[0]) if name == "marked" else first.n_edges
            return method(backend, first, *others)

        return call

    with ExitStack() as stack:
        for name in ("host_sums", "transpose", "marked", "tally", "imbalance", "rescaled"):
            owners = (
                (NativeBackend, NumpyBackend) if name == "host_sums" else (NativeEdges, NumpyEdges)
            )
            for owner in owners:
                stack.enter_context(
                    mock.patch.object(owner, name, counted(name, getattr(owner, name)))
                )
        yield seen
