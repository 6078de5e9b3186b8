"""Text that could be misread is read rightly, or refused with the form that it has."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import coblock
from tests.read.offers import offered
from tests.read.test_graph_files import by_words


def refusal(read, *given, **options):
    with pytest.raises(ValueError, match=r"\w") as caught:
        read(*given, **options)
    return caught.value


def test_without_a_reason_for_any_reading_the_columns_are_listed(read):
    rng = np.random.default_rng(0)
    sizes = {"bill": 90, "ware": 40, "pieces": 6, "buyer": 25, "land": 3, "till": 4}
    log = pd.DataFrame({name: rng.integers(n, size=150) for name, n in sizes.items()})
    log["ware"] = "w" + log["ware"].astype(str)
    error = refusal(read, log.to_csv(index=False))
    assert not offered(error)
    for name, column in log.items():
        assert f"{name!r}: {column.nunique()} distinct, such as '{column[0]}'" in str(error)


def test_ends_with_an_id_and_a_name_each(read):
    lines = (f"{i % 7},plant{i % 7},{i % 5},pest{i % 5},{i}.5\n" for i in range(35))
    [offer] = offered(refusal(read, "plantId,plant,pestId,pest,score\n" + "".join(lines)))
    assert offer == {"row": "plantId", "column": "pestId", "weight": "score"}


@pytest.mark.parametrize("seed", range(3))
def test_ids_that_count_up_are_not_dropped(read, seed):
    items, stars = np.random.default_rng(seed).integers(1, [50, 6], (80, 2)).T
    text = "".join(f"{i}\t{items[i]}\t{stars[i]}\n" for i in range(80))
    readings = (read(text, **options) for options in offered(refusal(read, text)))
    assert {f"t {i} {items[i]}": stars[i] for i in range(80)} in map(by_words, readings)


@pytest.mark.parametrize(
    ("first", "between"), [("u1 i2", "\t"), ("u1\ti2", ","), ("u1  i2", ";"), ("u1,i2", "\t")]
)
def test_a_first_edge_that_is_spaced_unlike_the_rest_is_kept(read, first, between):
    lines = [first, *(f"u{i % 4}{between}i{i % 5 + 3}" for i in range(12))]
    edges = by_words(read("\n".join(lines)))
    assert (len(edges), edges["t u1 i2"]) == (13, 1)


@pytest.mark.parametrize(
    ("name", "content", "form"),
    [
        ("t.txt", "# a\nb 1\nc 2\n# b\nc 1\n# c\nd 4\n", "LGL"),
        ("t.lgl", "# a\nb\n", "LGL"),
        ("t.sif", "a pp b c\nb pd d\nc pp d e f\nd pp a\n", "SIF"),
        ("t.csv", "tea,jam\ntea,egg,ham\njam\negg,tea,jam,oil\ntea,oil\n", "basket"),
        ("t.json", '```json\n{"nodes": [], "links": []}\n```\n', "JSON below a comment"),
        ("t.dat", b"Obj\x01\x04\x14avro.codec", "Avro"),
        ("t.dat", "c a graph\np sp 2 1\na 1 2 5\n", "DIMACS"),
    ],
)
def test_another_form_is_named_and_not_called_broken(read, name, content, form):
    message = str(refusal(read, content, name))
    assert form in message
    assert not re.search("Correct|damaged", message)


def test_advice_survives_a_shell_that_drops_empty_arguments(read, command):
    assert "--weight= " in str(refusal(read, "source,target,weight\na,x,high\n"))
    read("source,target,weight\na,x,high\n", weight="")
    assert "1 edge" in command("info", "t.csv", "--weight=").stdout


def as_json(nodes, links, **more):
    return json.dumps({"nodes": nodes, "links": links, **more})


A_TO_B = {"source": "a", "target": "b"}


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("t.json", as_json([], [A_TO_B], options={"type": "undirected"}), ["a b", "b a"]),
        (
            "t.json",
            as_json([], [A_TO_B, {"source": "b", "target": "c", "undirected": True}]),
            ["a b", "b c", "c b"],
        ),
        ("t.json", as_json([], [A_TO_B, {"source": " a ", "target": "c"}]), ["a b", "a c"]),
        (
            "t.gml",
            "graph [ directed 1 node [ id 0 ] node [ id 1 ] node [ id 2 ]\n"
            "edge [ source 0 target 1 ] edge [ source 1 target 2 directed 0 ] ]\n",
            ["0 1", "1 2", "2 1"],
        ),
    ],
)
def test_directions_and_ids_of_graph_files(read, name, content, expected):
    assert by_words(read(content, name)) == {f"t {ends}": 1 for ends in expected}


def test_d3s_nodes_by_name(read):
    net = read(as_json([{"name": name} for name in "abc"], [A_TO_B]), "t.json")
    assert (net.row_names.tolist(), by_words(net)) == (["a", "b", "c"], {"t a b": 1})


def test_matrix_markets_integers_may_have_exponents(read):
    banner = "%%MatrixMarket matrix coordinate integer general\n"
    net = read(banner + "1e+05 4 3\n1e+05 1 1e+05\n3 2 5\n1 1 2.5e+06\n", "t.mtx")
    assert by_words(net) == {"t 100000 1": 100_000, "t 3 2": 5, "t 1 1": 2_500_000}


def test_merged_cells_hold_for_all_their_rows(read):
    edges = {"source": list("aabc"), "target": list("xyxz"), "weight": [1, 2, 3, 4]}
    pd.DataFrame(edges).groupby(["source", "target"]).sum().to_excel(book := io.BytesIO())
    expected = {"t a x": 1, "t a y": 2, "t b x": 3, "t c z": 4}
    assert by_words(read(book.getvalue(), "t.xlsx")) == expected


def test_a_categorical_index_of_anndata(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "t.h5ad", "w") as root:
        root["X"] = np.eye(2)
        root.create_group("var").attrs["_index"] = "gene"
        root["var/gene/codes"], root["var/gene/categories"] = [1, 0], [b"f", b"g"]
    assert by_words(coblock.read(tmp_path / "t.h5ad")) == {"t 1 g": 1, "t 2 f": 1}
