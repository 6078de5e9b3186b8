"""Delimited text, as people save it."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coblock
from tests.reference import edge_set

TABLE = """layer,source,target,weight
buy,José,007,1.5
buy,NA,7,2
view,José,7,1200
view,Ann Lee,9007199254740993,1
"""
TABLE_EDGES = {
    ("buy", "José", "007"): 1.5,
    ("buy", "NA", "7"): 2,
    ("view", "José", "7"): 1200,
    ("view", "Ann Lee", "9007199254740993"): 1,
}
MATRIX = ",Apis m,Bombus,Élan\nRosa,1.5,0,2\nNA,0,0,0\nSalix alba,0,1200,1\n"
MATRIX_EDGES = {
    ("t", "Rosa", "Apis m"): 1.5,
    ("t", "Rosa", "Élan"): 2,
    ("t", "Salix alba", "Bombus"): 1200,
    ("t", "Salix alba", "Élan"): 1,
}


def each_cell(text, change, delimiter=","):
    return "".join(
        delimiter.join(map(change, line.split(","))) + "\n" for line in text.splitlines()
    )


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/t.csv", text)
        archive.writestr("__MACOSX/._t.csv", b"\0")
    return buffer.getvalue()


def tarred(text):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("folder/t.csv")).size = len(text.encode())
        archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


WAYS = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "semicolons and decimal commas": lambda t: (
        t.replace(",", ";").replace(".", ",").replace("1200", "1.200")
    ),
    "quoted decimal commas": lambda t: t.replace("1.5", '"1,5"'),
    "thousands": lambda t: t.replace("1200", '"1,200"'),
    "sep=": lambda t: "sep=|\n" + t.replace(",", "|"),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n,,,\n"),
    "title": lambda t: "Field work, spring 2020\n\n" + t,
    "padded title": lambda t: "Field work,,,\n,,,\n" + t,
    "comments": lambda t: '# made by "me\n' + t.replace("\n", "\n# a, b, c, d\n", 2) + "%end\n",
    "stray spaces": lambda t: each_cell(t, lambda cell: f" {cell}\u00a0"),
    "quotes": lambda t: each_cell(t, lambda cell: f'"{cell}"'),
    "spaced quotes": lambda t: each_cell(t, lambda cell: f' "{cell}" '),
    "whitespace": lambda t: each_cell(t, lambda cell: f'"{cell}"' if " " in cell else cell, "  "),
    "two colons": lambda t: t.replace(",", "::"),
    "tar": tarred,
    "Windows-1252": lambda t: t.encode("cp1252"),
    "trailing delimiters": lambda t: t.replace("\n", ",,\n"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("text", "expected"), [(TABLE, TABLE_EDGES), (MATRIX, MATRIX_EDGES)], ids=["table", "matrix"]
)
def test_ways_of_saving(read, way, text, expected):
    assert edge_set(read(WAYS[way](text))) == expected


@pytest.mark.parametrize("word", ["José", "Müller’s", "São João", "Ærøskøbing", "L’Œuvre", "£5"])
def test_western_windows_text_is_read_with_a_note(read, word):
    net = read(f"from,to\n{word},b\n".encode("cp1252"))
    assert net.row_names.tolist() == [word]
    assert "read as Windows-1252, with words such as" in net.notes[0]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Wrocław", "cp1250"),
        ("Αθήνα", "cp1253"),
        ("東京", "cp932"),
        ("北京", "gbk"),
        ("Müller", "mac_roman"),
        ("José", "cp850"),
    ],
)
def test_other_code_pages_must_be_named(read, word, encoding):
    content = f"from,to\n{word},b\n".encode(encoding)
    with pytest.raises(ValueError, match=rf"(?s)line 2.*--encoding {encoding}\s+'{word}'"):
        read(content)
    assert read(content, encoding=encoding).row_names.tolist() == [word]


def test_two_encodings_in_one_file(read):
    with pytest.raises(ValueError, match=r"line 3.*save all of it as UTF-8"):
        read("from,to\nJosé,b\n".encode() + "Zoë,c\n".encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2.*save all of it as UTF-8"):
        read("from,to\nZoë,c\n".encode("cp1252") + "José,b\n".encode())


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("TO,Type,From\nb,x,a\n", {}, {("x", "a", "b"): 1}),
        ("# FromNodeId\tToNodeId\n1\t2\n", {}, {("t", "1", "2"): 1}),
        ('"from" "to"\n"1" "a" "b"\n"2" "a" "c"\n', {}, {("t", "a", "b"): 1, ("t", "a", "c"): 1}),
        (",source,target\n0,a,b\n", {}, {("t", "a", "b"): 1}),
        ("a b\na c\n", {}, {("t", "a", "b"): 1, ("t", "a", "c"): 1}),
        ("u1,p1,2\nu2,p1,0.5\n", {}, {("t", "u1", "p1"): 2, ("t", "u2", "p1"): 0.5}),
        ("1 1 2\n1 2 3\n", {}, {("1", "1", "2"): 1, ("1", "2", "3"): 1}),
        ("a,b,x\nc,d,x\n", {}, {("x", "a", "b"): 1, ("x", "c", "d"): 1}),
        ("5 6\n7 8\n", {"row": 2, "column": "1"}, {("t", "6", "5"): 1, ("t", "8", "7"): 1}),
        (
            "who,what,n\na,b,3\n",
            {"row": "who", "column": "What", "weight": "n"},
            {("t", "a", "b"): 3},
        ),
        ("from,to,value\na,b,high\n", {"weight": ""}, {("t", "a", "b"): 1}),
        ("from,to,count\na,b,5\na,b,2\na,c,0\n", {"binary": True}, {("t", "a", "b"): 1}),
        ("from,to\n#tag,b\n# note\nfrom,to\n", {}, {("t", "#tag", "b"): 1}),
        ('from,to\n12" nail,"a\n""b"""\n', {}, {("t", '12" nail', 'a\n"b"'): 1}),
        ("from;to;weight\na;b;1.234\n", {"decimal": "."}, {("t", "a", "b"): 1.234}),
        ("plant,x,y\na,0,2\nb,1,\n", {}, {("t", "a", "y"): 2, ("t", "b", "x"): 1}),
        ("x,y\na,0,2\nb,1,0\n", {}, {("t", "a", "y"): 2, ("t", "b", "x"): 1}),
        (",x,y,Total\na,1,2,3\nTotal,1,2,3\n", {}, {("t", "a", "x"): 1, ("t", "a", "y"): 2}),
        (
            "0 1\n2 0\n",
            {"format": "matrix", "header": False},
            {("t", "1", "2"): 1, ("t", "2", "1"): 2},
        ),
    ],
)
def test_layouts(read, text, options, expected):
    assert edge_set(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "holds no table"),
        ("from,to\n", {}, "holds no edges"),
        ("bee,rose,n\na,b,3\n", {}, r"(?s)--row bee --column rose --weight n.*'bee': 1 distinct"),
        ("1 5 2\n2 6 2\n3 7 1\n", {}, "not clear which columns"),
        ("from,to\na,b\n", {"weight": "w"}, "no column 'w'"),
        ("from,to,to\na,b,c\n", {}, "2 columns called 'to'"),
        ("from,to\na,b\n\nc\n", {}, "line 4: it has 1 field"),
        ("from,to\na,b\nc,d,e\n", {}, "line 3: .*3 fields"),
        ("from,to\na,b\n,c\n", {}, "line 3: .*--drop-missing"),
        ('from,to\na,b\nc,"d\ne,f\n', {}, "line 3: a quote"),
        ("from,to,weight\na,b,1\na,c,-1\n", {}, "line 3: the weight '-1'"),
        ("from,to,weight\na,b,nan\n", {}, "line 2: the weight 'nan'"),
        ("from;to;weight\na;b;1,234\n", {}, "could be 1234 or 1.234.*--decimal"),
        (",x,y\na,1,0\nb,2,0\nc,NA,1\n", {}, "line 4: under 'x'"),
        (gzip.compress(TABLE.encode())[:-9], {}, "damaged, cut short"),
        (gzip.compress(TABLE.encode() * 99), {"max_bytes": 999}, "--max-bytes"),
        (zipped(TABLE * 99), {"max_bytes": 999}, "--max-bytes"),
        (TABLE, {"max_nodes": 2}, "--max-nodes"),
        (TABLE, {"encoding": "zip"}, "encoding 'zip' is unknown"),
    ],
    ids=lambda value: "packed" if isinstance(value, bytes) else str(value)[:25],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_notes_say_what_happened(read):
    net = read(
        "Title\nfrom,to,colour\na,b,red\na,b,red\n,c,red\n# hm\nb,a,red\n", drop_missing=True
    )
    assert net.notes == (
        "'t.csv': skipped 1 line above the table, from 'Title'.",
        "'t.csv': an edge table, with row = 'from', column = 'to'; not used: 'colour'.",
        "Dropped 1 row with a missing id or weight.",
        "Skipped 1 comment line.",
        "Merged 1 repeat of edges: each edge counts once.",
        "Most ids stand both as rows and as columns, and were taken for different nodes. If they "
        "are the same nodes, use --directed (directed= in Python).",
    )


def test_ids_that_look_alike_are_kept_apart_and_pointed_out(read):
    net = read("from,to\nJose\u0301,x\nJosé,y\nann,x\nAnn.,x\n")
    assert net.shape == (1, 4, 2)
    assert "Found 2 sets of ids that differ only" in net.notes[-1]


def test_blocks_may_end_anywhere(read, monkeypatch):
    text = "from,to\r\n" + "".join(f'é{i},"b\r\n{i}"\r\nx,y{i}\r\n' for i in range(40))
    expected = edge_set(read(text))
    assert len(expected) == 80
    for size in range(31, 44):
        monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", size)
        assert edge_set(read(text)) == expected
        with pytest.raises(ValueError, match="line 122"):
            read(text + "lonely\r\n")


names = st.text(
    st.characters(exclude_categories=["Cs", "Cc"], include_characters="\n\t"),
    min_size=1,
    max_size=6,
).filter(lambda name: name == name.strip())


@given(
    st.dictionaries(st.tuples(names, names, names), st.floats(1e-9, 1e9), min_size=1),
    st.sampled_from(",\t|"),
)
def test_any_names_survive_a_round_trip(read, edges, delimiter):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(
        [("layer", "row", "column", "weight"), *((*key, w) for key, w in edges.items())]
    )
    assert edge_set(read(text.getvalue())) == edges


@pytest.mark.parametrize("flaw", ["", "padded", "header", "empty", "not ASCII"])
def test_ids_that_are_coded_as_lines_are_cut_give_the_network_of_the_plain_reader(
    tmp_path, monkeypatch, flaw
):
    """Blocks are many, and a late line may need the care that ends the coding."""
    monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", 2**14)
    edges = np.random.default_rng(0).integers([3, 900, 4000], size=(9000, 3))
    lines = [f"kind {layer},user_{row},an item of number {column}" for layer, row, column in edges]
    odd = {"padded": "kind 1, user_1 ,x", "header": "layer,source,target", "empty": "kind 1,,lost"}
    lines[7000] = odd.get(flaw, "kind 1,Zoë,x") if flaw else lines[7000]
    (path := tmp_path / "a.csv").write_text("\n".join(["layer,source,target", *lines]), "utf-8")
    found, expected = (
        coblock.read(path, backend=name, drop_missing=True) for name in ("native", "numpy")
    )
    assert found.notes == expected.notes
    for names in ("layer_names", "row_names", "column_names"):
        assert getattr(found, names).tolist() == getattr(expected, names).tolist()
    assert not {"lost", "target"} & {*found.column_names}
    assert not any((found.layer(index) != expected.layer(index)).nnz for index in range(3))


def test_a_parquet_dictionary_gives_only_the_ids_that_are_used(tmp_path):
    def coded(codes, words):
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32()), words)

    table = pa.table(
        {"source": coded([2, 0, None, 2], ["a", "unused", "b"]), "target": list("xyzy")}
    )
    pyarrow.parquet.write_table(table, path := tmp_path / "a.parquet", row_group_size=3)
    with pytest.raises(ValueError, match="row 3: the row is missing"):
        coblock.read(path)
    network = coblock.read(path, drop_missing=True)
    assert (network.row_names.tolist(), network.column_names.tolist()) == (["a", "b"], ["x", "y"])
    assert network.layer(0).toarray().tolist() == [[0, 1], [1, 1]]
