"""The levels of a side's tree that a report has, and the communities that they are made of."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._estimators.base import fitted
from coblock._estimators.coblock.estimator import leaves_at

MOST_SHOWN = 64  # communities at one level


class Levels(NamedTuple):
    """Every community at every level is a set of *atoms*, the finest ones that are shown."""

    atoms: HostArray  # (n,): each node's
    numbers: dict[int, HostArray]  # for each level, by its K: each atom's community there
    fitted: int  # the K of the fit

    @classmethod
    def of(cls, model: Any, side: Side) -> Levels:
        labels = fitted(model, side, "labels")
        k = int(labels.max()) + 1
        if k > MOST_SHOWN or not hasattr(model, "row_tree_"):
            return cls(labels.clip(max=MOST_SHOWN), {k: np.arange(min(k, MOST_SHOWN + 1))}, k)
        n_atoms = min(len(fitted(model, side, "tree")) + 1, MOST_SHOWN)
        of_leaves = {level: leaves_at(model, side, level) for level in range(1, n_atoms + 1)}
        leaves = np.unique(of_leaves[n_atoms], return_index=True)[1]  # one of each atom
        numbers = {level: own[leaves] for level, own in of_leaves.items() if level >= min(k, 2)}
        return cls(of_leaves[n_atoms][fitted(model, side, "fine_labels")], numbers, k)

    def communities(self) -> dict[tuple[int, ...], dict[int, int]]:
        """Each distinct set of atoms, with its number at the levels that have it."""
        found = dict[tuple[int, ...], dict[int, int]]()
        for level in sorted(self.numbers, key=lambda level: level != self.fitted):
            for number in range(min(level, MOST_SHOWN)):
                atoms = tuple(np.flatnonzero(self.numbers[level] == number).tolist())
                found.setdefault(atoms, {})[level] = number
        return found
