"""The network that people mean: undirected, counted, signed, by period, or by several columns."""

import datetime

import numpy as np
import pandas as pd
import pytest

import coblock
from tests.reference import edge_set

LOG = "from,to,shop,kind,n,m\na,b,x,buy,2,0\na,b,x,buy,-3,1\nb,b,y,view,1,5\n"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"undirected": True, "weight": "m"}, {"t a b": 1, "t b a": 1, "t b b": 5}),
        ({"count_repeats": True}, {"t a b": 2, "t b b": 1}),
        (
            {"count_repeats": True, "undirected": True, "layer": "shop"},
            {"x a b": 2, "x b a": 2, "y b b": 1},
        ),
        (
            {"signed": True, "weight": "n"},
            {"t (positive) a b": 2, "t (negative) a b": 3, "t (positive) b b": 1},
        ),
        (
            {"signed": True, "weight": "n", "binary": True, "layer": "shop"},
            {"x (positive) a b": 1, "x (negative) a b": 1, "y (positive) b b": 1},
        ),
        ({"layer": ["shop", "kind"]}, {"x / buy a b": 1, "y / view b b": 1}),
        ({"layer": "shop,kind"}, {"x / buy a b": 1, "y / view b b": 1}),
        (
            {"weight": ["n", "m"], "signed": True},
            {
                "n (positive) a b": 2,
                "n (negative) a b": 3,
                "n (positive) b b": 1,
                "m (positive) a b": 1,
                "m (positive) b b": 5,
            },
        ),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_meanings(read, tmp_path, options, expected, kind):
    net = read(LOG, **options)
    if kind == "parquet":
        pd.read_csv(tmp_path / "t.csv").to_parquet(tmp_path / "t.parquet")
        net = coblock.read(tmp_path / "t.parquet", **options)
    assert {" ".join(key): weight for key, weight in edge_set(net).items()} == expected
    assert net.symmetric == ("undirected" in options)


def test_a_gap_in_one_of_several_weights_leaves_the_others(read):
    net = read(
        "from,to,day,u,v\na,b,1,NA,2\nc,b,1,,\n", layer="day", weight=["u", "v"], drop_missing=True
    )
    assert edge_set(net) == {("1 / v", "a", "b"): 2}


def test_signs_and_directions_of_other_formats(read):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 -4\n"
    with pytest.raises(ValueError, match="--signed"):
        read(banner, "t.mtx")
    net = read(banner, "t.mtx", signed=True, undirected=True)
    assert edge_set(net) == {("t (negative)", "1", "2"): 4, ("t (negative)", "2", "1"): 4}
    assert net.shape[0] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"undirected": True, "directed": False}, "contradict"),
        ({"count_repeats": True, "weight": "m"}, "contradict"),
        ({"signed": True}, "no weights for --signed"),
        ({"every": "day"}, "needs a column of times"),
        ({"every": "day", "layer": "shop"}, "'x' is no date or time"),
    ],
)
def test_options_that_cannot_be_met(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(LOG, **options)


FORMS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S+02:00",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d/%m/%y %H:%M",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%B %d, %Y at %I:%M %p",
    "%d/%b/%Y:%H:%M:%S +0000",
    "%a %b %d %H:%M:%S +0000 %Y",
    "%Y%m%d%H%M%S",
    1,
    1000,
    10**9,
]
PERIODS = {
    "hour": "%Y-%m-%d %H:00",
    "day": "%Y-%m-%d",
    "week": "%G-W%V",
    "month": "%Y-%m",
    "year": "%Y",
}


@pytest.mark.parametrize("form", FORMS)
def test_times_fall_in_their_periods(read, monkeypatch, form):
    """The first blocks have no date that tells the day from the month."""
    monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", 100)
    seconds = [1_609_545_600] * 9 + np.random.default_rng(0).integers(
        10**9, 17 * 10**8, 30
    ).tolist()
    times = [datetime.datetime.fromtimestamp(own, datetime.UTC) for own in seconds]
    texts = (
        [own * form for own in seconds] if isinstance(form, int) else [f"{t:{form}}" for t in times]
    )
    text = "from|to|when\n" + "".join(f"a|{i}|{own}\n" for i, own in enumerate(texts))
    for every, name in PERIODS.items():
        expected = {(f"{time:{name}}", "a", str(i)): 1 for i, time in enumerate(times)}
        assert edge_set(read(text, layer="when", every=every)) == expected


def test_a_day_that_may_be_a_month_is_refused(read):
    text, options = "from,to,day\na,b,01/02/2024\n", {"layer": "day", "every": "month"}
    with pytest.raises(ValueError, match=r"'01/02/2024'.*--day-first or --month-first"):
        read(text, **options)
    for day_first, month in ((True, "2024-02"), (False, "2024-01")):
        assert read(text, **options, day_first=day_first).layer_names.tolist() == [month]
    assert read(text, layer="day", every="year").layer_names.tolist() == ["2024"]
    with pytest.raises(ValueError, match="'02/30/2024' is not on the calendar"):
        read(text + "a,b,02/30/2024\n", **options)


def test_typed_times_combine_with_another_layer():
    frame = pd.DataFrame(
        {
            "from": ["a"],
            "to": ["b"],
            "kind": ["buy"],
            "at": [pd.Timestamp("2024-03-31 23:30", tz="Asia/Tokyo")],
        }
    )
    net = coblock.read(frame, layer=["kind", "at"], every="hour")
    assert net.layer_names.tolist() == ["buy / 2024-03-31 23:00"]


def test_layers_of_one_edge_are_warned_of_before_a_fit(command, tmp_path):
    lines = (f"u{i % 7},i{i % 9},{1_600_000_000 + i}\n" for i in range(60))
    (tmp_path / "a.csv").write_text("from,to,time\n" + "".join(lines))
    told = command("fit", "a.csv", "--layer", "time", "-k", 99, fails=True).stderr
    assert told.startswith("Warning: The 60 layers hold about one edge each")
    assert "--every" in told
    assert "1 layer, 7 rows" in command("info", "a.csv", "--layer", "time", "--every", "day").stdout
