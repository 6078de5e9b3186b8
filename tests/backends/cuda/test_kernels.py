"""The paths that the contract's small inputs do not reach: bands, hubs, streaming, wide blocks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock._backends import get_backend
from coblock._backends.cuda import backend as cuda_backend
from coblock._backends.cuda import bands, counting, holding, launch, staging, strips
from coblock._backends.portable.grouping import from_layers, to_edges, transposed
from coblock._backends.sums import Regularisation
from coblock._base.types import Pair, Side
from coblock._network.scaling import EdgeScaling
from tests.reference import dense, gram


def uneven_layers(weights):
    """Thick and thin layers, an empty one, and hubs on both sides."""
    rng = np.random.default_rng(0)
    fills = np.array([0.004, 0.003, 0.05, 0, 0.002, 0.03, 0.004])
    layers = (rng.random((7, 270, 300)) < fills[:, None, None]) * 1.0
    layers[0, 5] = layers[2, 6] = layers[2, :, 7] = layers[4, :, 9] = 1
    return layers * (rng.choice(weights, layers.shape) if weights else 1)


@pytest.mark.parametrize("weights", [None, (1, 4, 16), (1, 0.1)], ids=["none", "f4", "f8"])
@pytest.mark.parametrize("place", ["memory", "store"])
@pytest.mark.parametrize("held_as", ["thick", "thin", "several bands", "streamed"])
def test_sums_however_the_edges_are_held(gpu, monkeypatch, command, weights, place, held_as):
    monkeypatch.setattr(bands, "SLOTS_A_GROUP", {"thick": 10**9, "thin": 0}.get(held_as, 1))
    monkeypatch.setattr(holding, "BAND_EDGES", 2**29 if held_as.startswith("th") else 2**11)
    monkeypatch.setattr(cuda_backend.CudaBackend, "batch_edges", 2**10)
    monkeypatch.setattr(staging, "BUFFER_BYTES", 2**14)
    monkeypatch.setattr(staging, "_THREAD_BYTES", 2**12)
    monkeypatch.setattr(strips, "MOST_COLLECTED", 2 if weights else 7)
    layers, rng = uneven_layers(weights), np.random.default_rng(1)
    network = coblock.Network.from_layers(layers)
    if place == "store":  # each shard of a converted store has a part of every layer
        layers[3, 0, 0] = 1
        table, header = np.c_[np.argwhere(layers), layers[layers > 0]], "layer,row,column,weight"
        np.savetxt("a.csv", table, "%d,%d,%d,%.17g", header=header, comments="")
        monkeypatch.setattr("coblock._store.writing.MOST_SHARD", 3000)
        command("convert", "a.csv", "-o", "a.store")
        network = coblock.Network.open("a.store")
        assert len(network._edges.by_side.columns) > 2
    backend = get_backend("cupy").streaming() if held_as == "streamed" else get_backend("cupy")
    put, pools = backend.asarray, np.array([0, 0, 0, 1, 1, 2, 2])
    scaling = EdgeScaling(0.5 ** np.arange(7).clip(max=3), rng.random(7) + 1, pools=pools)
    rescaled = scaling.factors[:, None, None] * layers ** scaling.powers[:, None, None]
    for side, reweighting, values in ((Side.ROWS, None, layers), (Side.COLUMNS, scaling, rescaled)):
        sums = network._edges.sums(side, backend, reweighting)
        owned = values.swapaxes(1, 2) if side is Side.ROWS else values
        own_pools = pools if reweighting else np.arange(7)
        x, y = (rng.random((n, 3)) for n in owned.shape[1:])
        tables = rng.random((sums.shape.n_layers, 3, 3))
        expected = np.einsum("lom,oa,lab->mb", owned, x, tables[own_pools], optimize=True)
        assert_allclose(sums.scores(put(x), put(tables)).get(), expected, rtol=1e-6)
        expected = np.tensordot(np.eye(len(tables))[own_pools].T, x.T @ owned @ y, 1)
        assert_allclose(sums.mass(put(x), put(y)).get(), expected, rtol=1e-6)
        assert_allclose(sums.gram().get(), gram(owned, "columns"), rtol=1e-6)
        offsets = rng.random(len(tables)) + 1
        scaled = owned / np.sqrt(owned.sum(2, keepdims=True) + offsets[own_pools, None, None])
        found = sums.gram_product(put(y), Regularisation(tuple(offsets), (1.0,) * len(tables)))
        assert_allclose(found.get(), gram(scaled, "columns") @ y, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("weights", [None, (1, 2, 3)])
@pytest.mark.parametrize("slots_an_edge", [0, 100], ids=["sorting", "counting"])
def test_turning_groups_round(gpu, monkeypatch, weights, slots_an_edge):
    monkeypatch.setattr(counting, "LONGEST_RANKED", 12)
    monkeypatch.setattr(counting, "SLOTS_AN_EDGE", slots_an_edge)
    monkeypatch.setattr(cuda_backend.CudaBackend, "batch_edges", 500)
    backend, host, layers = get_backend("cupy"), get_backend("numpy"), uneven_layers(weights)
    groups = from_layers(host, list(layers))[0].moved(backend.asarray)
    found = transposed(backend, groups).moved(backend.to_numpy)
    expected = from_layers(host, list(layers.swapaxes(1, 2)))[0]
    assert_array_equal(to_edges(host, found), to_edges(host, expected))
    assert_array_equal(found.runs, expected.runs)
    assert_array_equal(found.weights, expected.weights)


@pytest.mark.parametrize("is_streamed", [False, True])
def test_the_size_of_the_bands_changes_no_bit(gpu, monkeypatch, is_streamed):
    """So neither does the memory that is free."""
    rng, results = np.random.default_rng(0), []
    layers = (rng.random((9, 60, 70)) < 0.2) * rng.random((9, 60, 70))
    x, y, tables = (rng.random(shape, "f4") for shape in ((70, 5), (60, 3), (9, 5, 3)))
    for limit in (2**29, 2**10):
        monkeypatch.setattr(holding, "BAND_EDGES", limit)
        backend = get_backend("cupy")
        backend = backend.streaming() if is_streamed and results else backend
        network, put = coblock.Network.from_layers(layers), backend.asarray
        sums = network._edges.sums(Side.ROWS, backend)
        found = sums.gram_product(put(y), None), sums.scores(put(x), put(tables))
        results.append(backend.downloaded(*found, sums.mass(put(x), put(y))))
    assert len(network._edges._held.bands) > 5
    for one, other in zip(*results, strict=True):
        assert_array_equal(one, other)


def test_the_order_of_threads_changes_no_bit(simulated, layers_are):
    simulated.is_alone = True
    layers, results = uneven_layers((0.1, 0.7, 1)), []
    for simulated.is_reversed in (False, True):
        model = coblock.NcDSoS(1, backend="cupy", random_state=0).fit(layers)
        block = np.random.default_rng(0).random((270, 4), np.float32)
        results.append(
            (model.row_eigenvalues_, coblock.gram_operator(layers, backend="cupy") @ block)
        )
    assert_array_equal(results[0][0], results[1][0])
    assert_array_equal(results[0][1].get(), results[1][1].get())


def test_symmetry_is_judged_on_the_device(gpu):
    backend, host = get_backend("cupy"), get_backend("numpy")
    layers = uneven_layers((1, 2.5))[:, :, :270]
    groups = from_layers(host, list(layers + layers.swapaxes(1, 2)))[0]
    assert backend.edges.imbalance(groups.moved(backend.asarray)) == 0
    weights = groups.weights.copy()
    weights[-2] += 1
    assert backend.edges.imbalance(replace(groups, weights=weights).moved(backend.asarray))


@pytest.mark.parametrize("weights", [None, (1, 2.5), (1e-300, 3e-299), (1e200, 7e205)])
def test_tally(gpu, weights):
    backend, layers = get_backend("cupy"), uneven_layers(weights)
    groups = from_layers(get_backend("numpy"), list(layers))[0].moved(backend.asarray)
    rows, columns = (np.arange(n) % k for n, k in zip(layers.shape[1:], (2, 3), strict=True))
    found = backend.edges.tally(groups, Pair(3 * rows, columns), 6, 6 * len(layers))
    wanted = (np.eye(2)[rows].T @ layers @ np.eye(3)[columns]).ravel()
    assert_allclose(found, wanted, atol=1e-12 * wanted.max(), rtol=0)


def test_blocks_wider_than_the_tables_in_shared_memory(gpu):
    backend, rng = get_backend("cupy"), np.random.default_rng(0)
    points, centres = rng.random((300, 70)), rng.random((1, 40, 70))
    labels = backend.assign(backend.asarray(points), None, centres).labels.get()[0]
    assert_array_equal(labels, np.square(points[:, None] - centres).sum(2).argmin(1))
    for width in (50, 70):
        block, factors = backend.asarray(points)[:, :width], rng.random((width, 40))
        assert_allclose(backend.combine([block], factors).get(), points[:, :width] @ factors)
        assert_allclose(backend.inner([block], block), points[:, :width].T @ points[:, :width])


def test_a_block_that_does_not_start_at_a_vector(gpu):
    layers, flat = uneven_layers(None), np.arange(1 + 270 * 4, dtype="f4") % 5
    block = gpu.cupy.reshape(gpu.cupy.asarray(flat)[1:], (270, 4))
    found = coblock.gram_operator(layers, backend="cupy") @ block
    assert_array_equal(found.get(), gram(layers) @ flat[1:].reshape(270, 4))


def test_long_and_short_segments(gpu):
    backend, values = get_backend("cupy"), np.random.default_rng(0).random(20_000)
    starts = np.array([0, 1, 2, 4096, 4097, 15_000])
    found = backend.edges.segment_sums(backend.asarray(values), backend.asarray(starts))
    assert_allclose(found.get(), np.add.reduceat(values, starts))


def test_short_launches_change_nothing(gpu, monkeypatch):
    monkeypatch.setattr(launch, "STEPS_PER_LAUNCH", 300)
    net, *_ = coblock.make_network(300, 200, 3, rho=0.3, backend="cupy", random_state=0)
    same, *_ = coblock.make_network(300, 200, 3, rho=0.3, backend="numpy", random_state=0)
    assert_array_equal(coblock.debiased_gram(net).get(), gram(dense(same)))
    found, expected = (coblock.CoBlock(2, random_state=0).fit(own) for own in (net, same))
    assert found.backend_ == "cupy"
    assert_allclose(found.row_probabilities_, expected.row_probabilities_, atol=0.01)
