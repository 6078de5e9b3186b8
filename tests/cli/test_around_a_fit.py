"""Known labels, attributes, the verdict and `predict`, in the command."""

import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from tests import nulls
from tests.models import checkerboard

FIT = "fit", "visits.csv", "--layer", "year", "--row", "bee", "--column", "plant", "--binary"
_, ROWS, COLUMNS = checkerboard(60, 45, (3, 3), seed=0)
BEES = [f"b{i}" for i in range(60)]


def write_visits(name, years, rows=ROWS, high=0.6):
    rng = np.random.default_rng(years[0])
    chances = np.where(rows[:, None] == COLUMNS, high, 0.04)
    layers, bees, plants = np.nonzero(rng.random((len(years), 60, 45)) < chances)
    edges = {"plant": plants, "bee": np.array(BEES)[bees], "year": np.array(years)[layers]}
    pd.DataFrame(edges).to_csv(name, index=False)


def table(result):
    return pd.read_csv(io.StringIO(result.stdout), dtype={"node": str})


def row_labels(result):
    return table(result).query("side == 'row'").set_index("node")["community"]


@pytest.fixture
def command(command):
    write_visits("visits.csv", [2020, 2021])
    return command


def test_known_labels_keep_their_numbers(command, backend):
    pd.DataFrame({"node": BEES[:12], "label": 2 - ROWS[:12]}).to_csv("known.csv", index=False)
    result = command(*FIT, "--known", "known.csv", "--backend", backend)
    assert_array_equal(row_labels(result)[BEES], 2 - ROWS)


def test_known_labels_in_words_are_numbered(command):
    words = np.array(["solitary", "bumble", "honey"])
    known = pd.DataFrame({"side": "row", "node": BEES[:12], "community": words[ROWS[:12]]})
    known.loc[12] = "column", "0", "1"
    known.loc[13] = "row", "b20", "NA"
    known.to_excel("known.xlsx", index=False)
    result = command(*FIT, "--known", "known.xlsx")
    assert "0 is 'bumble', 1 is 'honey', 2 is 'solitary'" in result.stderr
    assert_array_equal(np.sort(words)[row_labels(result)[BEES]], words[ROWS])
    assert table(result).query("side == 'column' and node == '0'")["community"].item() == 1


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "named.csv": lambda frame, path: (
        frame.reset_index(names="Bee").iloc[:, ::-1].to_csv(path, index=False)
    ),
    "german.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", na_rep="NA"),
    "r.csv": lambda frame, path: frame.to_csv(path, index_label=False),
    "a.tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16"),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.xlsx": lambda frame, path: frame.to_excel(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_attributes_place_nodes_that_have_no_edges(command, name):
    rng, true = np.random.default_rng(0), np.append(ROWS, [0, 1, 2])
    frame = pd.DataFrame(
        {"tongue": (5 * true + rng.random(63) - 3).round(2), "tag": rng.choice(["07", "x"], 63)},
        index=[*BEES, "u", "v", "w"],
    )
    frame.loc["b3", "tongue"] = np.nan
    WRITERS[name](frame, name)
    result = command(*FIT, "--row-attributes", name)
    assert "numbers in 'tongue'" in result.stderr
    assert "Added 3 rows with attributes and no edges" in result.stderr
    assert coblock.metrics.ari(row_labels(result)[frame.index], true) == 1


def test_a_stray_word_does_not_turn_numbers_into_categories(command):
    lengths = [f"{length:.2f}".replace("-", "−") for length in 5 * ROWS + np.arange(60) / 60 - 3]
    pd.DataFrame({"tongue": ["#DIV/0!", *lengths[1:]]}, BEES).to_csv("a.csv")
    result = command(*FIT, "--row-attributes", "a.csv")
    assert "holds numbers, so '#DIV/0!' became a gap" in result.stderr
    assert "so they are used" in result.stderr


def test_idle_attributes_are_called_so(command):
    pd.DataFrame({"x": np.random.default_rng(0).random(45)}).to_csv("plants.csv")
    result = command(*FIT, "--column-attributes", "plants.csv")
    assert "they are not used" in result.stderr
    assert result.stdout == command(*FIT).stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bee\nb1\n", "has no attributes"),
        ("", "has no attributes"),
        ("b0,1\nb1,2\n", "Put a header above it"),
        ("bee,x\nwho,1\n", "None of the names"),
        ("bee,x\nb1,1\nb1,2\n", "'b1' more than once"),
        ("bee,x\nb1,1\n,2\n", "without a name"),
        ('bee,x\nb1,"1,234"\nb2,5\n', "--decimal"),
    ],
)
def test_bad_attributes(command, text, message):
    Path("a.csv").write_text(text)
    assert message in command(*FIT, "--row-attributes", "a.csv", fails=True).stderr


@pytest.mark.parametrize("method", ["CoBlock", "NcDSoS"])
def test_the_summary_tells_structure_from_chance(command, method):
    command(*FIT, "-k", 3, "--method", method, "-o", "out")
    summary, model = json.loads(Path("out/summary.json").read_text()), coblock.load("out")
    assert_array_equal(model.to_frame()["community"], pd.read_csv("out/labels.csv")["community"])
    assert summary["partners"]["row"] == model.row_partners_.tolist()
    network = coblock.read("visits.csv", "year", "bee", "plant")
    true = coblock.metrics.modularity(network, ROWS, COLUMNS)
    assert summary["modularity"] == pytest.approx(true, abs=1e-4)
    assert summary["verdict"].startswith("These communities go beyond what degrees explain")
    assert "The bee communities differ only in their edges with each plant" in summary["verdict"]

    write_visits("visits.csv", [2020, 2021], high=0.04)
    result = command(*FIT, "-k", 3, "--method", method, "-o", "noise")
    assert "These communities may be chance" in result.stderr
    assert json.loads(Path("noise/summary.json").read_text())["evidence"] < 3


@pytest.mark.parametrize("method", ["CoBlock", "NcDSoS"])
def test_the_check_is_the_librarys_and_comes_after_the_older_fields(command, method):
    write_visits("visits.csv", [2020, 2021], high=0.2)
    fit = *FIT, "-k", 3, "--method", method
    command(*fit, "-o", "out")
    summary, labels = (
        json.loads(Path("out/summary.json").read_text()),
        pd.read_csv("out/labels.csv"),
    )
    check = coblock.load("out").check(coblock.read("visits.csv", "year", "bee", "plant"))
    assert list(summary)[-4:] == ["versions", "p_value", "check", "stability"]
    assert summary["p_value"] == check.p_value
    assert_allclose(summary["stability"]["row"], check.row_community_stability, atol=1e-4)
    assert_allclose(
        labels.iloc[:, -1], np.r_[check.row_stability, check.column_stability], atol=1e-6
    )
    assert_allclose(table(command(*fit, "--check"))["stability"], labels["stability"])


@pytest.mark.parametrize("options", [[], ["-o", "out", "--no-check"]], ids=len)
def test_without_the_check_nothing_is_claimed(command, options):
    result = command(*FIT, *options)
    assert "have not been tested. With --check" in result.stderr
    assert "beyond" not in result.stderr
    assert "stability" not in (Path("out/labels.csv").read_text() if options else result.stdout)


@pytest.mark.parametrize("options", [[], ["-o", "out"]], ids=len)
def test_the_first_line_says_if_groups_differ_only_in_degree(command, options):
    nulls.nested(np.random.default_rng(0)).save("nested.store")
    assert (
        "\n  These communities differ only in degree."
        in command("fit", "nested.store", "-k", 3, *options).stderr
    )


def test_the_first_line_says_why_there_are_no_communities(command):
    nulls.nested(np.random.default_rng(0)).save("nested.store")
    assert "were found: the nodes differ only in degree" in command("fit", "nested.store").stderr


def test_a_refit_keeps_the_attributes_of_its_start_or_says_why_not(command):
    pd.DataFrame({"bee": BEES, "genus": np.array(list("abc"))[ROWS]}).to_csv(
        "bees.csv", index=False
    )
    command(*FIT, "--row-attributes", "bees.csv", "-o", "first")
    result = command("fit", "visits.csv", "--start", "first", "-o", "second")
    assert "As in the fit: --row-attributes bees.csv" in result.stderr
    assert "The row attributes help" in result.stderr
    Path("bees.csv").unlink()
    result = command("fit", "visits.csv", "--start", "second")
    assert "goes without the earlier one's --row-attributes bees.csv" in result.stderr


def test_a_refit_drops_the_weight_of_a_layer_that_is_gone(command):
    command(*FIT, "--layer-weights", "2020=2,2021=3", "-o", "first")
    write_visits("next.csv", [2021, 2022])
    result = command("fit", "next.csv", "--start", "first", "-o", "second")
    assert "Left out the fit's --layer-weights for '2020'" in result.stderr
    assert coblock.load("second").layer_weights == {"2021": 3}


def test_a_community_that_has_ended_leaves_its_number_empty(command):
    command(*FIT, "-o", "first")
    before = pd.read_csv("first/labels.csv").query("side == 'row'").set_index("node")["community"]
    visits = pd.read_csv("visits.csv")
    visits[before[visits["bee"]].to_numpy() != 0].to_csv("next.csv", index=False)
    result = command("fit", "next.csv", "--start", "first", "-o", "second")
    assert "2 bee communities of 20, 20 nodes; no node has the number 0 any more" in result.stderr
    assert json.loads(Path("second/summary.json").read_text())["stability"]["row"] == [None, 1, 1]
    assert re.findall(r'id="row-(\d+)"', Path("second/report.html").read_text()) == ["1", "2"]


def test_predict_prints_what_fit_does(command, backend):
    command(*FIT, "-o", "out", "--no-check")
    result = command("predict", "out", "visits.csv", "--backend", backend)
    assert "--layer year --row bee --column plant --binary" in result.stderr
    found, fitted = table(result), pd.read_csv("out/labels.csv", dtype={"node": str})
    assert_allclose(found.pop("probability"), fitted.pop("probability"), atol=0.01)
    pd.testing.assert_frame_equal(found, fitted)


def test_predict_places_a_stranger_by_attributes(command):
    kinds = pd.DataFrame({"bee": BEES, "tongue": np.array(["short", "long", "none"])[ROWS]})
    kinds.to_csv("bees.csv", index=False)
    fitted = row_labels(command(*FIT, "--row-attributes", "bees.csv"))
    command(*FIT, "--row-attributes", "bees.csv", "-o", "out")
    assert "--row-attributes" in command("predict", "out", "visits.csv").stderr
    pd.concat([kinds, kinds[:1].assign(bee="stranger")]).to_csv("more.csv", index=False)
    found = table(command("predict", "out", "visits.csv", "--row-attributes", "more.csv"))
    stranger = found.set_index("node").loc["stranger"]
    assert (stranger["community"], stranger["isolated"]) == (fitted["b0"], False)


def test_predict_takes_a_new_year(command):
    command(*FIT, "-o", "out")
    before = pd.read_csv("out/labels.csv").query("side == 'row'")["community"].to_numpy()
    moved = np.append(ROWS[1:6], ROWS[5:])
    write_visits("next.csv", [2022], moved)
    expected = np.append(before[1:6], before[5:])
    for options in ([], ["--by-layer"]):
        result = command("predict", "out", "next.csv", "--side", "row", *options)
        assert "None of the new layers" in result.stderr
        assert_array_equal(table(result)["community"], expected)


def test_predict_by_layer_is_the_librarys(command):
    Path("visits.csv").write_text(Path("visits.csv").read_text().replace("2021", "=now"))
    command(*FIT, "-o", "out")
    options = FIT[1:]
    found = table(command("predict", "out/model.coblock", *options, "--by-layer", "--side", "row"))
    network = coblock.read("visits.csv", "year", "bee", "plant")
    wide = found.pivot(index="layer", columns="node", values="community")
    expected = coblock.load("out").predict_by_layer(network)
    assert_array_equal(wide.loc[["2020", "'=now"], BEES], expected)


def test_predict_says_which_side_it_cannot_place(command):
    command(*FIT, "-o", "out")
    Path("new.csv").write_text("year,bee,plant\n2020,stranger,3\n")
    result = command("predict", "out", "new.csv")
    assert table(result)["node"].tolist() == ["stranger"]
    assert "The columns cannot be placed" in result.stderr
    command(*FIT, "-k", 2, "--method", "Sum", "-o", "sum")
    assert "Only a CoBlock" in command("predict", "sum", "new.csv", fails=True).stderr


def test_a_refit_keeps_the_numbers_and_the_options_of_its_start(command):
    pd.DataFrame({"node": BEES[:12], "label": 2 - ROWS[:12]}).to_csv("known.csv", index=False)
    command(*FIT, "--known", "known.csv", "-k", 3, "--layer-activity", "ignore", "-o", "out")
    moved = np.where(np.arange(60) < 5, (ROWS + 1) % 3, ROWS)
    write_visits("next.csv", [2022, 2023], moved)
    result = command("fit", "next.csv", "--start", "out", "-o", "out", "--overwrite")
    assert "As in the fit: --layer year --row bee --column plant --binary" in result.stderr
    model = coblock.load("out")
    assert_array_equal(model.to_frame().set_index("node")["community"][BEES], 2 - moved)
    assert (model.n_clusters, model.layer_activity_) == ((3, 3), "ignore")


def test_the_least_size_joins_communities(command):
    assert row_labels(command(*FIT, "--min-cluster-size", "21,1")).nunique() == 1
    assert row_labels(command(*FIT, "--min-cluster-size", 15)).nunique() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "Sum", "-k", 2, "--layer-activity", "signal"], "takes no --layer-activity"),
        (["--method", "Sum", "-k", 2, "--start", "."], "takes no --start"),
        (["--min-cluster-size", 40, "-k", 2], "take 80 rows, but the network has 60"),
        (["--min-cluster-size", "auto"], "must be a whole number"),
        (["--start", "."], "has no model.coblock"),
    ],
)
def test_options_that_cannot_be_met_are_refused(command, options, message):
    assert message in command(*FIT, *options, fails=True).stderr


def test_a_refit_starts_from_a_model_with_an_array_among_its_settings(command):
    network = coblock.read("visits.csv", layer="year", row="bee", column="plant")
    weights = np.arange(network.shape[0]) + 1
    coblock.CoBlock(np.int64(3), layer_weights=weights).fit(network).save("first.coblock")
    command(*FIT, "--start", "first.coblock", "-o", "out")
    options = json.loads(Path("out/summary.json").read_text())["options"]
    assert options["layer_weights"] == {"2020": 1, "2021": 2}


def test_layer_weights_and_several_runs_are_as_in_python(command):
    result = command(*FIT, "--layer-weights", "2020=0,2021=2.5", "--n-init", "3", "-o", "out")
    assert "Of 3 fits from different starts, the others found nearly the same" in result.stderr
    saved = coblock.load("out")
    assert (saved.layer_weights, saved.n_init) == ({"2020": 0, "2021": 2.5}, 3)
    network = coblock.read("visits.csv", layer="year", row="bee", column="plant", binary=True)
    model = coblock.CoBlock(layer_weights=[0, 1], n_init=3, random_state=0).fit(network)
    assert_allclose(saved.row_probabilities_, model.row_probabilities_)


@pytest.mark.parametrize("shuffled", [None, "plant", "year"])
def test_the_verdict_tells_whom_from_when(command, shuffled):
    """Bees have plants and years of their own. Each shuffle takes one of those away."""
    rng = np.random.default_rng(0)
    chances = np.where(ROWS[:, None] == COLUMNS, 0.5, 0.05)
    seasons = np.where(np.arange(6)[:, None] % 3 == ROWS, 1, 0.1)[:, :, None]
    years, bees, plants = np.nonzero(rng.random((6, 60, 45)) < chances * seasons)
    edges = pd.DataFrame({"year": years, "bee": np.array(BEES)[bees], "plant": plants})
    if shuffled:
        within = edges["year"] if shuffled == "plant" else 0 * years
        edges[shuffled] = edges.groupby(within)[shuffled].transform(rng.permutation)
    edges.to_csv("visits.csv", index=False)
    told = command(*FIT, "-k", 3).stderr
    if shuffled == "plant":
        assert "These communities differ only in which layers they are busy in" in told
        return
    [line] = re.findall("The bee communities differ.*", told)
    shares = list(map(int, re.findall(r"(\d+)%", line)))
    assert [share > 15 for share in shares] == [True] * (1 if shuffled else 2)
    assert {None: "mostly in how active", "year": "only in their edges"}[shuffled] in line.split(
        "."
    )[0]


@pytest.mark.parametrize("flags", [[], ["--directed"], ["--undirected"]])
def test_the_graph_file_has_all_edges_and_labels(command, flags):
    names = ["a&<b>", "雪", "c\x01", *BEES[3:]]
    ends = np.argwhere(
        np.random.default_rng(0).random((60, 60)) < 0.02 + 0.4 * (ROWS[:, None] == ROWS)
    )
    edges = pd.DataFrame(np.take(names, ends), columns=["from", "to"]).assign(weight=1.5, layer="x")
    edges.to_csv("e.csv", index=False)
    assert "control characters" in command("fit", "e.csv", *flags, "-o", "out", "--graphml").stderr
    graph, model = nx.read_graphml("out/network.graphml"), coblock.load("out")
    rows = [own for _, own in graph.nodes(data=True) if not own.get("bipartite")]
    assert [own["label"] for own in rows] == [n.replace("\x01", "\ufffd") for n in model.row_names_]
    assert [own["community"] for own in rows] == model.row_labels_.tolist()
    given = coblock.read("e.csv", directed=bool(flags), undirected="--undirected" in flags)
    assert (coblock.read("out/network.graphml").layer(0) != given.layer(0)).nnz == 0
    assert "Give -o" in command("fit", "e.csv", "--graphml", fails=True).stderr


def test_graphml_keeps_layers_in_gephi_and_names_in_cytoscape(command):
    command(*FIT, "-k", "3", "--method", "NcDSoS", "--no-check", "-o", "out", "--graphml")
    edges = ElementTree.parse("out/network.graphml").findall(".//{*}edge")
    merged = {(edge.get("source"), edge.get("target"), edge.get("label")) for edge in edges}
    assert len(merged) == len(pd.read_csv("visits.csv"))
    assert set(BEES) < {name for _, name in nx.read_graphml("out/network.graphml").nodes("name")}


def test_a_store_that_cannot_be_written_is_named(command, monkeypatch):
    def full(*_):
        raise OSError("1000 requested and 0 written")

    monkeypatch.setattr("coblock._store.spill.append", full)
    result = command("convert", *FIT[1:], "-o", "visits.store", fails=True)
    assert "visits.store could not be written" in result.stderr
