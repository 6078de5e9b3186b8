"""A network from whatever is passed in place of one: matrices, tables of edges or graphs."""

from typing import Any

from coblock._base.messages import listed
from coblock._network.frames import as_pandas, by_name, is_frame, is_labelled_matrix
from coblock._network.network import Network

_SAMPLE = 1000  # rows
_WIDEST_EDGES = 16  # a wider frame of numbers is a matrix, though two words be "from" and "to"
_NARROW = 3  # columns, that are too few for a likely matrix
_IDS = 5  # distinct values, from which whole numbers may be ids


def as_network(value: Any, backend: str) -> Network:
    if isinstance(value, Network):
        return value
    items = (item for _, item in by_name(value))
    if any(hasattr(item, "is_directed") or (is_frame(item) and _has_edges(item)) for item in items):
        from coblock._read.read import read  # a matrix need not wait for the readers

        return read(value, backend=backend)
    return Network.from_layers(value, backend=backend)


def _has_edges(table: Any) -> bool:
    """Whether a table lists edges, rather than being a matrix."""
    from coblock._read.options import Options
    from coblock._read.tables.roles_by_name import is_header, is_usual_name

    head = table.slice(0, _SAMPLE) if hasattr(table, "column_names") else table.head(_SAMPLE)
    labels = [str(label) for label in getattr(head, "column_names", head.columns)]
    frame = as_pandas(head)
    has_names = frame.index.dtype.kind not in "iu"
    if not is_labelled_matrix(frame):
        return True
    if len(labels) > _WIDEST_EDGES or (has_names and frame is head):
        return False
    if is_header(labels, Options()):
        return True
    if has_names:  # from a first column of text, which may be one end of the edges
        return frame.index.has_duplicates or len(labels) <= _NARROW
    n_ids = sum(own.dtype.kind in "iu" and own.nunique() >= _IDS for _, own in frame.items())
    is_narrow = len(labels) <= _NARROW * (1 + any(map(is_usual_name, labels)))
    if n_ids >= 2 and is_narrow:
        raise ValueError(
            f"A frame with the columns {listed(labels)} may be a table of edges, or a matrix. Pass "
            "coblock.read(frame, row=..., column=...) for edges, or "
            "coblock.Network.from_layers(frame) for a matrix."
        )
    return False
