import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from coblock import Network
from coblock._backends import get_backend
from coblock._backends.groups import Groups, Shape
from coblock._backends.keys import Positions
from coblock._backends.portable import grouping
from coblock._base.types import Side
from tests.reference import dense, edge_set
from tests.strategies import small_layers

KINDS = [
    np.asarray,
    sp.csr_array,
    sp.csc_matrix,
    sp.coo_array,
    sp.lil_array,
    sp.dok_array,
    sp.bsr_array,
]


@given(layers=small_layers(), kind=st.sampled_from(KINDS))
def test_layers_come_back_as_they_went_in(backend, layers, kind):
    net = Network.from_layers([kind(layer) for layer in layers], backend=backend)
    assert (net.shape, net.n_edges) == (layers.shape, np.count_nonzero(layers))
    assert net.weighted == (not np.isin(layers, [0, 1]).all())
    assert_array_equal(dense(net), layers)
    assert_array_equal(dense(net.binarize()), layers > 0)
    assert_array_equal(dense(pickle.loads(pickle.dumps(net))), layers)


def test_unsorted_repeated_and_zero_entries_of_read_only_arrays(backend):
    parts = (
        np.array([200, 0, 200, 1, 5], np.uint8),
        np.array([2, 1, 2, 0, 1], np.int32),
        np.array([0, 4, 5], np.int32),
    )
    for part in parts:
        part.flags.writeable = False
    layer = sp.csr_array(parts, shape=(2, 3))
    net = Network.from_layers([layer], backend=backend)
    assert dense(net).tolist() == [[[1, 0, 400], [0, 5, 0]]]
    assert layer.indices.tolist() == [2, 1, 2, 0, 1]
    assert net.notes == (
        "Merged 1 repeat of edges: their weights were added up.",
        "Left out 1 entry of weight zero.",
    )


def test_repeats_of_ones_follow_scipy_and_those_of_true_are_one_edge(backend):
    for dtype, expected in ((float, 2), (bool, 1)):
        layer = sp.csr_array((np.ones(3, dtype), [1, 1, 0], [0, 2, 3]), shape=(2, 2))
        assert dense(Network.from_layers([layer], backend=backend)).tolist() == [
            [[0, expected], [1, 0]]
        ]


def test_a_network_is_independent_of_its_input_and_of_what_it_hands_out(backend):
    layer = sp.csr_array(np.array([[1.5, 0], [2, 3]]))
    net = Network.from_layers(layer, backend=backend)
    layer.data[:], net.layer(0).data[:] = 9, 9
    assert dense(net).tolist() == [[[1.5, 0], [2, 3]]]
    with pytest.raises(ValueError, match="read-only"):
        net.row_names[0] = 1


def test_weights_keep_every_digit():
    assert Network.from_layers([[0.1, 2**24 + 1]]).layer(0).data.tolist() == [0.1, 2**24 + 1]


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf])
def test_bad_weights_are_named(backend, kind, value):
    with pytest.raises(
        ValueError, match=rf"layers\[1\] has the value {value:g} at row 0, column 1"
    ):
        Network.from_layers(
            [kind(np.eye(2)), kind(np.array([[0, value], [1, 0]]))], backend=backend
        )


@pytest.mark.parametrize("start", [-1, 3, 9])
def test_a_row_that_ends_before_it_starts_reaches_no_kernel(cpu_backend, start):
    layer = sp.csr_array(np.eye(3))
    layer.indptr[1] = start
    with pytest.raises(ValueError, match="damaged"):
        Network.from_layers([layer], backend=cpu_backend)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4", "f8"])
@pytest.mark.parametrize("diagonal", [[2, 1, 1], [1, 1, 2], [2, 2, 2], [1, 1, 1]])
def test_a_single_weight_among_ones_is_kept(cpu_backend, dtype, diagonal):
    dense = np.diag(diagonal).astype(dtype)
    network = Network.from_layers([sp.csr_array(dense)], backend=cpu_backend)
    assert network.weighted == (2 in diagonal)
    assert_array_equal(network.layer(0).toarray(), dense)


@pytest.mark.parametrize("index", [-1, 3])
def test_an_index_out_of_range_reaches_no_kernel(backend, index):
    layer = sp.csr_array(np.eye(3))
    layer.indices[1] = index
    with pytest.raises(ValueError, match="damaged"):
        Network.from_layers([layer], backend=backend)


@pytest.mark.parametrize(
    ("layers", "options", "error", "message"),
    [
        ([np.eye(2), np.eye(3)], {}, ValueError, r"layers\[1\] has shape \(3, 3\)"),
        ([], {}, ValueError, "empty"),
        (np.zeros((1, 0, 3)), {}, ValueError, "shape"),
        (np.zeros((1, 2, 2, 2)), {}, ValueError, "a layer is a matrix"),
        ([np.eye(2) * 1j], {}, TypeError, "real numbers"),
        ("edges.csv", {}, TypeError, "coblock.read"),
        ([np.eye(2) * 1e200], {}, ValueError, "Rescale"),
        ([np.ones((2, 3))], {"directed": True}, ValueError, "square"),
        ([np.eye(2)], {"row_names": ["a", "a"]}, ValueError, "more than once"),
        ([np.eye(2)], {"layer_names": ["a", "b"]}, ValueError, "2 names"),
        ([np.eye(2)], {"backend": "gpu"}, ValueError, "backend must be"),
    ],
)
def test_bad_layers_are_refused(layers, options, error, message):
    with pytest.raises(error, match=message):
        Network.from_layers(layers, **options)


def test_ids_survive_and_sort_naturally():
    ids = ["n10", "NA", "7", "007", "n9", "9007199254740993", "9007199254740992", "0", "é"]
    net = Network.from_edges(None, ids, ["x"] * len(ids))
    assert net.row_names.tolist() == [
        "0",
        "007",
        "7",
        "9007199254740992",
        "9007199254740993",
        "NA",
        "n9",
        "n10",
        "é",
    ]
    big = Network.from_edges(
        [0, 0], np.array([2**53 + 1, 2**63], np.uint64), [2**53, 1], directed=True
    )
    assert big.row_names.tolist() == [1, 2**53, 2**53 + 1, 2**63]


def test_one_id_is_two_nodes_unless_directed():
    edges = ["x", "x"], ["a", "b"], ["b", "c"]
    assert Network.from_edges(*edges).shape == (1, 2, 2)
    assert dense(Network.from_edges(*edges, directed=True))[0].tolist() == np.eye(3, k=1).tolist()


@given(
    st.lists(
        st.tuples(*[st.sampled_from("abc")] * 3, st.sampled_from([0, 0.1, 1, 1e17])), min_size=1
    ),
    st.randoms(),
)
def test_edges_add_up_in_any_order(edges, random):
    expected = {}
    for *key, weight in edges:
        expected[tuple(key)] = expected.get(tuple(key), 0) + weight
    found = edge_set(Network.from_edges(*zip(*edges, strict=True)))
    assert found == pytest.approx({key: total for key, total in expected.items() if total})
    assert (
        edge_set(Network.from_edges(*zip(*random.sample(edges, len(edges)), strict=True))) == found
    )
    plain = Network.from_edges(*list(zip(*edges, strict=True))[:3])
    assert edge_set(plain) == dict.fromkeys(expected, 1)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([0], [0, 1], [0, 1]), ValueError, "layer has 1 entries, but row has 2"),
        (([0], [None], [0]), ValueError, r"row\[0\] is missing"),
        (([0], [0], [np.nan]), ValueError, r"column\[0\] is missing"),
        (([0, 0], [1, "a"], [0, 0]), TypeError, "one kind"),
        (([0], [0], [0], [-2]), ValueError, r"weight\[0\] is -2"),
        (([0], [0], [0], ["1"]), TypeError, "numbers"),
        (([0], [0], ["a"], None, True), TypeError, "one kind"),
    ],
)
def test_bad_edges_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        Network.from_edges(*arguments)


def test_memory_does_not_grow_with_layers_times_nodes(cpu_backend):
    ids = np.arange(100_000)
    tracemalloc.start()
    net = Network.from_edges(ids, ids, ids)
    [groups] = net._edges.shards(Side.ROWS, get_backend(cpu_backend))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert groups.n_edges == 100_000
    assert peak < 1e8  # layers x nodes is 1e10


def test_keys_that_need_more_than_64_bits_are_built_in_batches():
    shape, last = Shape(9, 2**31 - 1, 2**31 - 1), 2**31 - 2
    edges = Positions(np.array([8, 0, 3]), np.array([last, 5, last]), np.array([last, last, 0]))
    groups, _ = grouping.from_edges(get_backend("numpy"), shape, edges, None)
    found = grouping.to_edges(get_backend("numpy"), groups)
    assert np.transpose(found).tolist() == [[0, 5, last], [3, last, 0], [8, last, last]]


def test_offsets_pass_two_to_the_31():
    members = np.broadcast_to(np.int32(0), 2**33)
    groups = Groups(
        (1, 2**17, 2**16), np.array([[0, 2**16, 2**17]]), np.arange(2**17), members, None
    )
    assert [(part.n_edges, len(part.members)) for part in groups.split(2)] == [(2**32, 2**32)] * 2


@given(layers=small_layers(), change=st.sampled_from(["none", "edge", "weight", "layer"]))
def test_symmetric_is_what_dense_algebra_says(backend, layers, change):
    n = min(layers.shape[1:])
    layers = layers[:, :n, :n] + layers[:, :n, :n].swapaxes(1, 2)
    if change == "layer":  # a tie whose two directions lie in different layers
        layers[0, 0, -1] = layers[-1, -1, 0] = 99
    elif change != "none":
        layers[-1, 0, -1] = 0 if change == "edge" else 1.5 * layers[-1, 0, -1]
    net = Network.from_layers(get_backend(backend).asarray(layers))
    assert net.symmetric == np.array_equal(layers, layers.swapaxes(1, 2))
    assert net.binarize().symmetric == np.array_equal(layers > 0, layers.swapaxes(1, 2) > 0)


def test_symmetric_needs_the_same_nodes_on_both_sides():
    assert Network.from_edges(None, ["a", "b"], ["b", "a"]).symmetric
    assert not Network.from_edges(None, ["a", "b"], ["y", "x"]).symmetric
    assert not Network.from_layers(np.ones((2, 3))).symmetric
