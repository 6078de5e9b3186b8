"""`--known` and the files of attributes, as arguments of `CoBlock`'s methods."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._cli.node_files import read_attributes, read_labels
from coblock._network.edges.memory import InMemory
from coblock._network.names import as_ids, encode, positions_among
from coblock._network.network import (
    Network,
    edges_of,
    has_shared_nodes,
    node_names,
    titles_of,
    with_nodes,
)
from coblock._read.nodes.attributes import Attributes, check_attributes, is_ordered
from coblock._read.nodes.known import UNKNOWN
from coblock._read.options import Options
from coblock._read.tables.notation import is_missing


class Given(NamedTuple):
    network: Network  # with notes on the files, and the nodes that only attributes name
    known: Pair[dict[str, int]]
    attributes: Pair[Attributes | None]

    @property
    def arguments(self) -> dict[str, Any]:
        known = {f"known_{side}": own for side, own in self.known.items()}
        return known | {f"{s.singular}_attributes": own for s, own in self.attributes.items()}


def read_side_information(
    network: Network, known: str | None, attributes: Pair[str | None], options: Options
) -> Given:
    notes = list[str]()
    labels: Pair[dict[str, int]] = Pair({}, {})
    if known is not None:
        labels = _known(known, options, has_shared_nodes(network), notes)
    network = replace(network, notes=(*network.notes, *notes))
    network, tables = read_tables(network, attributes, options)
    checked = Pair.by_side(lambda side: check_attributes(tables.on(side), network, side))
    return Given(network, labels, checked)


def read_tables(
    network: Network, paths: Pair[str | None], options: Options
) -> tuple[Network, Pair[pa.Table | None]]:
    """The attributes, and the network with notes on them and with the nodes that only they name."""
    notes, tables = list[str](), {}
    for side, path in paths.items():
        if path is not None:
            title, nodes = titles_of(network).on(side), node_names(network).on(side)
            tables[side] = read_attributes(path, title, nodes, options)
            notes.append(f"{path!r}: {_described(tables[side], side)}.")
            network = _with_all_of(tables[side]["node"], network, side, notes)
    return replace(network, notes=(*network.notes, *notes)), Pair.by_side(tables.get)


def _known(path: str, options: Options, is_shared: bool, notes: list[str]) -> Pair[dict[str, int]]:
    found = read_labels(path, Side.ROWS.singular, options)
    if not found:
        raise ValueError(
            f"{path} has no labels. Give some nodes a community, or leave out --known."
        )
    given = Pair.by_side(lambda side: found.get(side.singular, {}))

    def numbered(side: Side) -> dict[str, int]:
        labels = {*given.on(side).values(), *(given.on(side.other).values() if is_shared else ())}
        gaps = {own for own in labels if is_missing(own) or own in ("-1", "-1.0")}
        if all(re.fullmatch(r"[0-9]{1,9}([.,]0+)?", own) for own in labels - gaps):
            numbers = {own: int(re.split("[.,]", own)[0]) for own in labels - gaps}
        else:
            has_codes = any(re.fullmatch("[A-Z]{2}", own) for own in labels - gaps)
            gaps -= {"none", "None", *["NA"] * has_codes}  # among words, these may be meant
            names = encode([as_ids("The labels", list(labels - gaps))]).names
            numbers = {name: number for number, name in enumerate(names)}
            if given.on(side):
                key = ", ".join(f"{number} is {name[:60]!r}" for number, name in enumerate(names))
                notes.append(f"{path!r}: of the {side.singular} communities, {key}.")
        return {node: numbers.get(label, UNKNOWN) for node, label in given.on(side).items()}

    return Pair.by_side(numbered)


def _described(table: pa.Table, side: Side) -> str:
    kinds = dict[str, list[str]]()
    for field in list(table.schema)[1:]:
        kinds.setdefault("numbers" if is_ordered(field.type) else "categories", []).append(
            field.name
        )
    parts = " and ".join(f"{kind} in {listed(names, 6)}" for kind, names in kinds.items())
    return f"attributes of {counted(len(table), side.singular)}, with {parts}"


def _with_all_of(names: pa.ChunkedArray, network: Network, side: Side, notes: list[str]) -> Network:
    """A file of edges cannot name the nodes that have none. A store's nodes are settled."""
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
