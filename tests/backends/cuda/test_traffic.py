"""What is counted on the simulated device: launches, waits, transfers and preparations."""

from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from coblock._backends import get_backend
from coblock._backends.cuda import staging, strips
from coblock._base.types import Side
from tests.backends.cuda import simulator
from tests.backends.cuda.fits import assert_same_partition, edges_on_the_host, fit, new_network

pytestmark = pytest.mark.usefixtures("simulated", "quick")


@contextmanager
def counted():
    """The simulator's counts for a block, once that has ended. "waits" are those of all kinds."""
    before, found = simulator.counts(), Counter()
    yield found
    found.update(simulator.counts() - before)
    found["waits"] += found.pop("event waits", 0)


def drawn(n_nodes, n_layers, rho):
    options = {"backend": "native", "random_state": 0}
    return coblock.make_network(n_nodes, n_nodes, n_layers, (4, 6), rho, **options)[0]


@pytest.mark.parametrize(
    ("model", "most_launches", "most_waits"),
    [(coblock.NcDSoS((4, 6)), 500, 100), (coblock.CoBlock(), 800, 150)],
    ids=["NcDSoS", "CoBlock"],
)
@pytest.mark.parametrize("size", [(2500, 20, 0.02), (6000, 20, 0.015)], ids=["small", "large"])
def test_a_first_fit_takes_few_launches_and_waits(size, model, most_launches, most_waits):
    """The large network has over 2²⁰ edges and 5,000 nodes, and so the schedule of any larger."""
    network = drawn(*size)
    with counted() as counts:
        model.set_params(backend="cupy", random_state=0).fit(network)
    assert counts["launches"] <= most_launches
    assert counts["waits"] <= most_waits


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("model", [coblock.NcDSoS((4, 6)), coblock.CoBlock()], ids=repr)
def test_ten_times_the_layers_take_no_more_launches(model):
    launches = []
    for n_layers in (20, 200):
        network = drawn(700, n_layers, 0.1)
        with counted() as counts:
            model.set_params(backend="cupy", random_state=0).fit(network)
        launches.append(counts["launches"])
    assert launches[1] <= 1.1 * launches[0]


@pytest.mark.parametrize(("n_layers", "rho"), [(1, 0.2), (20, 0.2), (200, 0.2), (2000, 0.001)])
def test_a_pass_is_a_handful_of_launches(n_layers, rho):
    backend, network = get_backend("cupy"), drawn(300, n_layers, rho)
    sums = network._edges.sums(Side.ROWS, backend)
    block, tables = backend.uploaded(np.ones((300, 4), "f4"), np.ones((n_layers, 4, 4), "f4"))
    is_deep = n_layers > strips.MOST_COLLECTED
    passes = {
        lambda: sums.gram_product(block, None): 4 + is_deep,
        lambda: sums.scores(block, tables): 2 + is_deep,
        lambda: sums.mass(block, block): 3,
    }
    for one_pass, n_launches in passes.items():
        one_pass()
        with counted() as counts:
            one_pass()
        assert (counts["launches"], counts["uploads"], counts["waits"]) == (n_launches, 0, 0)
    assert network._edges._held.bands[0].span.is_thin == (n_layers == 2000)


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_default_fit_leaves_no_pass_to_the_cpu(
    layers_are, monkeypatch, is_streamed, is_weighted
):
    network = new_network(is_weighted)
    expected = coblock.CoBlock(backend="native", random_state=0).fit(new_network(is_weighted))
    if is_streamed:
        streaming = get_backend("cupy").streaming()
        monkeypatch.setattr("coblock._backends.choice.get_backend", lambda *_, **__: streaming)
    with edges_on_the_host() as seen:
        found = coblock.CoBlock(backend="cupy", random_state=0).fit(network)
    assert not seen
    assert bool(network._edges._held.limit) == is_streamed
    assert_same_partition(found, expected, 0.98)


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("kind", ["directed", "undirected", "signed"])
def test_nor_does_it_on_other_kinds_of_networks(kind):
    labels, blocks = np.arange(2100) % 3, np.stack([np.eye(3), np.eye(3)[[1, 0, 2]]]) / 50 + 0.001
    first, second = map(coblock.sample(labels, labels, blocks, random_state=0).layer, (0, 1))
    layers = {
        "directed": [first, second],
        "undirected": [first.maximum(first.T), second.maximum(second.T)],
        "signed": [first, -2 * second],
    }[kind]

    def fitted(backend):
        network = coblock.read(layers, directed=kind == "directed", signed=kind == "signed")
        with edges_on_the_host() as seen:
            return coblock.CoBlock(backend=backend, random_state=0).fit(network), seen

    (found, seen), (expected, _) = fitted("cupy"), fitted("native")
    assert not seen
    assert_array_equal(found.row_labels_, expected.row_labels_)
    assert_array_equal(found.row_partners_, expected.row_partners_)


def test_edges_cross_once_and_only_results_come_back(layers_are):
    network = new_network()
    edges, nodes = network._edges.groups.nbytes, sum(network.shape[1:])
    with counted() as first_counts:
        first = fit(network, "cupy")
    with counted() as counts:
        again = fit(network, "cupy")
    assert edges <= first_counts["uploaded"] - counts["uploaded"] < 1.5 * edges  # with the runs
    assert counts["uploaded"] < 150 * nodes
    assert first_counts["downloaded"] < 150 * nodes
    assert_array_equal(first.row_embedding_, again.row_embedding_)


def test_small_arrays_cross_in_one_copy():
    backend = get_backend("cupy")
    arrays = np.arange(6.0).reshape(2, 3).T, None, np.ones(3, bool), np.zeros((0, 2), "i4")
    with counted() as counts:
        found = backend.downloaded(*backend.uploaded(*arrays))
    assert (counts["uploads"], counts["downloads"], counts["waits"]) == (1, 1, 1)
    for one, other in zip(found, arrays, strict=True):
        assert_array_equal(one, other, strict=True)


def test_a_large_upload_pins_no_more_memory(monkeypatch):
    monkeypatch.setattr(staging, "BUFFER_BYTES", 2**16)
    values = np.arange(10**6, dtype=">i4").reshape(1000, 1000).T
    with counted() as counts:
        assert_array_equal(get_backend("cupy").asarray(values).get(), values)
    assert (counts["uploads"], counts["pinned"]) == (62, 0)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_edges_are_prepared_once_for_all_fits(layers_are, prepared, is_weighted):
    network = new_network(is_weighted)
    fit(network, "cupy", coblock.CoBlock)
    assert prepared == {"cupy": network.n_edges}
    with counted() as counts:
        fit(network, "cupy")
    assert prepared == {"cupy": network.n_edges}
    assert not counts["sorts"]


def test_a_streamed_pass_neither_sorts_nor_waits(layers_are, prepared):
    network, backend = new_network(), get_backend("cupy").streaming()
    sums, block = network._edges.sums(Side.ROWS, backend), backend.asarray(np.ones((600, 8)))
    sums.gram_product(block, None)
    before = simulator.counts()
    sums.gram_product(block, None)
    counts = simulator.counts() - before
    assert prepared == {"cupy": network.n_edges}
    assert not counts["sorts"] + counts["waits"]
    n_arrays = 2 if layers_are == "thick" else 3  # with the links
    assert n_arrays < counts["uploaded"] / (4 * network.n_edges) < n_arrays + 0.8


def test_heavy_weights_are_rescaled_once_and_into_single_precision(simulated, layers_are):
    network = new_network(is_weighted=True)
    fit(network, "cupy", coblock.CoBlock)
    assert simulated.launches["rescale<float>"] == 2 * len(network._edges._held.bands)
    assert simulated.launches["softmax<float>"]
    assert not simulated.launches["softmax<double>"]


def test_a_network_sampled_on_the_device_stays_there():
    with counted() as counts:
        net, *_ = coblock.make_network(700, 700, 40, rho=0.5, backend="cupy", random_state=0)
        assert fit(net, "auto").backend_ == "cupy"
        modularity = coblock.metrics.modularity(net, *[np.arange(700) % 2] * 2)
    assert modularity == pytest.approx(0, abs=0.01)
    assert counts["uploaded"] + counts["downloaded"] < net._edges.groups.nbytes / 2


@pytest.mark.filterwarnings("ignore:The eigensolver stopped")
def test_a_step_of_the_solver_moves_small_matrices_and_waits_once():
    operator, each = coblock.gram_operator(new_network(), backend="cupy"), []
    for steps in (1, 2, 6):
        with counted() as counts:
            coblock.top_eigenpairs(operator, 3, max_iter=steps)
        each.append(counts)
    four_steps = each[2] - each[1]
    assert four_steps["waits"] <= 4 + 1
    assert four_steps["uploaded"] + four_steps["downloaded"] < 4 * 2500


@pytest.mark.filterwarnings("ignore:K-means stopped")
def test_a_step_of_kmeans_waits_once():
    points, waits = np.random.default_rng(0).random((5000, 2)), []
    for steps in (1, 4):
        before = simulator.counts()
        coblock.KMeans(7, n_init=1, max_iter=steps, backend="cupy", random_state=0).fit(points)
        waits.append((simulator.counts() - before)["waits"])
    assert waits[1] - waits[0] == 3
