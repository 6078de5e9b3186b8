"""Matching the lines of a user's table, or known labels, with a network's nodes."""

from typing import Any, NamedTuple

import numpy as np

from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Side
from coblock._network.names import positions_among
from coblock._network.network import Network, given_names, node_names, read_options_of, titles_of


class LineNames(NamedTuple):
    """The names of a table's lines."""

    values: Any
    are_explicit: bool = True  # or else they are an index, which may be just left over

    @staticmethod
    def of_index(index: Any) -> "LineNames":
        return LineNames(index, are_explicit=index.dtype.kind not in "iu")


def titles_for(network: Network, side: Side) -> list[str]:
    """What a table may call its column of a side's names: what the table of edges called it."""
    sides = [side, side.other] if network.directed else [side]
    options, titles = read_options_of(network), titles_of(network)
    return [options.get(end.singular, titles.on(end)) for end in sides]


def lines_of(
    argument: str,
    ids: LineNames | None,
    n_lines: int,
    network: Network,
    side: Side,
    *,
    may_have_others: bool = False,
) -> HostArray:
    """For each node of a side, its line of a table or −1: by name, or else by position."""
    names = node_names(network).on(side)
    is_named = given_names(network).sides.on(side) is not None
    if ids is not None:
        places = positions_among(ids.values, names)
        if _is_by_name(ids, places, len(names), is_named):
            return _by_name(argument, ids, places, names, side, may_have_others)
    if n_lines != len(names):
        raise ValueError(
            f"{argument} has {counted(n_lines, 'line')}, but the network has "
            f"{counted(len(names), side.singular)} ({listed(names, 3)}). Give a line for each, in "
            "that order, or index the lines by those names."
        )
    return np.arange(n_lines)


def _is_by_name(ids: LineNames, places: HostArray, n_nodes: int, is_named: bool) -> bool:
    """True if lines go by name.

    With one line per node, an index that fits only in part may be stale.
    """
    n_found = int((places >= 0).sum())
    if len(places) != n_nodes or n_found == n_nodes:
        return ids.are_explicit or n_found > 0
    is_plain = np.array_equal(ids.values, np.arange(n_nodes))
    return is_named and (ids.are_explicit or (n_found > 0 and not is_plain))


def _by_name(
    argument: str,
    ids: LineNames,
    places: HostArray,
    names: HostArray,
    side: Side,
    may_have_others: bool,
) -> HostArray:
    given, is_found = np.asarray(ids.values, object), places >= 0
    if not is_found.any():
        raise ValueError(
            f"None of the names in {argument} ({listed(given, 3)}) is among the {side} "
            f"({listed(names, 3)}). They are matched by name; an array goes by position."
        )
    lines = np.full(len(names), -1)
    lines[places[is_found]] = np.flatnonzero(is_found)
    if (is_repeat := is_found & (lines[places] != np.arange(len(places)))).any():
        raise ValueError(f"{argument} has {listed(given[is_repeat], 1)} more than once. Keep one.")
    if not (is_found.all() or may_have_others):
        warn(
            f"Left out {counted(int((~is_found).sum()), 'name')} in {argument} that no "
            f"{side.singular} has: {listed(given[~is_found], 3)}."
        )
    return lines
