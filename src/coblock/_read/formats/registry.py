"""Every format, and how a file is recognised: by its content, or else by its suffix."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from coblock._read.files.decoding import first_lines
from coblock._read.files.file import File, ReadError
from coblock._read.formats import (
    adjacency,
    columnar,
    edgelist,
    gexf,
    gml,
    graphml,
    h5ad,
    konect,
    matlab,
    matrix_market,
    mpx,
    multiplex,
    node_link,
    npy,
    pajek,
    r_data,
    tns,
    ucinet,
    workbooks,
)
from coblock._read.formats.delimited import read_delimited
from coblock._read.pieces import Piece

Reader = Callable[[File, str], Iterator[Piece]]

# A folder is read from its files of the first rank that it has. Beside tables, graph files are
# usually the same network again, and JSON or R's files are about it.
_TABLE, _GRAPH, _OTHER = range(3)
_OF_TEXT = ".csv .tsv .tab .txt .dat .edgelist"


class Format(NamedTuple):
    read: Reader
    signature: re.Pattern[Any] | Callable[[File, str], bool] | None
    """A pattern of the first bytes or of the first lines, or a test of a file and those lines."""
    suffixes: str = ""
    rank: int | None = None
    is_plain: bool = False  # whether text without the signature may be in it


def _refused(kind: str, way_out: str, signature: bytes | None, suffixes: str = "") -> Format:
    def refuse(file: File, _: str) -> Iterator[Piece]:
        raise ReadError(f"{file.name}: its format is {kind}, which is not read. {way_out}.")

    return Format(refuse, re.compile(signature) if signature else None, suffixes)


_AS_CSV = "Export its edges as CSV"
_IN_PYTHON = "Load it in Python, and pass that to coblock.read"
_BY_IGRAPH = "Pass igraph.Graph.Read_Lgl(path, directed=False) to coblock.read"
_DOT = rb"(\s|//.*|(?s:/\*.*?\*/))*+(strict +)?(di)?graph\b[^\n,\[]*\s*\{"
# "# node", and then a line for each neighbour, perhaps with a weight.
_LGL = rb"(# \S+\r?\n(([^#\s\d]\S*( [-.\d]+)?|\d+)\r?\n)+){3}"
FORMATS = (
    Format(columnar.read_parquet, columnar.PARQUET_SIGNATURE, ".parquet", _TABLE),
    Format(columnar.read_arrow, columnar.ARROW_SIGNATURE, ".arrow .feather", _OTHER),
    Format(npy.read_npy, npy.NPY_SIGNATURE, ".npy", _TABLE),
    Format(npy.read_npz, npy.NPZ_SIGNATURE, ".npz", _TABLE),
    Format(workbooks.read_workbook, workbooks.XLSX_SIGNATURE, ".xlsx", _TABLE),
    Format(workbooks.read_workbook, workbooks.XLS_SIGNATURE, ".xls", _GRAPH),
    Format(matlab.read_matlab, matlab.SIGNATURE, ".mat", _TABLE),
    Format(r_data.read_r, r_data.SIGNATURE, ".rds .rda .rdata", _OTHER),
    Format(h5ad.read_h5ad, h5ad.is_h5ad, ".h5ad", _OTHER),
    _refused("BIOM", "Convert it: `biom convert --to-tsv`", rb"(?s).*biom-format\.org", ".biom"),
    _refused("HDF5", "Export its matrix as Matrix Market", rb"\x89HDF", ".h5 .hdf5 .loom"),
    _refused("a pickle", _IN_PYTHON, rb"\x80[\2-\5]", ".pkl .pickle .gpickle .pt"),
    _refused("another spreadsheet's", "Save it as xlsx", None, ".ods .xlsb .numbers"),
    _refused("Avro, ORC or Feather 1", _AS_CSV, rb"Obj\x01|ORC[\0-\x08\x0e-\x1f]|FEA1"),
    _refused("NetCDF", _AS_CSV, rb"CDF[\1\2\5]"),
    _refused("Tulip, LEDA or DIMACS", _AS_CSV, rb"\(tlp |LEDA\.G|(c.*\n)*p \w+ \d+ \d+\s+[ace] "),
    _refused("JSON below a comment or a fence", "Remove that", rb'(```|//).*\s+(\[\s*)?\{\s*"'),
    _refused("LGL", _BY_IGRAPH, _LGL, ".lgl")._replace(is_plain=True),
    _refused("SQLite", _AS_CSV, rb"SQLite format"),
    _refused("graph-tool's", "Save it as GraphML", rb"\xe2\x9b\xbe gt"),
    _refused("Graphviz", "Convert it with gv2gml", _DOT),
    _refused("Gephi's own or GDF", "Export it as GEXF", rb"nodedef>", ".gephi"),
    _refused("a statistics package's", _AS_CSV, rb"\$FL[23]|<stata_dta>", ".sav .dta .sas7bdat"),
    _refused("7-Zip or RAR", "Unpack it", rb"7z\xbc\xaf|Rar!"),
    _refused("PDF", _AS_CSV, rb"%PDF-"),
    _refused("HTML", "If it came from a link, download the raw file", rb"(?i)\s*<(!doctype )?html"),
    Format(matrix_market.read_matrix_market, matrix_market.SIGNATURE, ".mtx", _TABLE, True),
    Format(konect.read_konect, konect.is_konect),
    Format(multiplex.read_muxviz, multiplex.is_muxviz),
    Format(mpx.read_mpx, mpx.SIGNATURE, ".mpx", _TABLE, True),
    Format(tns.read_tns, tns.SIGNATURE, ".tns", _TABLE, True),
    Format(pajek.read_pajek, pajek.SIGNATURE, ".net .paj", _GRAPH),
    Format(ucinet.read_dl, ucinet.SIGNATURE, ".dl", _GRAPH),
    Format(graphml.read_graphml, graphml.SIGNATURE, ".graphml", _GRAPH, True),
    Format(gexf.read_gexf, gexf.SIGNATURE, ".gexf", _GRAPH, True),
    Format(columnar.read_json_lines, columnar.JSON_LINES_SIGNATURE, ".jsonl .ndjson", _OTHER, True),
    Format(node_link.read_node_link, node_link.is_json, ".json .cyjs", _OTHER),
    Format(gml.read_gml, gml.SIGNATURE, ".gml", _GRAPH, True),
    _refused("XML, but neither GraphML nor GEXF", "Export it as one of them", rb"\s*<\?xml"),
    Format(edgelist.read_edgelist, edgelist.is_edgelist),
    Format(adjacency.read_adjacency, None, ".adjlist", _OTHER, True),
    Format(multiplex.read_edges_file, None, ".edges", _TABLE, True),
)
# The priority of each suffix when a folder is read. The lowest comes first.
RANKS = {x: kind.rank for kind in FORMATS if kind.rank is not None for x in kind.suffixes.split()}
RANKS |= dict.fromkeys(_OF_TEXT.split(), _TABLE)


def read_file(file: File, layer: str, *, one_layer: bool) -> Iterator[Piece]:
    """Read a file of any format. `layer` names its edges if it does not; see `read_delimited`."""
    found = _format_of(file)
    return found.read(file, layer) if found else read_delimited(file, layer, one_layer=one_layer)


def _format_of(file: File) -> Format | None:
    """A file's format, or None for delimited text."""
    start, text = file.start(), "\n".join(line.strip() for line in first_lines(file))
    for kind in FORMATS:
        if isinstance(kind.signature, re.Pattern):
            is_binary = isinstance(kind.signature.pattern, bytes)
            if kind.signature.match(start) if is_binary else kind.signature.search(text):
                return kind
        elif kind.signature and kind.signature(file, text):
            return kind
    is_text = "\0" not in text and not start.startswith(b"PK\3\4")
    named = (kind for kind in FORMATS if file.suffix in kind.suffixes.split())
    return next((kind for kind in named if kind.is_plain or not is_text), None)
