"""Files shaped like real ones that are easy to misread, from `cases` beside the real data."""

import json

import pytest

import coblock
from tests.read.offers import as_keywords, offered

# What each refusal must say, and the reading that one of its offers must give.
REFUSALS = {
    "pandas_index.csv": ("--row u --column i", ((1, 4, 6), 10, 10)),
    "r_write_csv.csv": ("--row plant --column bee --weight visits", ((1, 4, 6), 10, 41)),
    "shop_events.csv": ("--row visitorid --column itemid --layer event", ((2, 4, 6), 10, 10)),
    "sites_with_notes.xlsx": ("--sheet North --sheet South", ((2, 3, 3), 5, 8)),
    "no_banner.mtx": ("line 1: .*size line.*banner is missing", None),
    "one_line_30MB.csv.gz": ("fields is not a table", None),
    "declared_40M.mtx": ("declares 40,000,000 x 40,000,000.*Memory would run out", None),
    "index_30M.tns": ("30,000,000.*Memory would run out", None),
    "packed_2MB.mat": ("unpacks to more than the limit.*--max-bytes", None),
    "one_per_user.rating": ("--row 1 --column 2 --weight 3", ((1, 80, 36), 80, 242)),
    "neighbours.lgl": ("LGL.*Read_Lgl", None),
    "many_targets.sif": ("SIF with several targets", None),
    "baskets.csv": ("basket of items.*explode", None),
    "id_and_name.tsv": ("--row plantId --column pestId --weight score", None),
    "quadruples.txt": ("--row 1 --column 3 --layer 2\n", ((4, 34, 34), 60, 60)),
    "wide_grid.txt": ("--format matrix --no-header", ((1, 60, 500), 271, 271)),
    "many_frames.rda": ("(?s)has the variables.*--variable", None),
}
# Files that are read as by earlier releases, with a note on the flags that read them as meant.
NOTES = {"edge_type.gml": "--layer type"}


def summary(net):
    return net.shape, net.n_edges, sum(net.layer(i).sum() for i in range(net.shape[0]))


@pytest.mark.parametrize("name", ["files", "more_files", "new_files"])
def test_every_case(data, monkeypatch, subtests, name):
    if not (folder := data.parent / "cases" / name).is_dir():
        pytest.skip("there are no cases beside the data")
    monkeypatch.setattr("coblock._read.context.usable_bytes", lambda: 4 * 10**9)
    for case in json.loads((folder / "expected.json").read_text("utf-8")):
        with subtests.test(f"{case['file']} {case['flags']}"):
            check(folder / case["file"], as_keywords(case["flags"]), case.get("right"))


def check(path, options, right):
    if path.name in REFUSALS:
        message, expected = REFUSALS[path.name]
        with pytest.raises(ValueError, match=message) as caught:
            coblock.read(path, **options)
        if expected:
            assert summary(coblock.read(path, **offered(caught.value)[0])) == expected
    elif right is None:
        with pytest.warns(UserWarning, match=r"000 layers hold about one edge each.*--every"):
            coblock.read(path, **options)
    else:
        if flags := NOTES.get(path.name):
            assert any(flags in note for note in coblock.read(path).notes)
            options |= as_keywords(flags)
        found = summary(coblock.read(path, **options))
        assert found == (tuple(right["shape"]), right["edges"], right["total_weight"])
