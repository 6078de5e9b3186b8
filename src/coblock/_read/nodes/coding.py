"""The levels that a fit cut attributes into, applied to those of other nodes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray
from coblock._read.nodes.attributes import Attributes, as_numbers
from coblock._read.nodes.columns import Column, as_category, gaps_of, is_text, without_open_ends

UNSEEN = -1
"""The level of a category, or of a gap, that the fit did not meet."""


@dataclass(frozen=True, eq=False)
class AttributeCoding:
    """The fitted levels. Each array has one entry for each of `Attributes.levels`."""

    owners: HostArray
    names: HostArray
    categories: HostArray
    spans: HostArray

    @classmethod
    def of(cls, attributes: Attributes) -> AttributeCoding:
        names, _, categories, spans = zip(*attributes.levels, strict=True)
        texts = np.array(names, object), np.array(categories, object)
        return cls(attributes.all_owners, *texts, np.array(spans, float))

    def totals(self, columns: Iterable[Column], values: HostArray, n_nodes: int) -> HostArray:
        """(n, K): the (levels, K) `values` of each node's levels, added up."""
        values = np.vstack([values, np.zeros(values.shape[1])])  # for UNSEEN
        found, of_zeros = np.zeros((n_nodes, values.shape[1])), np.zeros(values.shape[1])
        for column, levels in self._matched(columns):
            by_node = values[self._levels_of(column.values, levels)]
            if column.nodes is None:
                found += by_node
            else:
                [of_zero] = values[self._levels_of(pa.chunked_array([[0]]), levels)]
                found[column.nodes] += by_node - of_zero
                of_zeros += of_zero
        return found + of_zeros

    def _matched(self, columns: Iterable[Column]) -> Iterator[tuple[Column, HostArray]]:
        """The columns that the fit had, by name, each with its levels."""
        waiting, others, is_any = defaultdict[str, list[HostArray]](list), [], False
        order = np.argsort(self.owners, kind="stable")
        for levels in np.split(order, np.bincount(self.owners).cumsum()[:-1]):
            waiting[self.names[levels[0]]].append(levels)
        for column in columns:
            if waiting[column.name]:
                is_any = True
                yield column, waiting[column.name].pop(0)
            else:
                others.append(column.name)
        missing = [name for name, levels in waiting.items() if levels]
        if not is_any:
            raise ValueError(
                f"None of the new attributes ({listed(others, 3)}) is among the fitted ones "
                f"({listed(missing, 3)}). They are matched by name, or an array's by position."
            )
        if missing:
            warn(f"The new nodes lack {counted(len(missing), 'attribute')}: {listed(missing, 3)}.")

    def _levels_of(self, column: pa.ChunkedArray, levels: HostArray) -> HostArray:
        """Each value's level. A number gets the level whose range is nearest."""
        bins = levels[~np.isnan(self.spans[levels, 0])]
        categories = levels[np.not_equal(self.categories[levels], np.array(None))]
        gaps = np.setdiff1d(levels, np.append(bins, categories))
        found = np.full(len(column), gaps[0] if len(gaps) else UNSEEN)
        present = column.filter(is_present := ~gaps_of(column))
        if len(bins):
            bins = bins[np.argsort(self.spans[bins, 0])]
            borders = self.spans[bins[:-1], 1] / 2 + self.spans[bins[1:], 0] / 2
            found[is_present] = bins[np.searchsorted(borders, self._numbers(present, bins[0]))]
        else:
            by_text = dict(zip(self.categories[categories], categories, strict=True))
            distinct = present.unique()
            known = np.array(
                [by_text.get(as_category(x), UNSEEN) for x in distinct.to_pylist()], int
            )
            found[is_present] = known[pc.index_in(present, distinct).to_numpy()]
        return found

    def _numbers(self, column: pa.ChunkedArray, level: int) -> HostArray:
        try:
            numbers = without_open_ends(column) if is_text(column.type) else column
            return as_numbers(numbers.to_numpy())
        except (TypeError, ValueError):
            raise ValueError(
                f"The attribute {self.names[level]!r} held numbers or times in the fit, but now "
                f"has {listed(column.unique().to_pylist(), 3)}. Give it as it was given then."
            ) from None
