"""The files of `--known` and of attributes, read into the arguments of a fit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coblock._backends import host_backend
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._network.derived import with_nodes
from coblock._network.edges.local import InMemory
from coblock._network.names import positions_among
from coblock._network.network import Network, edges_of, has_shared_nodes, node_names
from coblock._read.context import ReadContext
from coblock._read.nodes.attributes import NodeTable, check_tables
from coblock._read.nodes.columns import is_ordered
from coblock._read.nodes.files import read_attributes, read_labels
from coblock._read.nodes.known import UNKNOWN
from coblock._read.options import Options
from coblock._read.tables.notation import is_missing


class Given(NamedTuple):
    network: Network  # with notes on the files, and the nodes that only attributes name
    known: Pair[dict[str, int | str]]
    tables: Pair[NodeTable]


def read_given(
    network: Network,
    known: str | None,
    attributes: Pair[str | None],
    options: Mapping[str, Any],
    backend: str,
) -> Given:
    labels = Pair({}, {}) if known is None else _known(known, _context(options, backend))
    network, tables = read_tables(network, attributes, options, backend)
    return Given(network, labels, check_tables(tables, network))


def read_descriptions(
    network: Network, paths: Pair[str | None], options: Mapping[str, Any], backend: str
) -> Pair[NodeTable]:
    """Read attributes that only describe the nodes. They add none to the network."""

    def table(side: Side) -> pa.Table | None:
        path = paths.on(side)
        return (
            None
            if path is None
            else read_attributes(path, network, side, _context(options, backend))
        )

    return check_tables(Pair.by_side(table), network, is_description=True)


def read_tables(
    network: Network, paths: Pair[str | None], options: Mapping[str, Any], backend: str
) -> tuple[Network, Pair[pa.Table | None]]:
    """Read the attributes.

    Also return the network with notes on them, and with their extra nodes.
    """
    notes, tables = list[str](), {}
    for side, path in paths.items():
        if path is not None:
            tables[side] = read_attributes(path, network, side, _context(options, backend))
            notes.append(f"{path!r}: {_described(tables[side], side)}.")
            network = _with_all_of(tables[side]["node"], network, side, notes)
    return replace(network, notes=(*network.notes, *notes)), Pair.by_side(tables.get)


def _context(options: Mapping[str, Any], backend: str) -> ReadContext:
    """Only the encoding and the decimal mark of the network's options apply to these files."""
    return ReadContext(
        Options(encoding=options["encoding"], decimal=options["decimal"]), host_backend(backend)
    )


def _known(path: str, context: ReadContext) -> Pair[dict[str, int | str]]:
    found = read_labels(path, Side.ROWS.singular, context)
    if not found:
        raise ValueError(
            f"{path} has no labels. Give some nodes a community, or leave out --known."
        )
    return Pair.by_side(lambda side: _typed(found.get(side.singular, {})))


def _typed(given: dict[str, str]) -> dict[str, int | str]:
    """A file's labels by node, as numbers if all are, and otherwise as words."""
    labels = set(given.values())
    gaps = {label for label in labels if is_missing(label) or label in ("-1", "-1.0")}
    meanings: dict[str, int | str]
    if all(re.fullmatch(r"[0-9]{1,9}([.,]0+)?", label) for label in labels - gaps):
        meanings = {label: int(re.split("[.,]", label)[0]) for label in labels - gaps}
    else:
        has_codes = any(re.fullmatch("[A-Z]{2}", label) for label in labels - gaps)
        gaps -= {"none", "None", *["NA"] * has_codes}  # among words, these may be meant
        meanings = {label: label for label in labels - gaps}
    return {node: meanings.get(label, UNKNOWN) for node, label in given.items()}


def _described(table: pa.Table, side: Side) -> str:
    kinds = dict[str, list[str]]()
    for field in list(table.schema)[1:]:
        kinds.setdefault("numbers" if is_ordered(field.type) else "categories", []).append(
            field.name
        )
    parts = " and ".join(f"{kind} in {listed(names, 6)}" for kind, names in kinds.items())
    return f"attributes of {counted(len(table), side.singular)}, with {parts}"


def _with_all_of(names: pa.ChunkedArray, network: Network, side: Side, notes: list[str]) -> Network:
    """Add the nodes that only the attributes name, as an edge file cannot. A store cannot grow."""
    is_new = positions_among(names, node_names(network).on(side)) < 0
    if is_new.all() or not is_new.any() or not isinstance(edges_of(network), InMemory):
        return network
    new: HostArray = np.array(names.filter(is_new).unique().to_pylist(), object)
    notes.append(
        f"Added {counted(len(new), side.singular)} with attributes and no edges: {listed(new, 3)}."
    )
    added = Pair(new, new)
    return with_nodes(
        network, added if has_shared_nodes(network) else added.with_(side.other, new[:0])
    )
