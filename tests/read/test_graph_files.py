"""Pajek, UCINET, GraphML, GEXF and GML; folders with lists of nodes; workbooks; and limits."""

import gzip
import json
import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt

import coblock
from tests.read.offers import offered
from tests.reference import dense, edge_set

ABC = '*Vertices 3\n1 "a"\n2 "b" 0.1 0.2\n3 c\n'
TWO_MODES = '*Vertices 4 2\n1 "a"\n2 "b"\n3 "x"\n4 "y"\n'
FILES = {
    ABC + "*Arcs\n1 2 2.5 c Blue\n*Edges\n2 3\n": {"t a b": 2.5, "t b c": 1, "t c b": 1},
    ABC + "*Arcslist\n1 2 3\n*Edgeslist\n3 3\n": {"t a b": 1, "t a c": 1, "t c c": 1},
    ABC + "*Matrix\n0 2 0\n0 0 0\n1 0 0\n": {"t a b": 2, "t c a": 1},
    ABC + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "owes"\n2 1\n1: 1 3\n': {
        "likes a b": 1,
        "likes a c": 1,
        "owes b a": 1,
    },
    "% hi\n*Network n\n" + ABC + "*Arcs\n1 2\n*Partition p\n*Vertices 3\n1\n1\n2\n": {"t a b": 1},
    TWO_MODES + "*Edges\n1 3 2\n4 2\n": {"t a x": 2, "t b y": 1},
    TWO_MODES + "*Matrix\n0 1\n3 0\n": {"t a y": 1, "t b x": 3},
    TWO_MODES.replace("4 2", "4") + "*Bipartite 3\n1 3 2\n2 4 1\n": {"t a x": 2, "t b y": 1},
    ABC + "*Intra\n1 1 2 3\n2 2 3 1\n*Inter\n1 2 2 1\n": {"1 a b": 3, "2 b c": 1},
    "dl n=2\nlabels:\na,b\ndata:\n0 1\n2 0\n": {"t a b": 1, "t b a": 2},
    "DL\nN=2 NM=2\nFORMAT = FULLMATRIX DIAGONAL ABSENT\nLEVEL LABELS:\nx\ny\nDATA:\n1 0\n0 4\n": {
        "x 1 2": 1,
        "y 2 1": 4,
    },
    "dl nr=1, nc=2\nlabels embedded\ndata:\nx y\na 0 3\n": {"t a y": 3},
    "dl n=3 format=lowerhalf diagonal=absent\ndata:\n2\n0 0\n": {"t 1 2": 2, "t 2 1": 2},
    'dl n=3 format = edgelist1\nlabels embedded\ndata:\n"a 1" b 2\nB c\n': {
        "t a 1 b": 2,
        "t b c": 1,
    },
    "dl nr=2 nc=2 nm=2 format=nodelist2\ndata:\n1 1 2\n!\n2 1\n": {
        "1 1 1": 1,
        "1 1 2": 1,
        "2 2 1": 1,
    },
    'graph [ directed 1 node [ id 0 label "é" ] node [ id 1 ]\n'
    "edge [ source 0 target 1 value 2 ] edge [ source 0 target 1 value 3 ] ]": {"t é 1": 5},
    'Creator "me"\ngraph [ # all\n node [ id a x -Inf graphics [ y NaN ] label "R&amp;\nD" ]\n'
    'node [ id 2 a_b.c inf ] edge [ source a target 2 value "fond" ] ]': {
        "t R& D 2": 1,
        "t 2 R& D": 1,
    },
    "Friends in 1970\n\n" + ABC + "*Arcs\n1 2\n": {"t a b": 1},
    "*Intra\n# layer node node\n1 7 0\n2 0 7 4\n": {"1 7 0": 1, "2 0 7": 4},
    "*Multilayer\n1 1 1 2 3\n1 1 2 1 9\n": {"1 1 2": 3},
    "#TYPE\nmultiplex\n#LAYERS\nx,DIRECTED\n#EDGES\na,b,x\n": {"x a b": 1},
    '<?xml version="1.0"?>\n<graphml><key id="w" for="edge" attr.name="weight" attr.type="double">'
    '<default>2</default></key>\n<key id="f" attr.name="flag" attr.type="boolean"/>\n'
    '<key id="v" attr.name="v" attr.type="vector_float"/><key id="g" yfiles.type="nodegraphics"/>\n'
    '<graph edgedefault="directed"><node id="a"><data key="f"> true </data>\n'
    '<data key="g"><y:ShapeNode><y:NodeLabel>Ann</y:NodeLabel></y:ShapeNode></data>\n'
    '<graph edgedefault="directed"><node id="c"/><edge source="c" target="a"/></graph></node>\n'
    '<edge source="a" target="b" directed="false"><data key="w">3</data><data key="v">1, 2</data>'
    "</edge></graph></graphml>": {"t c Ann": 2, "t Ann b": 3, "t b Ann": 3},
    '<graphml>\n<graph id="x" edgedefault="directed"><edge source="a" target="b"/></graph>\n'
    '<graph id="y"><edge source="a" target="a"/></graph>\n</graphml>': {"x a b": 1, "y a a": 1},
    '<gexf xmlns="http://www.gephi.org/gexf"><graph defaultedgetype="directed">\n'
    '<attributes class="node"><attribute id="0" title="tags" type="liststring"/>\n'
    '<attribute id="1" title="n" type="integer"/></attributes><nodes><node id="0" label="a">\n'
    '<attvalues><attvalue id="0" value="p|q"/><attvalue for="1" value="1.5"/></attvalues></node>\n'
    '<node id="1" label="b"/></nodes><edges><edge source="0" target="1" weight="2"/>\n'
    '<edge source="0" target="1" type="mutual"/></edges></graph></gexf>': {"t a b": 3, "t b a": 1},
    '{"nodes": [{"name":"a"}, {"name":"b"}],\n"links": [{"source": 1, "target": 0, "value": 2}]}': {
        "t b a": 2
    },
    '{"elements": {"nodes": [{"data": {"id": "7", "name": "a"}}],\n'
    '"edges": [{"data": {"source": "7", "target": "b", "layer": "x"}}]}}': {"x a b": 1},
    "a b {'weight': np.float64(2.5), 'more': {'weight': 9}}\nb c {}\n": {"t a b": 2.5, "t b c": 1},
    "a b c d\nb a\nc\nd a b\n": dict.fromkeys(
        ["t a b", "t a c", "t a d", "t b a", "t d a", "t d b"], 1
    ),
    "ann: bo, cy\nbo: ann\n": {"t ann bo": 1, "t ann cy": 1, "t bo ann": 1},
    "Class 3b\npupil,friend 1,friend 2\nann,bo,cy\nbo,ann,NA\ncy,,\n": {
        "t ann bo": 1,
        "t ann cy": 1,
        "t bo ann": 1,
    },
}


def by_words(net):
    return {" ".join(key): weight for key, weight in edge_set(net).items()}


@pytest.mark.parametrize("text", FILES, ids=lambda text: repr(text[-30:]))
def test_dialects_under_any_suffix(read, text):
    for suffix in ("dat", "mat", "edges", "xlsx"):
        assert by_words(read(text, f"t.{suffix}")) == FILES[text]


WRITERS = {
    "net": nx.write_pajek,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "json": lambda graph, path: path.write_text(
        json.dumps(nx.node_link_data(graph, edges="links"))
    ),
    "igraph.gml": lambda graph, path: as_igraph(graph, "label").write_gml(str(path)),
    "igraph.net": lambda graph, path: as_igraph(graph).write_pajek(str(path)),
    "igraph.graphml": lambda graph, path: as_igraph(graph).write_graphml(str(path)),
}


def as_igraph(graph, key="id"):
    own = igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")
    own.vs[key] = own.vs["name"]
    return own


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("directed", [False, True])
def test_what_other_libraries_write(tmp_path, suffix, directed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(9, 0.3, 1, directed), lambda node: f"n {node}")
    graph.add_node("n 9")
    nx.set_edge_attributes(graph, {edge: 1.5 + i for i, edge in enumerate(graph.edges)}, "weight")
    WRITERS[suffix](graph, path := tmp_path / f"t.{suffix}")
    net = coblock.read(path)
    assert (net.row_names.tolist(), net.directed) == (list(graph), True)
    assert (net.layer(0).toarray() == nx.to_numpy_array(graph)).all()


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "json"])
def test_an_attribute_like_a_layer_is_pointed_out(tmp_path, suffix):
    graph = nx.MultiDiGraph((i, i // 2, {"act": ["buy", "view"][i % 2]}) for i in range(6))
    WRITERS[suffix](graph, path := tmp_path / f"t.{suffix}")
    assert "'act' was not used; --layer act makes" in coblock.read(path).notes[1]
    assert coblock.read(path, layer="act").shape == (2, 6, 6)


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_networkx_lists(tmp_path, delimiter):
    graph = nx.relabel_nodes(nx.gnp_random_graph(30, 0.1, 1, directed=True), "n{}".format)
    nx.write_adjlist(graph, tmp_path / "t.txt", delimiter=delimiter)
    assert edge_set(coblock.read(tmp_path / "t.txt")) == {("t", *edge): 1 for edge in graph.edges}
    weights = {edge: np.float64(i + 0.5) for i, edge in enumerate(graph.edges)}
    nx.set_edge_attributes(graph, weights, "weight")
    nx.write_edgelist(graph, tmp_path / "t.txt", delimiter=delimiter)
    assert edge_set(coblock.read(tmp_path / "t.txt")) == {("t", *e): w for e, w in weights.items()}


@pytest.mark.parametrize("form", ["fullmatrix", "upperhalf", "lowerhalf"])
@pytest.mark.parametrize("diagonal", ["present", "absent"])
@pytest.mark.parametrize("labels", ["", "labels embedded"])
def test_dl_matrices(read, form, diagonal, labels):
    layers = np.random.default_rng(0).integers(3, size=(2, 5, 5))
    is_kept = {"upperhalf": np.triu, "lowerhalf": np.tril}.get(form, np.array)(
        np.ones((5, 5), bool)
    )
    is_kept &= ~np.eye(5, dtype=bool) | (diagonal == "present")
    lines, names = [f"dl n=5 nm=2 format={form} diagonal={diagonal}", labels, "data:"], "abcde"
    for layer in layers:
        lines += [" ".join(names)] * bool(labels)
        for name, row, own in zip(names, layer, is_kept, strict=True):
            lines.append(" ".join([name] * bool(labels) + list(map(str, row[own]))))
    wanted = layers * is_kept
    if form != "fullmatrix":
        wanted = np.maximum(wanted, wanted.swapaxes(1, 2))
    assert (dense(read("\n".join(lines))) == wanted).all()


@pytest.mark.parametrize(
    ("head", "line"),
    [("*Vertices 40\n*Arcs\n% all\n", 44), ("dl n=40 format=edgelist1\ndata:\n\n", 44)],
)
def test_edge_sections_of_many_blocks(read, monkeypatch, head, line):
    monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", 50)
    text = head + "".join(f" {i + 1}\t{i % 7 + 1} {i + 2 if i % 3 else ''}\n" for i in range(40))
    wanted = {("t", str(i + 1), str(i % 7 + 1)): i + 2 if i % 3 else 1 for i in range(40)}
    assert edge_set(read(text)) == wanted
    for fault in ("1 41", "1 x", "1 2 -1", "1 2 NA"):
        with pytest.raises(ValueError, match=f"line {line}: "):
            read(f"{text}{fault}\n")
    assert edge_set(read(f"{text}1 2 NA\n", drop_missing=True)) == wanted


def test_a_bipartite_graph_with_layers(tmp_path):
    graph = nx.MultiGraph([("x", "a", {"kind": "buy"}), ("a", "x", {"kind": "view"})])
    nx.set_node_attributes(graph, {"a": 0, "x": 1}, "bipartite")
    nx.write_graphml(graph, tmp_path / "t.xml")
    assert by_words(coblock.read(tmp_path / "t.xml", layer="kind")) == {"buy a x": 1, "view a x": 1}


@pytest.mark.parametrize(
    ("files", "expected", "shape"),
    [
        (
            {
                "g [Nodes].csv": "Id,Label\n1,Ann\n2,Bo\n3,Cy\n",
                "g [Edges].csv": "Source,Target,Type,Weight\n1,2,Undirected,2\n2,1,Directed,1\n",
            },
            {"g [Edges] Ann Bo": 2, "g [Edges] Bo Ann": 3},
            (1, 3, 3),
        ),
        (
            {
                "nodes.csv": "# index, name\n0,ann\n1,tea\n",
                "edges.csv": "# source, target\n0,1\n",
                "gprops.csv": "# prop_name, value\nname,x\n",
            },
            {"edges ann tea": 1},
            (1, 1, 1),
        ),
        (
            {
                "matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n2 2 1\n2 1 7\n",
                "genes.tsv": "G2\tp\nG1\tp\n",
                "barcodes.tsv": "AC\nGT\n",
            },
            {"matrix G1 AC": 7},
            (1, 2, 2),
        ),
    ],
    ids=["Gephi", "Netzschleuder", "10x"],
)
def test_folders_with_names(tmp_path, files, expected, shape):
    for name, text in files.items():
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(text.encode()))
    net = coblock.read(tmp_path)
    assert (by_words(net), net.shape) == (expected, shape)


def test_sheets_are_chosen_and_an_old_workbook_is_read(tmp_path):
    book = xlwt.Workbook()
    sheets = {
        "Places": [["Site", "East", "Area"], ["North", "far", 5]],
        "a, b": [["", "x", "y"], ["p", 1, 0]],
        "c": [["", "x"], ["q", 2.5]],
    }
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for (i, j), value in np.ndenumerate(np.array(rows, object)):
            sheet.write(i, j, value)
    book.save(path := tmp_path / "t.xls")
    with pytest.raises(ValueError, match="'Places' cannot be read as a layer") as caught:
        coblock.read(path)
    [options] = offered(caught.value)
    assert by_words(coblock.read(path, **options)) == {"a, b p x": 1, "c q x": 2.5}
    with pytest.raises(ValueError, match="no sheet 'd'"):
        coblock.read(path, sheet="c,d")


def test_a_nodexl_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Edges"
    for row in ([None, None, "Visual", None], ["Vertex 1", "Vertex 2", "Color", "ID"]):
        book.active.append(row)
    book.active.append(["a", "b", None, 3])
    vertices = book.create_sheet("Vertices")
    for row in (["Vertex", "Degree", "X"], ["a", 1, 0], ["b", 0, 2]):
        vertices.append(row)
    book.save(tmp_path / "t.xlsx")
    assert by_words(coblock.read(tmp_path / "t.xlsx")) == {"t a b": 1}


def test_a_sheets_errors_are_no_zeros(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "x", "y"], ["a", 1, 0], ["b", 2, 0], ["c", "#DIV/0!", 2]):
        book.active.append(row)
    book.save(path := tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="line 4: under 'x', the weight '#DIV/0!'"):
        coblock.read(path)
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ValueError, match=r"spans .* cells, nearly all empty"):
        coblock.read(path)


def test_several_variables_are_a_layer_each(tmp_path):
    arrays = {"buy": np.eye(2), "view": np.ones((2, 2)), "other": np.eye(3)}
    scipy.io.savemat(tmp_path / "t.mat", arrays)
    np.savez(tmp_path / "t.npz", **arrays)
    for path in tmp_path.iterdir():
        net = coblock.read(path, variable="buy,view")
        assert (net.layer_names.tolist(), net.n_edges) == (["buy", "view"], 6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.h5", b"\x89HDF\r\n", "HDF5"),
        ("t.csv", b"<!DOCTYPE html>", "HTML.*raw file"),
        ("t.txt", b'{"nodes": []}', "JSON"),
        ("t.ods", b"PK\3\4", "Save it as xlsx"),
        ("t.mtx", b"3 3 2\n2 1\n3 1\n", "line 1: .*banner is missing"),
    ],
)
def test_other_formats_are_named(read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, name)


def test_a_frame_with_unknown_names_gets_offers():
    frame = pd.DataFrame({"bee": ["a", "b"], "rose": ["x", "x"], "n": [1.5, None]})
    with pytest.raises(ValueError, match="not clear") as caught:
        coblock.read(frame)
    assert offered(caught.value)[0] == {
        "row": "bee",
        "column": "rose",
        "weight": "n",
        "drop_missing": True,
    }


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import coblock
for path in sys.argv[1:]:
    try:
        coblock.read(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_small_files_that_ask_for_much_are_refused_under_a_cap(tmp_path):
    files = {
        "a.mtx": (
            "%%MatrixMarket matrix coordinate real general\n40000000 40000000 1\n1 1 1\n",
            "40,000,000 x",
        ),
        "b.tns": ("1 1 1 1\n2 2 30000000 1\n", "x 30,000,000"),
        "c.net": ("*Vertices 40000000\n*Arcs\n1 2\n", "40,000,000 nodes"),
        "d.dl": ("dl n=40000000\ndata:\n1\n", "40,000,000 x"),
        "e.csv": ("ab," * 10**7, "10,000,001 fields is not a table"),
    }
    for name, (text, _) in files.items():
        (tmp_path / name).write_text(text)
    lines = subprocess.check_output(
        [sys.executable, "-c", CAPPED, *files], cwd=tmp_path, text=True
    ).splitlines()
    for line, (name, (_, told)) in zip(lines, files.items(), strict=True):
        assert line.startswith(name)
        assert told in line
