"""A table is read as it was meant, or refused with flags that read it so."""

import datetime
import itertools
from collections import Counter

import numpy as np
import pytest

import coblock
from tests.read.offers import as_keywords, offered
from tests.reference import edge_set

DELIMITERS = [",", ";", "\t", "|", " ", "::", " \t"]
HEADERS = [
    None,
    {"l": "layer", "r": "source", "c": "target", "w": "weight", "t": "time"},
    {"l": "event", "r": "user_id", "c": "item_id", "w": "rating", "t": "timestamp"},
    {"l": "meadow", "r": "flower", "c": "bee", "w": "visits", "t": "seen"},
]
ORDERS = ["rc", "rcw", "lrc", "lrcw", "rcl", "rlc", "rclw"]
WORDS = ["".join(letters) for letters in itertools.product("bdgkmp", "aeiou", "lnrst", "aiou")]


def random_table(rng):
    """Its text, and its edges. Layers are fewer than nodes; numbered ones come first."""
    order, header = ORDERS[rng.integers(len(ORDERS))], HEADERS[rng.integers(len(HEADERS))]
    style = rng.choice(["numbers", "codes", "words"])
    shape = (rng.integers(2, 4) if "l" in order else 1, *rng.integers(5, 30, 2))
    words, first = list(rng.permutation(WORDS)), rng.integers(2)
    names = {
        key: {
            "numbers": [str(i + first) for i in range(n)],
            "codes": [f"{key}{i}" for i in range(n)],
            "words": [words.pop() for _ in range(n)],
        }["codes" if key == "l" and style == "numbers" and order[0] != "l" else style]
        for key, n in zip("lrc", shape, strict=True)
    }
    if rng.random() < 0.3:
        names["c"] = (names["r"] + names["c"][len(names["r"]) :])[: shape[2]]
    cells = np.argwhere(rng.random(shape) < rng.uniform(0.25, 0.6))
    cells = rng.permutation(cells) if rng.random() < 0.5 else cells
    weights = rng.integers(1, rng.choice([6, 100]), len(cells)) / rng.choice([1, 1, 4])
    table = {key: [names[key][i] for i in own] for key, own in zip("lrc", cells.T, strict=True)}
    table["w"] = [f"{weight:g}" for weight in weights]
    edges = {
        (table["l"][i] if "l" in order else "t", table["r"][i], table["c"][i]): weights[i]
        if "w" in order
        else 1
        for i in range(len(cells))
    }
    if rng.random() < 0.4:
        seconds = 1_600_000_000 + rng.integers(10**7, size=len(cells))
        as_text = rng.choice(
            [
                str,
                lambda s: f"{s}123",
                lambda s: f"{datetime.datetime.fromtimestamp(s, datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            ]
        )
        table["t"], order = list(map(as_text, seconds)), rng.choice([order + "t", "t" + order])
    lines = [[header[key] for key in order]] if header else []
    lines += map(list, zip(*(table[key] for key in order), strict=True))
    delimiter = DELIMITERS[rng.integers(len(DELIMITERS))]
    if rng.random() < 0.4:  # pandas' index, or R's
        corner = [] if " " in delimiter or rng.random() < 0.3 else [""]
        lines = [(corner if header and not i else [str(i)]) + own for i, own in enumerate(lines)]
    return "".join(delimiter.join(own) + "\n" for own in lines), edges


@pytest.mark.parametrize("seed", range(6))
def test_any_dialect_is_read_back_or_refused_with_the_right_flags(read, seed):
    n_refused = 0
    for trial in range(60):
        text, expected = random_table(np.random.default_rng([seed, trial]))
        try:
            found = [edge_set(read(text))]
        except ValueError as error:
            n_refused += 1
            found = (edge_set(read(text, **options)) for options in offered(error))
        assert expected in found, (trial, text[:200])
    assert n_refused < 30


def test_every_offer_can_be_followed(read):
    offers = []
    for trial in range(40):
        text, _ = random_table(np.random.default_rng([99, trial]))
        try:
            read(text)
        except ValueError as error:
            offers += [(text, options) for options in offered(error)]
    assert len(offers) > 10
    assert max(Counter(text for text, _ in offers).values()) <= 3
    assert all(read(text, **options).n_edges for text, options in offers)


def test_numbered_layers_among_many_nodes(read):
    edges = np.random.default_rng(0).integers([3, 10**5, 10**5, 9], size=(3000, 4))
    for width in (3, 4):
        text = "".join(" ".join(map(str, edge[:width])) + "\n" for edge in edges)
        assert read(text).layer_names.tolist() == ["0", "1", "2"]


RATINGS = "".join(
    f"{11 + i % 6} {21 + i % 7} {1 + i % 5} {1600000000 + 97 * i}\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "options", "shape", "weight"),
    [
        (RATINGS, {}, (1, 6, 7), 33),
        (RATINGS, {"weight": ""}, (1, 6, 7), 12),
        (RATINGS, {"layer": 3}, (5, 6, 7), 12),
        ("x,a,b,2\nx,a,c,2\nx,d,b,1\nx,e,f,1\ny,a,b,3\n", {"layer": ""}, (1, 3, 3), 9),
        ("x,a,b,2\nx,a,c,2\nx,d,b,1\nx,e,f,1\ny,a,b,3\n", {"weight": ""}, (2, 3, 3), 5),
        ("a sues b\nb aids c\nc pays a\na aids c\nb meets a\n", {}, (4, 3, 3), 5),
        ("head\trelation\ttail\na\tx\tb\na\ty\tb\n", {}, (2, 1, 1), 2),
        ("from,to,event\na,b,x\na,b,y\n", {}, (1, 1, 1), 1),
        (",head,tail\ncat,1,0\ndog,2,3\n", {}, (1, 2, 2), 6),
        ('"from" "to"\n"4" "a" "b"\n"9" "a" "c"\n', {}, (1, 1, 2), 2),
        ("1 2\t3.5\n1\t3 1\n2 3 1\n", {}, (1, 2, 2), 5.5),
        ("from=>to\na=>b\n", {"delimiter": "=>"}, (1, 1, 1), 1),
        ("Ada,kettle\nBo,ladle\nCy,pan\n", {"row": 1, "column": 2}, (1, 3, 3), 3),
        ("plant,bee\nrose,apis\nmint,apis\n", {"row": 1, "column": 2}, (1, 2, 1), 2),
        ("1 0 0 2\n0 3 0 0\n1 0 1 0\n", {"format": "matrix"}, (1, 3, 4), 8),
        ("a,1,0,0\nb,0,2,0\n", {"format": "matrix"}, (1, 2, 3), 3),
        ("x,y,z\n1,0,2\n1,3,0\n", {"format": "matrix"}, (1, 2, 3), 7),
        (",a,b,c\n0,1,0,1\n1,0,1,0\n2,1,1,0\n", {}, (1, 3, 3), 5),
        ("id,x,y,z,note\na,1,0,2,old\nb,0,3,0,new\n", {}, (1, 2, 3), 6),
        (",,A,,B\n,,x,y,x\ng,s,,,\nP,p,1,0,2\n,q,0,3,0\n", {}, (1, 2, 3), 6),
        (",x,y\na,1,NA\nb,2,3\n", {"drop_missing": True}, (1, 2, 2), 6),
        ("from,to,weight\na,b,NA\nNA,b,1\nc,b,2\n", {"drop_missing": True}, (1, 1, 1), 2),
        ("from,to\nNA,x\nZA,x\n", {"drop_missing": True}, (1, 2, 1), 2),
        ('from,to,text\na,b,"' + "word, " * 30_000 + '\n#x"\nc,d,e\n', {}, (1, 2, 2), 2),
    ],
    ids=lambda value: str(value)[:30],
)
def test_layouts(read, text, options, shape, weight):
    net = read(text, **options)
    assert (net.shape, sum(edge_set(net).values())) == (shape, weight)


@pytest.mark.parametrize(
    ("text", "options", "shapes"),
    [
        ("1 0 0 2 1\n0 3 0 0 1\n1 0 1 0 0\n", {}, {(1, 3, 5)}),
        ("1 0 1\n0 1 1\n1 0 0\n0 1 0\n1 1 0\n", {}, {(1, 5, 3)}),
        (",u,i\n0,11,21\n1,11,22\n2,12,23\n", {}, {(1, 2, 3), (1, 3, 2)}),
        ("x,y,z\n1.5,0,2\n0,3,1\n1,0,0\n", {}, {(1, 3, 3)}),
        ("tea,pot\njam,jar\n", {}, {(1, 1, 1), (1, 2, 2)}),
        ("7 3 1\n2 0 4\n", {"format": "matrix"}, {(1, 1, 2), (1, 2, 3)}),
    ],
)
def test_two_readings_are_both_offered(read, text, options, shapes):
    with pytest.raises(ValueError, match="flags of the right reading") as caught:
        read(text, **options)
    assert shapes <= {read(text, **options, **own).shape for own in offered(caught.value)}


def test_an_option_that_had_no_effect_is_pointed_out(read):
    assert (
        "--layer-axis does not apply to this input." in read("from,to\na,b\n", layer_axis=0).notes
    )
    with pytest.raises(ValueError, match="--sheet does not apply"):
        read("from,to\na,b\n", sheet="x")


def test_the_advice_on_a_time_keeps_the_other_roles(read):
    text = "".join(f"l{i % 2},u{i % 5},i{i % 7},{1_600_000_000 + 97 * i}\n" for i in range(20))
    [note] = (note for note in read(text).notes if "looks like a time" in note)
    flags = note.partition("time; ")[2].removesuffix(" makes layers of it.")
    net = read(text, **as_keywords(flags))
    assert (net.layer_names.tolist(), net.n_edges) == (["l0 / 2020-09", "l1 / 2020-09"], 20)


def lines_of(*columns):
    return "".join("\t".join(map(str, cells)) + "\n" for cells in zip(*columns, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_numbered_nodes_are_not_taken_for_weights(read, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(1, 500, (2, 300))
    kinds, times = rng.integers(6, size=300), 20 * np.sort(rng.integers(100, 300, 300))
    words, pairs = np.array(WORDS)[kinds], {*zip(map(str, first), map(str, second), strict=True)}
    for columns in (
        (first, kinds, second),
        (first, words, second),
        (times, first, second),
        (times + 1_600_000_000, first, second, words, words[::-1]),
    ):
        text = lines_of(*columns)
        try:
            net = read(text)
        except ValueError as error:
            net = read(text, **offered(error)[0])
        assert {edge[1:] for edge in edge_set(net)} == pairs
        assert not net.weighted
    padded = read(lines_of(map("{:08}".format, first), words, map("{:08}".format, second)))
    assert (padded.shape[0], padded.weighted) == (6, False)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("ego,alter\na,b\n", {}, {("t", "a", "b"): 1}),
        ("layer_from,node_from,layer_to,node_to\nx,a,x,b\nx,a,y,a\n", {}, {("x", "a", "b"): 1}),
        ("layer_from,node_from,layer_to,node_to\nx,a,y,b\n", {}, {("x / y", "a", "b"): 1}),
        (
            "from to weight\na b\tc d\t2\ne\tf\t1\n",
            {},
            {("t", "a b", "c d"): 2, ("t", "e", "f"): 1},
        ),
        ("x y z\na b\t1\t0\t0\nc\t0\t0\t2\n", {}, {("t", "a b", "x"): 1, ("t", "c", "z"): 2}),
        ("1 2\n2 3 0.5\n3 1\n", {}, {("t", "1", "2"): 1, ("t", "2", "3"): 0.5, ("t", "3", "1"): 1}),
        (
            "a,b,2\nb,c\nb,d,3\nb,c\n",
            {},
            {("t", "a", "b"): 2, ("t", "b", "c"): 2, ("t", "b", "d"): 3},
        ),
        ("a b\n" * 1001 + "a c 2\n", {"weight": 3}, {("t", "a", "b"): 1001, ("t", "a", "c"): 2}),
        ("a,x,y\n", {"format": "adjacency"}, {("t", "a", "x"): 1, ("t", "a", "y"): 1}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_edges_of_unusual_tables(read, text, options, expected):
    assert edge_set(read(text, **options)) == expected


def test_an_offer_has_the_flags_that_its_weights_need(read):
    table = "bee,rose,n\na,x,1.5\nb,x,{}\nb,y,2\n"
    for cell, remedy in (("NA", "--drop-missing"), ("-1", "--signed")):
        with pytest.raises(ValueError, match=f"--weight n {remedy}\n") as caught:
            read(table.format(cell))
        assert all(read(table.format(cell), **own).n_edges for own in offered(caught.value))


def test_an_offer_must_suit_all_files_of_a_folder(tmp_path):
    (tmp_path / "a.csv").write_text("from,to\na,b\n")
    (tmp_path / "b.csv").write_text("node,label\na,x\nb,x\n")
    with pytest.raises(ValueError, match="name just the others") as caught:
        coblock.read(tmp_path)
    assert not offered(caught.value)
