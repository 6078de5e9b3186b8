"""What became of the communities of the model that a warm start began from.

This goes by the nodes that both fits have, and not by the communities' numbers. An earlier
community and a present one are *linked* if either holds most of the other, or each is the other's
largest part.
"""

from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray
from coblock._fit.fit import SideFit

_TURNOVER = 0.25  # of the side's share of lasting nodes, under which a community is gone, or new
_STEADY = 0.1  # the change of size, as a share, up to which a community neither grew nor shrank


class Change(NamedTuple):
    community: int
    change: str
    earlier: list[int]  # the communities that it stems from
    size_before: int  # theirs together
    size: int
    came: HostArray  # the nodes that moved in from another community
    went: HostArray  # and those that moved out


def changes_of(side: SideFit) -> list[Change]:
    """A change for each present community, and for each that ended; none if all nodes are new."""
    assert side.earlier is not None
    before, after, old_sizes = side.earlier.labels, side.labels, side.earlier.sizes
    if not len(nodes := np.flatnonzero((before >= 0) & ~side.isolated)):
        return []
    sizes = np.bincount(after[~side.isolated], minlength=side.n_clusters)
    overlaps = np.zeros((len(old_sizes), len(sizes)))
    np.add.at(overlaps, (before[nodes], after[nodes]), 1)
    links = _links(overlaps, old_sizes, sizes)
    movers = nodes[~links[before[nodes], after[nodes]]]

    def change(number: int, kind: str, sources: list[int], size: int) -> Change:
        came = movers[(after[movers] == number) & (size > 0)]
        went = movers[np.isin(before[movers], sources)]
        return Change(number, kind, sources, int(old_sizes[sources].sum()), size, came, went)

    found = []
    for number in np.flatnonzero(sizes).tolist():
        sources, size = np.flatnonzero(links[:, number]).tolist(), int(sizes[number])
        if len(sources) != 1:
            kind = "merged" if sources else "appeared"
        elif links[sources].sum() > 1:
            kind = "split"
        else:
            growth = size / old_sizes[sources[0]] - 1
            kind = "steady" if abs(growth) <= _STEADY else "grew" if growth > 0 else "shrank"
        found.append(change(number, kind, sources, size))
    ended = np.flatnonzero((old_sizes > 0) & ~links.any(1)).tolist()
    return found + [change(number, "ended", [number], 0) for number in ended]


def _links(overlaps: HostArray, old_sizes: HostArray, sizes: HostArray) -> HostArray:
    lasting, inherited = overlaps.sum(1, keepdims=True), overlaps.sum(0)
    is_largest = (overlaps == overlaps.max(1, keepdims=True)) & (overlaps == overlaps.max(0))
    links = (2 * overlaps > lasting) | (2 * overlaps > inherited) | is_largest
    lasts = lasting > _TURNOVER * old_sizes[:, None] * overlaps.sum() / old_sizes.sum()
    is_old = inherited > _TURNOVER * sizes * overlaps.sum() / sizes.sum()
    return links & lasts & is_old
