"""Labels that are known."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coblock._backends import host_backend
from coblock._base.messages import listed
from coblock._base.types import HostArray, Side
from coblock._network.network import Network
from coblock._read.nodes.matching import Ids, lines_of

UNKNOWN = -1


def check_known(given: Any, network: Network, side: Side) -> HostArray | None:
    """A label for each node of a side, or None if none is known."""
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    argument, ids = f"known_{side}", None
    if isinstance(given, Mapping):
        ids = Ids(list(given))
        given = list(given.values())
    elif hasattr(given, "iloc"):
        ids = Ids.of_index(given.index)
        given = (
            given.astype(object).where(given.notna(), UNKNOWN).tolist()
            if given.ndim == 1
            else given
        )
    labels = _whole_numbers(argument, host_backend("numpy").asarray(given))
    known = np.append(labels, UNKNOWN)[lines_of(argument, ids, len(labels), network, side)]
    return known if known.max() > UNKNOWN else None


def _whole_numbers(argument: str, labels: HostArray) -> HostArray:
    if labels.ndim != 1:
        raise ValueError(
            f"{argument} must be one label for each node, or a mapping by name, but has shape "
            f"{labels.shape}."
        )
    is_bad = np.ones(len(labels), bool)
    if labels.dtype.kind in "iuf":
        labels = np.where(np.isnan(labels), UNKNOWN, labels.astype(float))
        is_bad = (labels < UNKNOWN) | (labels >= 2**31) | (labels != labels.round())
    if is_bad.any():
        raise ValueError(
            f"{argument} must hold the numbers of communities, from 0, or −1 for unknown, but has "
            f"{listed(labels[is_bad][:1])}. pandas.factorize numbers other labels in that way."
        )
    return labels.astype(np.int64)
