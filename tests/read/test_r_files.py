"""Files that R itself wrote, by the script beside them."""

import gzip
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import coblock
from tests.read.offers import offered
from tests.read.test_fuzz import damaged
from tests.read.test_graph_files import by_words

FOLDER = Path(__file__).with_name("r_files")
NORTH = {"rose bee": 2, "rose fly": 1, "mint Élan": 3}
SOUTH = {"rose bee": 4, "rose fly": 2}
JUNE = {"rose bee": 3, "rose fly": 2, "rose Élan": 1, "mint bee": 1, "mint fly": 1, "mint Élan": 4}


def in_layers(**layers):
    return {f"{name} {ends}": w for name, own in layers.items() for ends, w in own.items()}


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        *((name, in_layers(objects=NORTH)) for name in ("north", "frame", "sparse", "study$web")),
        ("visits", {"2020-01-31 b x": 1.5, "2020-02-01 a y": 2}),
        ("counts", in_layers(objects={"a x": 2, "b y": 1})),
        ("stack", in_layers(may=NORTH, june=JUNE)),
        ("ties", in_layers(objects={"1 2": 2, "2 1": 2, "2 2": 1})),
        ("pairs", in_layers(objects={"a b": 1, "b c": 1})),
        ("twins", in_layers(**{"1": NORTH, "2": SOUTH})),
        ("north,sparse", in_layers(north=NORTH, sparse=NORTH)),
    ],
)
def test_objects(variable, expected):
    assert by_words(coblock.read(FOLDER / "objects.rda", variable=variable)) == expected


def test_a_list_of_webs_needs_no_flag():
    assert by_words(coblock.read(FOLDER / "webs.rds")) == in_layers(north=NORTH, south=SOUTH)
    command = [sys.executable, "-m", "coblock", "info", FOLDER / "webs.rds"]
    assert b"2 layers, 2 rows x 3 columns" in subprocess.check_output(command)


def test_a_workspace_is_parsed_once_and_names_what_can_be_read():
    import rdata

    with (
        mock.patch("rdata.parser.parse_data", wraps=rdata.parser.parse_data) as parse,
        pytest.raises(ValueError, match=r"(?s)'north', 'visits'.*'gappy'.*--variable") as caught,
    ):
        coblock.read(FOLDER / "objects.rda")
    assert parse.call_count == 1
    assert "helper" not in str(caught.value)
    assert len(offered(caught.value)) <= 3


@pytest.mark.parametrize(
    ("variable", "options", "expected"),
    [
        ("long_ids", {}, in_layers(types={"3000000001 x": 1, "9007199254740993 y": 1})),
        ("tallies", {}, in_layers(types={"a x": 2, "b y": 1})),
        ("numbered", {"format": "matrix"}, in_layers(types={"101 x": 1, "101 y": 3, "103 y": 2})),
        ("zoned", {"every": "month"}, {"2020-01 a x": 1, "2020-02 b y": 1}),
        ("square", {}, {"1 1 1": 1, "1 2 3": 2, "2 3 1": 3}),
    ],
)
def test_types_mean_what_they_do_in_r(variable, options, expected):
    assert by_words(coblock.read(FOLDER / "types.rda", variable=variable, **options)) == expected


def test_damaged_bytes(read):
    data, rng = gzip.decompress((FOLDER / "webs.rds").read_bytes()), np.random.default_rng(0)
    messages = []
    for _ in range(200):
        try:
            read(damaged(data, rng), "t.rds")
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 100
    assert [own for own in messages if "t.rds" not in own and "The " not in own] == []
