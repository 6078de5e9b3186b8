"""Which format a file is in, by its first bytes or else by its suffix."""

import re
from collections.abc import Callable, Iterator
from functools import partial

from coblock._read.files.decoding import first_lines
from coblock._read.files.file import File
from coblock._read.formats import (
    konect,
    markup,
    matlab,
    matrix_market,
    mpx,
    multiplex,
    npy,
    pajek,
    parquet,
    tns,
    ucinet,
    workbooks,
)
from coblock._read.formats.delimited import read_delimited
from coblock._read.pieces import Piece

Reader = Callable[[File, str], Iterator[Piece]]

_BY_SUFFIX: dict[str, Reader] = {
    ".edges": multiplex.read_edges_file,
    ".gexf": markup.read_gexf,
    ".gml": markup.read_gml,
    ".graphml": markup.read_graphml,
    ".mat": matlab.read_matlab,
    ".mpx": mpx.read_mpx,
    ".mtx": matrix_market.read_matrix_market,
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
    ".paj": pajek.read_pajek,
    ".parquet": parquet.read_parquet,
    ".tns": tns.read_tns,
    ".xlsx": workbooks.read_workbook,
}
_BY_MAGIC: dict[bytes, Reader] = {
    b"%%MatrixMarket": matrix_market.read_matrix_market,
    b"MATLAB 5": matlab.read_matlab,
    b"PAR1\x15": parquet.read_parquet,
    b"PK\3\4": workbooks.read_workbook,
    b"\x93NUMPY": npy.read_npy,
    workbooks.XLS_MAGIC: workbooks.read_workbook,
}
_AS_CSV = "Export its edges as CSV"
# By suffix or first bytes: what a format is called, and the way out.
_NOT_READ = [
    (r"h5|hdf5|h5ad|loom", rb"\x89HDF", "HDF5", "Export its matrix as Matrix Market"),
    (r"biom", rb"(?!)", "BIOM", "Convert it with `biom convert --to-tsv`"),
    (r"rds|rda|rdata", rb"RD[AX][23]\n|X\n\0\0\0", "R's own", "Save it with write.csv"),
    (
        r"pkl|pickle|gpickle|pt",
        rb"\x80[\2-\5]",
        "a pickle",
        "Load it in Python, and pass that to coblock.read",
    ),
    (r"jsonl?|ndjson|cx|cyjs", rb'\s*(\[\s*)?\{\s*"', "JSON", _AS_CSV),
    (r"ods|xlsb|numbers", rb"(?!)", "another spreadsheet's", "Save it as xlsx"),
    (r"feather|arrow", rb"ARROW1", "Feather", "Save it as Parquet"),
    (r"sqlite3?", rb"SQLite format", "SQLite", _AS_CSV),
    (r"gt", rb"\xe2\x9b\xbe gt", "graph-tool's", "Save it as GraphML"),
    (r"dot|gv", rb"\s*(strict +)?(di)?graph\b[^\n,]*\{", "Graphviz", "Convert it with gv2gml"),
    (r"gephi|gdf", rb"nodedef>", "Gephi's own or GDF", "Export it as GEXF"),
    (r"sav|dta|sas7bdat", rb"\$FL[23]|<stata_dta>", "a statistics package's", _AS_CSV),
    (r"7z|rar", rb"7z\xbc\xaf|Rar!", "7-Zip or RAR", "Unpack it"),
    (r"pdf", rb"%PDF-", "PDF", _AS_CSV),
    (
        r"html?",
        rb"(?i)\s*<(!doctype )?html",
        "HTML",
        "If it came from a link, download the raw file",
    ),
]


def reader_of(file: File, *, one_layer: bool) -> Reader:
    """With `one_layer`, the file is known to be one layer of several."""
    start = file.start()
    if reader := _BY_SUFFIX.get(file.suffix):
        return reader
    for suffixes, magic, kind, way_out in _NOT_READ:
        if re.fullmatch(suffixes, file.suffix[1:]) or re.match(magic, start):
            raise ValueError(f"{file.name}: its format is {kind}, which is not read. {way_out}.")
    for magic, reader in _BY_MAGIC.items():
        if start.startswith(magic):
            return reader
    return _of_text(file) or partial(read_delimited, one_layer=one_layer)


def _of_text(file: File) -> Reader | None:
    lines = [line.strip() for line in first_lines(file)] or [""]
    text = "\n".join(lines)
    first = next((line for line in lines if line and not line.startswith(("%", "#"))), None)
    if konect.KONECT_HEADER.match(lines[0]):
        return konect.read_konect
    if multiplex.CONFIG_LINE.fullmatch(lines[0]):
        return multiplex.read_muxviz
    if pajek.PAJEK_START.match(first) if first else file.suffix == ".net":
        return pajek.read_pajek
    if ucinet.DL_START.fullmatch(first or ""):
        return ucinet.read_dl
    if root := re.match(r"<.*?<?(graphml|gexf)\b", text, re.DOTALL):
        return markup.read_graphml if root[1] == "graphml" else markup.read_gexf
    if text.startswith("<?xml"):
        raise ValueError(
            f"{file.name} is XML, but neither GraphML nor GEXF. Export it as one of them."
        )
    return markup.read_gml if re.search(r"^graph\s*\[", text, re.MULTILINE) else None
