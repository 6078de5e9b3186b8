"""Typed tables and graphs."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import coblock
from tests.reference import edge_set

COLUMNS = {
    "type": ["x", "y"],
    "from": [2**53 + 1, 5],
    "to": ["NA", "b"],
    "weight": [2.5, 1],
    "junk": [[1], [2]],
}
EDGES = {("x", 2**53 + 1, "NA"): 2.5, ("y", 5, "b"): 1}


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"type": "category", "from": "Int64"}),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"type": pl.Categorical}),
        pa.table(COLUMNS),
    ],
)
def test_tables(table):
    assert edge_set(coblock.read(table)) == EDGES
    assert (
        edge_set(coblock.Network.from_edges(*(table[name] for name in list(COLUMNS)[:4]))) == EDGES
    )


def test_files_with_typed_columns_give_text(tmp_path):
    frame = pd.DataFrame({"day": pd.to_datetime(["2020-01-02"]), "source": [7], "target": ["007"]})
    frame.assign(day=frame["day"].dt.date).to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for path in tmp_path.iterdir():
        assert edge_set(coblock.read(path, layer="day")) == {("2020-01-02", "7", "007"): 1}


def test_missing_ids():
    frame = pd.DataFrame({"from": ["a", None, "c"], "to": [1, 2, np.nan]})
    with pytest.raises(ValueError, match="row 2: the row is missing"):
        coblock.read(frame)
    net = coblock.read(frame, drop_missing=True)
    assert net.n_edges == 1
    assert "Dropped 2 rows with a missing id or weight." in net.notes


@pytest.mark.parametrize("build", [coblock.read, coblock.Network.from_layers])
def test_labelled_frames_are_aligned_by_name(build):
    layers = {
        "may": pd.DataFrame([[1, 0], [0, 2]], ["a", "b"], ["x", "y"]),
        "june": pd.DataFrame([[3, 0], [0, 0]], ["b", "a"], ["z", "x"]),
    }
    assert edge_set(build(layers)) == {
        ("may", "a", "x"): 1,
        ("may", "b", "y"): 2,
        ("june", "b", "z"): 3,
    }


@pytest.mark.parametrize(
    "convert",
    [
        lambda graph: graph,
        lambda graph: igraph.Graph.from_networkx(graph, vertex_attr_hashable="name"),
    ],
)
def test_graphs(convert):
    graph = nx.MultiDiGraph(
        [("a", "b", {"layer": "x", "weight": 2}), ("a", "b", {"layer": "y", "weight": 1})]
    )
    graph.add_node("loner")
    net = coblock.read(convert(graph))
    assert (net.shape, net.directed) == ((2, 3, 3), True)
    assert edge_set(net) == {("x", "a", "b"): 2, ("y", "a", "b"): 1}
    assert edge_set(coblock.read({"k": convert(nx.Graph([("a", "b")]))})) == {
        ("k", "a", "b"): 1,
        ("k", "b", "a"): 1,
    }


@pytest.mark.parametrize(
    "graph", [nx.complete_bipartite_graph(2, 3), igraph.Graph.Full_Bipartite(2, 3)]
)
def test_bipartite_graphs(graph):
    net = coblock.read(graph)
    assert (net.shape, net.n_edges, net.directed) == ((1, 2, 3), 6, False)


@pytest.mark.parametrize("convert", [lambda graph: graph, igraph.Graph.from_networkx])
@pytest.mark.parametrize("options", [{}, {"binary": True}, {"directed": False}])
def test_nodes_keep_the_order_of_a_graph(convert, options):
    graph = nx.Graph()
    graph.add_nodes_from(
        (node, {"name": node}) for node in np.random.default_rng(0).permutation(30).tolist()
    )
    graph.add_edges_from(nx.gnp_random_graph(30, 0.1, 0).edges, weight=1)
    net = coblock.read(convert(graph), **options)
    assert net.row_names.tolist() == net.column_names.tolist() == list(graph)
    assert (net.layer(0).toarray() == nx.to_numpy_array(graph)).all()


def test_several_graphs_follow_the_first_unless_others_have_more_nodes():
    first = nx.DiGraph([("c", "a"), ("a", "b")])
    net = coblock.read([first, nx.DiGraph([("b", "c")])])
    assert (net.row_names.tolist(), net.layer(1)[2, 0]) == (["c", "a", "b"], 1)
    assert coblock.read([first, nx.DiGraph([("d", "c")])]).row_names.tolist() == list("abcd")


def test_a_signed_array_and_its_camps():
    rng, camps = np.random.default_rng(0), np.arange(120) % 3
    ties = np.triu(rng.random((120, 120)) < 0.2, 1)
    signs = (ties + ties.T) * np.where(camps[:, None] == camps, 1, -1)
    with pytest.raises(ValueError, match="signed=True"):
        coblock.CoBlock().fit(signs)
    net = coblock.read(signs, signed=True)
    assert (net.layer(1) - net.layer(0) == signs).all()
    for model in (coblock.CoBlock(random_state=0), coblock.NcDSoS(3, random_state=0)):
        model.fit(net)
        assert (model.row_partners_[model.row_labels_] == model.column_labels_).all()


def test_other_things_are_refused():
    with pytest.raises(TypeError, match="from_layers"):
        coblock.read(range(2))
    with pytest.raises(FileNotFoundError, match=r"nowhere\.csv does not exist"):
        coblock.read("nowhere.csv")
