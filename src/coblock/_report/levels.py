"""The levels of a side's tree that are described, as sets of its finest communities there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._fit.fit import BlockFit, Fit

MOST_SHOWN = 64
"""The most communities of one level that a page shows."""


class Levels(NamedTuple):
    """Each community at each level is a set of *atoms*, the finest that are described."""

    atoms: HostArray  # (n,): each node's
    numbers: dict[int, HostArray]  # for each level, by its K: each atom's community there
    fitted: int  # the K of the fit

    @classmethod
    def of(cls, fit: Fit, side: Side) -> Levels:
        labels, k = fit.labels.on(side), fit.on(side).n_found
        if k > MOST_SHOWN or not isinstance(fit, BlockFit):
            used = np.flatnonzero(np.bincount(labels))
            return cls(np.searchsorted(used, labels), {k: used}, k)
        n_atoms = min(len(fit.on(side).tree) + 1, MOST_SHOWN)
        of_leaves = {level: fit.on(side).leaves_at(level) for level in range(1, n_atoms + 1)}
        # One leaf of each atom, and each leaf's atom.
        _, leaves, atoms = np.unique(of_leaves[n_atoms], return_index=True, return_inverse=True)
        numbers = {level: z[leaves] for level, z in of_leaves.items() if level >= min(k, 2)}
        return cls(atoms[fit.on(side).fine_labels], numbers, k)

    @property
    def n_atoms(self) -> int:
        return len(self.numbers[self.fitted])

    def communities(self) -> dict[tuple[int, ...], dict[int, int]]:
        """Each distinct set of atoms, with its numbers by level. The fitted ones come first."""
        found = dict[tuple[int, ...], dict[int, int]]()
        for level in sorted(self.numbers, key=lambda level: level != self.fitted):
            for number in np.unique(self.numbers[level]).tolist():
                atoms = tuple(np.flatnonzero(self.numbers[level] == number).tolist())
                found.setdefault(atoms, {})[level] = number
        return found
