"""Inputs and outputs as users of other tools have them."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import coblock
from coblock import CoBlock, Network
from coblock._base.types import Pair
from coblock._read.nodes.attributes import check_tables
from tests.expected import OTHER_ACTIVITY, allowing
from tests.reference import dense

TRUE = np.arange(150) % 3
RATES = 0.05 + 1.0 * (np.arange(3)[:, None] == np.arange(90) % 3)
COUNTS = np.random.default_rng(0).poisson(RATES[TRUE])


@pytest.fixture(scope="module")
def model():
    return CoBlock(random_state=0).fit(COUNTS)


def test_mixed_rows_have_their_shares(model):
    for shares in np.array([[0.5, 0.5, 0], [0.8, 0.2, 0], [0.1, 0.3, 0.6]]):
        found = model.transform(np.random.default_rng(1).poisson(shares @ RATES, (200, 90)))
        assert_allclose(found.mean(0)[model.labels_[:3]], shares, atol=0.05)
        assert_allclose(found.sum(1), 1)
    assert_allclose(model.transform(np.zeros((1, 90))), [[1 / 3] * 3])
    assert np.mean(model.transform(COUNTS).max(1)) > 0.9


@allowing(OTHER_ACTIVITY)
def test_shares_use_each_layers_own_table():
    layers = np.random.default_rng(0).poisson([RATES[TRUE], RATES[(TRUE + 1) % 3]])
    model = CoBlock(3, random_state=0).fit(layers)
    like_0_and_1 = np.random.default_rng(1).poisson([RATES[[0] * 200], RATES[[2] * 200]])
    assert_allclose(
        model.transform(like_0_and_1).mean(0)[model.labels_[:3]], [0.5, 0.5, 0], atol=0.05
    )


def test_it_stands_in_a_pipeline():
    pipeline = make_pipeline(CoBlock(random_state=0), LogisticRegression())
    matrix = sp.csr_matrix(COUNTS)
    assert pipeline.fit(matrix[:100], TRUE[:100]).score(matrix[100:], TRUE[100:]) == 1
    frame = CoBlock(random_state=0).set_output(transform="pandas").fit_transform(COUNTS)
    assert frame.columns.tolist() == ["coblock0", "coblock1", "coblock2"]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, sp.csc_array])
def test_an_anndata_keeps_its_order(form):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(form(COUNTS * (np.arange(90) > 0.0)))
    cells.obs_names = [f"c{i}" for i in np.random.default_rng(0).permutation(150)]
    cells.var_names = [f"g{i}" for i in range(90)][::-1]
    model = CoBlock(3, random_state=0).fit(cells)
    assert adjusted_rand_score(TRUE, model.labels_) == 1
    assert_array_equal(model.column_names_, cells.var_names)
    assert_array_equal(model.predict(cells[::-1, ::-1]), model.labels_[::-1])
    cells.layers["counts"], cells.raw = form(COUNTS), cells.copy()
    cells.X = COUNTS - 0.5
    with pytest.raises(ValueError, match=r"(?s)negative values.*layers/counts"):
        CoBlock().fit(cells)
    assert_array_equal(dense(coblock.read(cells, variable="layers/counts"))[0], COUNTS)
    assert coblock.read(cells[:, :5], variable="raw/X").shape == (1, 150, 90)
    cells.var_names = ["same"] * 90
    with pytest.raises(ValueError, match="var_names_make_unique"):
        coblock.read(cells, variable="layers/counts")


@pytest.mark.parametrize("form", [np.asarray, np.transpose, np.ndarray.tolist])
def test_an_edge_index_is_no_matrix_in_silence(form):
    edge_index = form(np.array([[0, 1, 1, 2], [1, 0, 2, 1]]))
    with pytest.warns(UserWarning, match=r"from_edges\(None, \*edge_index"):
        coblock.NcSoS(1).fit(edge_index)
    with pytest.warns(UserWarning, match="from_edges"):
        coblock.read(np.array(edge_index))
    with pytest.raises(ValueError, match="from_edges"):
        coblock.read(np.array(edge_index), directed=True)
    assert Network.from_layers(edge_index).n_edges == 6


def test_from_edges_keeps_the_nodes_that_it_is_told():
    network = Network.from_edges(None, [3, 0], [0, 1], [2, 5], directed=True, row_names=range(5))
    assert_array_equal(
        dense(network)[0], sp.coo_array(([2, 5], ([3, 0], [0, 1])), (5, 5)).toarray()
    )
    network = Network.from_edges(None, ["a", "c"], ["y", "x"], row_names=["c", "b", "a"])
    assert dense(network)[0].tolist() == [[1, 0], [0, 0], [0, 1]]
    with pytest.raises(ValueError, match="not among the given names: 'x'"):
        Network.from_edges(None, ["a"], ["x"], column_names=["y"])
    with pytest.raises(ValueError, match="more than once"):
        Network.from_edges(None, ["a"], ["x"], row_names=["a", "a"])


@pytest.mark.parametrize(
    "form", [list, pd.Series, pd.Categorical, pl.Series, lambda x: dict(enumerate(x))]
)
def test_known_labels_may_be_words(form):
    known = form(["type 10", "type 9", "alpha", *[None] * 147])
    assert_array_equal(CoBlock(random_state=0).fit(COUNTS, known_rows=known).labels_, 2 - TRUE)


def test_words_and_numbers_do_not_mix():
    with pytest.raises(ValueError, match="mixes numbers with words"):
        CoBlock().fit(COUNTS, known_rows={0: "a", 1: 1})


@pytest.fixture
def log():
    rows, columns = COUNTS.nonzero()
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.arange(len(rows)) % 59, "D")
    return pd.DataFrame(
        {"store": rows % 7, "household": rows + 1000, "day": days, "sku": columns, "paid": 1.5}
    )


@pytest.mark.parametrize("source", ["frame", "file"])
@pytest.mark.parametrize(
    "roles",
    [{"row": "household", "column": "sku", "layer": "day"}, {"row": 2, "column": 4, "layer": 3}],
)
def test_a_frame_is_read_as_the_fits_was(log, roles, source, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    network = coblock.read(
        log if source == "frame" else tmp_path / "log.csv", **roles, every="month"
    )
    CoBlock(random_state=0).fit(network).save(tmp_path / "model")
    model = coblock.load(tmp_path / "model")
    assert_array_equal(model.predict(log.iloc[:, ::-1]), model.labels_)
    assert_array_equal(model.predict(pl.from_pandas(log)), model.labels_)
    with pytest.warns(UserWarning, match="None of the new layers"):
        assert_array_equal(model.predict(log.drop(columns="day")), model.labels_)
    with pytest.warns(UserWarning, match="None of the new layers"):  # other columns, as ever
        model.predict(
            log.rename(columns={"household": "source", "sku": "target"})[["source", "target"]]
        )


def levels_of(table, network):
    found = check_tables(Pair(table, None), network).rows.attributes
    words = np.array([f"{level.name}: {level.words}" for level in found.levels])
    return [set(words[has > 0]) for has in found.totals(np.eye(network.shape[1])).T]


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, dict])
@pytest.mark.parametrize(
    ("title", "spell"), [("Household", int), ("household_id", int), ("who", "h{}".format)]
)
def test_attributes_go_by_their_column_of_names(log, form, title, spell):
    network = coblock.read(
        log.assign(household=log["household"].map(spell)), row="household", column="sku"
    )
    order = np.random.default_rng(0).permutation(150)
    table = form({title: [spell(i + 1000) for i in order.tolist()], "kind": TRUE[order]})
    assert levels_of(table, network) == [{f"kind: {kind}"} for kind in TRUE]


def test_ids_are_not_binned_and_open_ends_are_no_gaps():
    table = {
        "size": [1, 2, "5+"] * 50,
        "age": [*map(str, range(149)), "149+"],
        "storeId": np.arange(150.0) // 2,
        "ID": np.arange(150),
    }
    found = levels_of(pd.DataFrame(table), Network.from_layers(COUNTS))
    assert found[-1] == {"size: 5+", "age: 120 to 149", "storeId: 74"}


def test_an_open_end_in_a_file(command, log):
    log.to_csv("log.csv", index=False)
    sizes = pd.DataFrame(
        {"household": np.arange(150) + 1000, "size": np.take(["1", "2", "5+"], TRUE)}
    )
    sizes.loc[:1, "size"] = ["3", "4"]
    sizes.to_csv("sizes.csv", index=False)
    told = command(
        "fit", "log.csv", "--row", 2, "--column", 4, "--row-attributes", "sizes.csv", "-o", "out"
    ).stderr
    assert "gap" not in told
    assert "size: 5+" in Path("out/report.html").read_text("utf-8")
