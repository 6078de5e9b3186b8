"""A network from whatever is passed in place of one: matrices, tables of edges or graphs."""

from collections.abc import Mapping
from typing import Any

from coblock._network.frames import by_name, has_frames, is_anndata, is_frame, is_grouped, labels_of
from coblock._network.matrices import warn_if_edge_index
from coblock._network.network import Network


def as_network(value: Any, backend: str, like: Mapping[str, Any] | None = None) -> Network:
    """`like` has the options that a fitted table was read with, for tables with its columns."""
    if isinstance(value, Network):
        return value
    items = [item for _, item in by_name(value)]
    has_object = any(
        hasattr(item, "is_directed") or is_anndata(item) or is_grouped(item) for item in items
    )
    if has_object or has_frames(value):
        from coblock._read.formats.frames import fit_takes_as_edges  # arrays need no readers
        from coblock._read.read import read

        options = _options_for(items, like or {})
        if has_object or options or any(map(fit_takes_as_edges, filter(is_frame, items))):
            return read(value, **options, backend=backend)
    else:
        warn_if_edge_index(value)
    return Network.from_layers(value, backend=backend)


def _options_for(tables: list[Any], like: Mapping[str, Any]) -> dict[str, Any]:
    """The fitted options, without a layer or weight that the tables lack; none without the ends."""
    if not like or not all(map(is_frame, tables)):
        return {}
    shared = {""}.union(set.intersection(*(set(map(str, labels_of(table))) for table in tables)))

    def has(role: str) -> bool:
        names = like.get(role, [])
        return shared.issuperset([names] if isinstance(names, str) else names)

    if not (has("row") and has("column")):
        return {}
    idle = ["layer", "every", "day_first"] * (not has("layer"))
    idle += ["weight", "signed"] * (not has("weight"))
    return {name: value for name, value in like.items() if name not in idle}
