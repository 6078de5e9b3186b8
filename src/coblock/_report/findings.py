"""All that a summary says of a fit. Each part is worked out when it is first needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._base.types import HostArray, Pair, Side
from coblock._check.layers import layer_groups
from coblock._fit.fit import Check, Fit, LayerGroups
from coblock._network.network import Network, has_one_mode
from coblock._read.nodes.attributes import NodeTable
from coblock._report.cards import Card, Portraits
from coblock._report.changes import Change, changes_of
from coblock._report.levels import Levels
from coblock._report.wording import sides_shown


@dataclass(frozen=True, eq=False)
class Findings:
    network: Network
    fit: Fit
    tables: Pair[NodeTable]
    judge: Callable[[], tuple[Check | None, dict[str, Any]]]  # the check, and `quality_of`
    notes: Sequence[str]
    warnings: Sequence[str]
    has_folder: bool = False  # the report lies beside the other files of `fit -o`

    @cached_property
    def _judgement(self) -> tuple[Check | None, dict[str, Any]]:
        return self.judge()

    @property
    def check(self) -> Check | None:
        return self._judgement[0]

    @property
    def quality(self) -> dict[str, Any]:
        return self._judgement[1]

    @cached_property
    def sides(self) -> list[Side]:
        return sides_shown(self.network, self.fit)

    @cached_property
    def levels(self) -> Pair[Levels]:
        return Pair.by_side(lambda side: Levels.of(self.fit, side))

    @cached_property
    def names(self) -> Pair[HostArray]:
        """The nodes' names as they are shown."""
        return Pair.by_side(
            lambda side: _shown(self._tables.on(side).names, self.fit.on(side).names)
        )

    @cached_property
    def portraits(self) -> dict[Side, Portraits]:
        about = self.levels, self.names, self._tables.map(lambda table: table.attributes)
        return {side: Portraits(self.network, self.fit, side, *about) for side in self.sides}

    def cards(self, side: Side) -> dict[int, Card]:
        """The fitted communities by number. A side that is not shown has those of the other."""
        return self.portraits.get(side, self.portraits[Side.ROWS]).fitted

    def stability(self, side: Side, number: int) -> float:
        if (check := self.check) is None:
            return np.nan
        return Pair(check.row_community_stability, check.column_community_stability).on(side)[
            number
        ]

    @cached_property
    def changes(self) -> dict[Side, list[Change]]:
        sides = (side for side in self.sides if self.fit.on(side).earlier is not None)
        return {side: changes_of(self.fit.on(side)) for side in sides}

    @cached_property
    def layer_groups(self) -> LayerGroups:
        return self.fit.layer_groups or layer_groups(self.network, self.fit)

    @cached_property
    def _tables(self) -> Pair[NodeTable]:
        """In a graph, either side's table describes both."""
        if not has_one_mode(self.network):
            return self.tables
        return Pair(*[self.tables.rows.over(self.tables.columns)] * 2)


def _shown(names: HostArray | None, ids: HostArray) -> HostArray:
    """The names, with the id for a node that has none, and after a name that several have."""
    if names is None:
        return ids
    codes = pa.array(names).dictionary_encode().indices.fill_null(-1).to_numpy() + 1
    shown = names.copy()
    for at in np.flatnonzero((codes == 0) | (np.bincount(codes)[codes] > 1)).tolist():
        shown[at] = f"{names[at]} ({ids[at]})" if names[at] else str(ids[at])
    return shown
