"""Known labels, given as numbers or as words, in the order of a network's nodes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from coblock._backends import off_device
from coblock._base.messages import listed
from coblock._base.types import HostArray, Pair, Side
from coblock._network.names import as_ids, encode, positions_among
from coblock._network.network import Network, has_shared_nodes
from coblock._read.nodes.matching import LineNames, lines_of

UNKNOWN = -1

_GAPS = None, UNKNOWN, str(UNKNOWN), ""  # among words


class KnownLabels(NamedTuple):
    numbers: HostArray | None = None  # (n,): each node's, or −1; None if no label is known
    classes: HostArray | None = None  # the word for each number, if words were given


def check_known(given: Pair[Any], network: Network) -> Pair[KnownLabels]:
    """Words are numbered in natural order, and alike on both sides if those share their nodes."""
    found = Pair.by_side(lambda side: _by_node(given.on(side), network, side))
    words = found.map(lambda labels: set(labels) - {None} if labels.dtype == object else set())

    def numbered(side: Side) -> KnownLabels:
        labels, classes = found.on(side), None
        if words.on(side):
            others = words.on(side.other) if has_shared_nodes(network) else set()
            classes = in_natural_order(words.on(side) | others)
            labels = positions_among(labels, classes).astype(np.int64)
        is_any = labels.dtype != object and (labels > UNKNOWN).any()
        return KnownLabels(labels, classes) if is_any else KnownLabels()

    return Pair.by_side(numbered)


def in_natural_order(words: Iterable[str]) -> HostArray:
    return encode([as_ids("The labels", list(words))]).names


def _by_node(given: Any, network: Network, side: Side) -> HostArray:
    """Each node's label: whole numbers with −1 for unknown, or else words with None."""
    if given is None or (isinstance(given, Mapping) and not given):
        return np.zeros(0, np.int64)
    argument, ids = f"known_{side}", None
    if isinstance(given, Mapping):
        ids, given = LineNames(list(given)), list(given.values())
    elif hasattr(given, "iloc"):
        ids = LineNames.of_index(given.index)
        if given.ndim == 1:
            given = given.astype(object).where(given.notna(), UNKNOWN).tolist()
    # NumPy would turn the gaps among words into words.
    labels = np.asarray(off_device(given), object if isinstance(given, list | tuple) else None)
    if labels.ndim != 1:
        raise ValueError(
            f"{argument} must be one label for each node, or a mapping by name, but has shape "
            f"{labels.shape}."
        )
    lines = lines_of(argument, ids, len(labels), network, side)
    if labels.dtype.kind in "OUT":
        values = [None if label != label or label in _GAPS else label for label in labels.tolist()]
        if all(isinstance(label, str | None) for label in values):
            return np.array([*values, None], object)[lines]
        if words := [label for label in values if isinstance(label, str)]:
            raise ValueError(
                f"{argument} mixes numbers with words such as {listed(words[:1])}. Give one kind, "
                "and None for unknown."
            )
        labels = np.array([UNKNOWN if label is None else label for label in values])
    return np.append(_whole_numbers(argument, labels), UNKNOWN)[lines]


def _whole_numbers(argument: str, labels: HostArray) -> HostArray:
    is_bad = np.ones(len(labels), bool)
    if labels.dtype.kind in "iuf":
        labels = np.where(np.isnan(labels), UNKNOWN, labels.astype(float))
        is_bad = (labels < UNKNOWN) | (labels >= 2**31) | (labels != labels.round())
    if is_bad.any():
        raise ValueError(
            f"{argument} must hold words, or the numbers of communities from 0, with −1 for "
            f"unknown, but has {listed(labels[is_bad][:1])}."
        )
    return labels.astype(np.int64)
