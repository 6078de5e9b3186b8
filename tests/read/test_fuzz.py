"""Any bytes give a network or a ValueError that names the input."""

import numpy as np
import pytest

from coblock._read.context import ReadError
from tests.read.test_graph_files import FILES
from tests.read.test_tables import MATRIX, TABLE, tarred

SEEDS = [
    *(("t.dat", text.encode()) for text in FILES),
    ("t.csv", TABLE.encode()),
    ("t.csv", MATRIX.encode("cp1252")),
    ("t.csv", b",,A,,B\n,,x,y,x\ng,s,,,\nP,p,1,0,2\n,q,0,3,0\nTotal,,1,3,2\n"),
    (
        "t.csv",
        b"Source,Target,Type,when\na,b,Directed,1/13/2020 1:00 PM\nb,c,Undirected,1600000000\n",
    ),
    ("t.txt", b"0 11 21 5 1600000000\n1 11 22 3 1600000097\n2 12 21 4 1600000194\n"),
    ("t.edges", b"1 1 2 1\n1 2 3 1\n2 1 3 2\n"),
    ("t.mtx", b"3 3 2\n2 1\n3 1\n"),
    ("out.t", b"% sym positive\n% 2 3 3\n1 2 1 1600000000\n2 3 1 1700000000\n"),
    ("t.tar.gz", tarred(TABLE)),
]
SCRAPS = [
    *(b"", b"\n", b"\r", b'"', b",", b";", b" ", b"\t", b"::", b"#", b"%", b"*", b":", b"=", b"!"),
    *(b"-", b"0", b"1", b"9" * 25, b"1e999", b"NA", b"\0", b"\xff", b"\xe9", "²٣".encode()),
]
OPTIONS = [
    *[{}] * 5,
    {"header": False},
    {"header": True},
    {"format": "matrix"},
    {"format": "matrix", "header": False},
    {"drop_missing": True, "signed": True},
    {"undirected": True, "count_repeats": True},
    {"row": 1, "column": 2, "weight": [3, 4]},
    {"layer": 4, "every": "week"},
    {"layer": "", "weight": ""},
]


def damaged(data, rng):
    data = bytearray(data)
    for at in rng.integers(len(data) + 1, size=rng.integers(0, 5)):
        start = rng.integers(len(data) + 1)
        scraps = [*SCRAPS, data[start : start + 12], rng.bytes(3)]
        data[at : at + rng.choice([0, 1, 1, 5, 999])] = scraps[rng.integers(len(scraps))]
    return bytes(data)


@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_damaged_files(read, tmp_path, index):
    (name, data), rng = SEEDS[index], np.random.default_rng(index)
    ours, faults = (str(tmp_path), "The input", "The largest", "One column", "--"), []
    for _ in range(100):
        content, options = damaged(data, rng), OPTIONS[rng.integers(len(OPTIONS))]
        try:
            read(content, name, max_nodes=1000, **options)
        except Exception as error:
            if type(error) not in (ValueError, ReadError) or not str(error).startswith(ours):
                faults.append((content, options, repr(error)))
    assert faults == []
