"""`summary`, against pandas and dense algebra."""

import base64
import copy
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock import CoBlock, Network
from coblock._fit.fit import EarlierCommunities, SideFit
from coblock._report.changes import changes_of
from tests.estimators.test_base import NAMES
from tests.expected import OF_SPECTRA, OTHER_ACTIVITY, allowing

pytestmark = allowing(OTHER_ACTIVITY)

AISLES = np.array(["BABY", "PETS", "WINE"])
PRODUCTS = pd.DataFrame(
    {
        "product": np.arange(90) + 5000,
        "aisle": AISLES[np.arange(90) % 3],
        "name": [f"p{i}" for i in range(90)],
    }
)
CUSTOMERS = pd.DataFrame({"customer": np.arange(150) + 1000, "town": ["Ayr", "Bude", "Bude"] * 50})


def shop(seed=0, kinds=None):
    """Customers buy mostly from one aisle, and the first kind mostly in May."""
    rng = np.random.default_rng(seed)
    kinds = np.arange(150) % 3 if kinds is None else kinds
    who = rng.integers(len(kinds), size=30 * len(kinds))
    usual = kinds[who] + 3 * rng.integers(30, size=len(who))
    what = np.where(rng.random(len(who)) < 0.8, usual, rng.integers(90, size=len(who)))
    is_may = rng.random(len(who)) < np.where(kinds[who] == 0, 0.7, 0.3)
    columns = {
        "month": np.where(is_may, "May", "June"),
        "customer": who + 1000,
        "product": what + 5000,
    }
    return pd.DataFrame(columns | {"paid": rng.integers(1, 4, len(who))})


def read(log):
    return coblock.read(log, layer="month", row="customer", column="product", weight="paid")


@pytest.fixture(scope="module")
def model():
    return CoBlock(random_state=0).fit(read(shop()))


@pytest.mark.parametrize("name", NAMES)
@allowing(*OF_SPECTRA)
def test_every_estimator_names_its_communities(name, tmp_path):
    model = getattr(coblock, name)(3, random_state=0).fit(read(shop()))
    summary = model.summary(column_attributes=PRODUCTS)
    rows = summary.communities.query("side == 'row'")
    for line in rows.itertuples():
        assert line.name.startswith(AISLES[(int(line.members[0]) - 1000) % 3])
    assert_array_equal(rows["size"], np.bincount(model.labels_))
    assert_allclose(
        rows["weight_share"], np.bincount(model.labels_, model.row_degrees_) / shop()["paid"].sum()
    )
    assert_allclose(rows["stability"], model.check().row_community_stability)
    assert str(summary).startswith("These communities go beyond what degrees explain")
    assert "with each product" in str(summary)
    for words in (name, coblock.__version__, "random_state=0", "Qing (2024)", "rows: customer"):
        assert words in summary.methods
    assert summary.changes is None
    summary.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("<svg") < page.index("BABY") < page.index("<h2")
    assert "labels.csv<" not in page


def test_shares_and_lifts_are_those_of_pandas_among_known_values(model):
    products, customers = PRODUCTS.copy(), CUSTOMERS.copy()
    products.loc[::4, "aisle"] = customers.loc[::5, "town"] = None
    markers = model.summary(row_attributes=customers, column_attributes=products).markers
    customers["community"] = model.labels_
    log = shop().merge(products).merge(customers)
    tables = {
        "neighbour": log.pivot_table("paid", "community", "name", "sum", fill_value=0),
        "neighbour attribute": log.pivot_table("paid", "community", "aisle", "sum"),
        "layer": log.pivot_table("paid", "community", "month", "sum"),
        "attribute": pd.crosstab(customers["community"], customers["town"]),
    }
    assert set(markers["kind"]) == set(tables)
    for line in markers.query("side == 'row'").itertuples():
        table = tables[line.kind]
        share = table.loc[line.community, line.marker] / table.loc[line.community].sum()
        assert line.share == pytest.approx(share)
        assert line.lift == pytest.approx(share / table[line.marker].sum() * table.sum().sum())
        assert line.lift > 1


def test_attributes_are_added_up_in_parts_alike(model, monkeypatch):
    tables = {"row_attributes": CUSTOMERS, "column_attributes": PRODUCTS}
    whole = model.summary(**tables).markers
    monkeypatch.setattr("coblock._report.markers._CELLS_AT_ONCE", 40)
    pd.testing.assert_frame_equal(model.summary(**tables).markers, whole)


def test_attributes_of_noise_are_no_markers(model):
    rng = np.random.default_rng(0)
    noise = {f"x{i}": rng.integers(4, size=150) for i in range(30)} | {"customer_id": range(150)}
    assert "attribute" not in set(model.summary(row_attributes=noise).markers["kind"])


def test_communities_with_one_strongest_marker_get_different_names(model):
    names = model.summary(row_attributes={"town": ["Ayr", "Ayr", "Bude"] * 50}).communities["name"]
    assert names[:3].nunique() == 3


def test_negative_edges_are_not_favoured():
    same = np.arange(60)[:, None] % 2 == np.arange(40) % 2
    signs = np.where(same, 1, -3) * (np.random.default_rng(0).random(same.shape) < 0.6)
    model = CoBlock(2, random_state=0).fit(coblock.read(signs, signed=True))
    markers = model.summary().markers.query("side == 'row' and kind == 'neighbour'")
    assert_array_equal(markers["community"], model.labels_[markers["marker"].astype(int)])
    assert len(markers) == 40


def test_descriptions_add_to_the_fits_attributes_and_may_come_from_a_catalogue():
    model = CoBlock(3, random_state=0).fit(
        read(shop()), row_attributes=CUSTOMERS, column_attributes=PRODUCTS
    )
    catalogue = pd.DataFrame(
        {"product": np.arange(200) + 5000, "aisle": ["a1", "a2", "a3", "a1"] * 50}
    )
    catalogue.loc[:89, "aisle"] = PRODUCTS["aisle"].str.lower()
    markers = model.summary(column_attributes=catalogue).markers
    assert {"Ayr", "baby", "p0"} <= set(markers["marker"])
    assert "BABY" not in set(markers["marker"])


def test_a_name_that_is_missing_or_shared_shows_the_id(model):
    names = pd.DataFrame({"product": [5000, 5001, 5002], "name": ["milk", "milk", "tea"]})
    markers = set(model.summary(column_attributes=names).markers["marker"])
    assert markers & {"milk (5000)", "milk (5001)"}
    assert not markers & {"milk", "5000", "5002", "None"}


def test_known_words_name_their_communities_for_good(tmp_path):
    known = {1000: "parents", 1001: "keepers", 1002: "tasters", 1003: None}
    model = CoBlock(warm_start=True, random_state=0).fit(read(shop()), known_rows=known)
    assert model.labels_[:4].tolist() == [1, 0, 2, 1]
    assert "known labels" in model.summary().methods
    model.fit(shop(1)).save(tmp_path / "model")
    summary = coblock.load(tmp_path / "model").summary(shop(1))
    assert summary.communities["name"][:3].tolist() == ["keepers", "parents", "tasters"]
    assert set(summary.changes["change"]) == {"steady"}


def test_a_model_without_edges_needs_its_own_network_in_any_order(model):
    again, network = pickle.loads(pickle.dumps(model)), read(shop())
    with pytest.raises(ValueError, match="holds no edges"):
        again.summary()
    turned = Network.from_layers(
        [network.layer(index)[::-1] for index in range(2)],
        layer_names=network.layer_names,
        row_names=network.row_names[::-1],
        column_names=network.column_names,
    )
    pd.testing.assert_frame_equal(again.summary(turned).markers, model.summary().markers)
    with pytest.raises(ValueError, match="not those that the model was fitted on"):
        again.summary(shop()[:-200])
    with pytest.raises(ValueError, match="such as '7'"):
        again.summary(shop().replace(1000, 7))


def test_labels_that_a_user_has_assigned_are_refused(model):
    changed = copy.deepcopy(model)
    changed.row_labels_ = np.arange(150) % 5
    with pytest.raises(ValueError, match="known_rows"):
        changed.summary()


@pytest.mark.parametrize("title", ["name", "Label", "product_name", None])
def test_a_column_of_names_has_many_titles(model, title):
    names = {5000 + i: f"p{i}" for i in range(90)}
    summary = model.summary(
        column_attributes=names if title is None else pd.Series(names, name=title)
    )
    assert set(summary.markers.query("kind == 'neighbour' and side == 'row'")["marker"]) <= {
        *names.values()
    }


def test_the_check_runs_once_and_only_when_it_is_needed(model, monkeypatch):
    calls, check = [], model.check()
    monkeypatch.setattr(
        "coblock._estimators.summarising.check_fit", lambda *_: calls.append(1) or check
    )
    summary = model.summary()
    assert len(summary.markers)
    assert not calls
    assert str(summary) + summary.methods + str(summary.communities)
    assert calls == [1]


def test_the_frames_have_all_of_many_communities():
    matrix = np.kron(np.eye(70), np.ones((4, 3))) * np.arange(1, 281)[:, None]
    summary = coblock.NcSoS(70, random_state=0).fit(matrix).summary()
    assert summary.markers.query("side == 'row'")["community"].nunique() == 70


def test_a_fits_warning_is_in_its_summary():
    noise = np.random.default_rng(0).random((60, 50)) < 0.1
    with pytest.warns(UserWarning, match="no more evidence"):
        model = CoBlock(2, random_state=0).fit(noise)
    assert re.search("Warning: .*no more evidence", str(model.summary()))


def test_names_stay_text_in_a_notebook_and_a_terminal():
    hostile = ["<script>hit()</script>", "$x^2$ & <b>", "\x1b[2J\x00bell"]
    names = [f"{name} {i}" for i in range(4) for name in hostile]
    matrix = np.arange(60)[:, None] % 3 == np.arange(12) % 3
    summary = (
        CoBlock(3, random_state=0)
        .fit(pd.DataFrame(matrix, columns=names).rename_axis("<i>"))
        .summary()
    )
    view = summary._repr_html_()
    assert not re.search("<(script|b|i)>", view)
    assert "&lt;script&gt;hit()" in view
    assert "mathjax_ignore" in view.partition(">")[0]
    picture = ElementTree.fromstring(base64.b64decode(re.search('base64,(.*?)"', view)[1]))
    assert names[0] in picture.itertext()
    assert "\x1b" not in str(summary)


def test_the_commands_report_is_the_summarys(command):
    shop().to_csv("log.csv", index=False)
    PRODUCTS.to_csv("products.csv", index=False)
    roles = "--layer", "month", "--row", "customer", "--column", "product", "--weight", "paid"
    command("fit", "log.csv", *roles, "-o", "plain")
    command("fit", "log.csv", *roles, "--describe-columns", "products.csv", "-o", "out")
    assert Path("plain/labels.csv").read_text() == Path("out/labels.csv").read_text()
    log = pd.read_csv("log.csv", dtype={"customer": str, "product": str})
    coblock.load("out").summary(log, column_attributes=PRODUCTS).to_html("own.html")
    ours, theirs = (
        re.findall("<section.*</section>", Path(name).read_text("utf-8"), re.S)
        for name in ("own.html", "out/report.html")
    )
    assert ours == theirs
    assert "aisle: BABY" in ours[0]
    told = command("fit", "log.csv", "--start", "out", "-o", "next").stderr
    assert "As in the fit: --describe-columns products.csv" in told
    assert "What changed" in Path("next/report.html").read_text("utf-8")
    command(
        "fit",
        "log.csv",
        *roles,
        "--method",
        "NcSoS",
        "-k",
        3,
        "--describe-columns",
        "products.csv",
        "-o",
        "nc",
    )
    assert (
        "Give -o" in command("fit", "log.csv", "--describe-rows", "products.csv", fails=True).stderr
    )


def test_who_moved_after_a_warm_start():
    kinds = np.arange(150) % 3
    model = CoBlock(warm_start=True, random_state=0).fit(read(shop()))
    left, joined = model.labels_[[0, 1]]
    kinds[:45:3] = 1
    changes = (
        model.fit(shop(1, kinds)).summary().changes.query("side == 'row'").set_index("community")
    )
    assert changes.loc[[left, joined], "change"].tolist() == ["shrank", "grew"]
    assert changes.loc[left, "went"] == changes.loc[joined, "came"] == list(range(1000, 1045, 3))


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ({(0, 0): 50, (0, 2): 40, (1, 1): 50}, [("split", [0]), ("steady", [1]), ("split", [0])]),
        ({(0, 0): 30, (0, 1): 30, (0, 2): 30}, [("split", [0])] * 3),
        ({(0, 0): 50, (1, 0): 40, (2, 2): 50}, [("merged", [0, 1]), ("steady", [2])]),
        ({(0, 1): 50, (1, 0): 40, (-1, 0): 20}, [("grew", [1]), ("steady", [0])]),
        # The new community has the number of the one that ended, and a stray node of another.
        (
            {(0, -1): 50, (-1, 0): 50, (1, 0): 1, (1, 1): 80},
            [("appeared", []), ("steady", [1]), ("ended", [0])],
        ),
        (
            {(0, 0): 50, (1, 1): 50, (2, 2): 50, (3, 0): 4, (3, 1): 4, (3, 2): 4},
            [*(("steady", [k]) for k in range(3)), ("ended", [3])],
        ),
        ({(0, -1): 50, (-1, 0): 50}, []),
    ],
)
def test_changes_go_by_members_and_not_by_numbers(flows, expected):
    before, after = np.repeat(list(flows), list(flows.values()), axis=0).T
    earlier = EarlierCommunities(before[after >= 0], np.bincount(before[before >= 0]))
    labels = after[after >= 0]
    unused = dict.fromkeys(["title", "names", "degrees", "partners", "embedding", "eigenvalues"])
    side = SideFit(labels=labels, isolated=labels < 0, earlier=earlier, **unused)
    assert [(change.change, change.earlier) for change in changes_of(side)] == expected
