"""Matrix Market files."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import scipy

from coblock._read.arrays import matrix_piece
from coblock._read.files.decoding import blocks, first_lines, lines
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.formats.delimited import read_delimited
from coblock._read.options import flag
from coblock._read.pieces import Piece

SIGNATURE = re.compile(r"\A%%?matrixmarket", re.IGNORECASE)
_POWER = re.compile(rb"(?<!\S)[1-9]e\+0[5-9](?!\S)")


def read_matrix_market(file: File, layer: str) -> Iterator[Piece]:
    if not SIGNATURE.match("".join(first_lines(file)[:1])):
        _check_bare(file)
        yield from read_delimited(file, layer, one_layer=True)  # bare "i j w" lines
        return
    content = b"".join(block.data for block in blocks(file)).lstrip()
    content = b"%%MatrixMarket" + content.lstrip(b"%")[len("MatrixMarket") :]
    if b"e+" in content:  # R writes 100000 as 1e+05, which SciPy would read as the integer 1
        content = _POWER.sub(lambda found: b"%d" % float(found[0]), content)
    with parsing(file, "Matrix Market"):
        n_rows, n_columns, n_entries, _, field, symmetry = scipy.io.mminfo(io.BytesIO(content))
    file.context.check_declared(file.name, n_rows, n_columns)
    if n_entries > 2 * len(content):
        raise ReadError(f"{file.name} declares {n_entries:,} entries, but is cut short of them.")
    with parsing(file, "Matrix Market"):
        as_real = re.sub(rb"(?i)\A(.*) integer ", rb"\1 real ", content, count=1)
        matrix = scipy.io.mmread(io.BytesIO(as_real), spmatrix=False)
    file.remark(f"a Matrix Market file ({field}, {symmetry}).")
    piece = matrix_piece(file, matrix, layer, first=1)
    is_symmetric = symmetry == "symmetric"
    weights = None if field == "pattern" else piece.weights
    yield replace(piece, weights=weights, directed=is_symmetric or None, is_mirrored=is_symmetric)


def _check_bare(file: File) -> None:
    """Refuse a file whose first line gives sizes, as if its Matrix Market banner were missing."""
    entries = (line for line in lines(file) if not line.text.startswith("%"))
    first = next(entries, None)
    sizes = first and re.fullmatch(r"[0-9]+\s+[0-9]+\s+([0-9]{1,18})", first.text)
    if not first or not sizes or file.options.format or file.options.named_columns:
        return
    widths = Counter(len(line.text.split()) for line in islice(entries, int(sizes[1]) + 1))
    if widths.total() == int(sizes[1]) > 0:
        as_edge = f" If the line is an edge, say so with {flag('format', 'edges')}." * (3 in widths)
        raise file.fault(
            first.number,
            "this is the size line of Matrix Market, but the %%MatrixMarket banner is missing. Put "
            "'%%MatrixMarket matrix coordinate real general' above it, with 'pattern' for 'real' "
            "if entries have no values, and 'symmetric' for 'general' if each is listed once."
            + as_edge,
        )
