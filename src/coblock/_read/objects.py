"""A network from whatever is passed in place of one: matrices, tables of edges or graphs."""

from typing import Any

from coblock._network.frames import by_name, has_frames, is_frame
from coblock._network.network import Network


def as_network(value: Any, backend: str) -> Network:
    if isinstance(value, Network):
        return value
    items = [item for _, item in by_name(value)]
    has_graph = any(hasattr(item, "is_directed") for item in items)
    if has_graph or has_frames(value):
        from coblock._read.formats.frames import fit_takes_as_edges  # arrays need no readers
        from coblock._read.read import read

        if has_graph or any(map(fit_takes_as_edges, filter(is_frame, items))):
            return read(value, backend=backend)
    return Network.from_layers(value, backend=backend)
