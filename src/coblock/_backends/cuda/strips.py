"""Groups on a device as the kernels see them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.cuda.device import Device, count_vectors
from coblock._backends.cuda.tall import Rows
from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, offsets
from coblock._base.types import Array

PIECE = 256  # edges that one thread adds up, as in gather.cu
ANY_SIZE = range(1, 2**31)


class Scaling(NamedTuple):
    """A group's total counts `numerators[layer] / (Σ w + offsets[layer])`, if its size is among
    `sizes`, and else 0. A table that is None is left out.
    """

    sizes: range = ANY_SIZE
    numerators: Array | None = None
    offsets: Array | None = None


UNSCALED = Scaling()


class Strip:
    """Groups, and the small table in which a thread finds its own. Making it touches no edge."""

    def __init__(self, device: Device, groups: Groups) -> None:
        self.device = device
        self.groups = groups
        sizes, counts = groups.runs[:, SIZE], groups.runs[:, COUNT]
        tasks = -(-sizes // PIECE) * counts
        first_tasks = offsets(tasks)
        first_pieces = offsets(np.where(sizes > PIECE, tasks, 0))
        self._n_tasks = int(first_tasks[-1])
        self._n_pieces = int(first_pieces[-1])
        firsts = groups.edge_offsets, groups.group_offsets, first_tasks, first_pieces
        table = np.column_stack([*(first[:-1] for first in firsts), sizes, groups.runs[:, LAYER]])
        self.runs = device.asarray(table), len(table)  # `Run` in common.cu, and their number
        self.longest = int(sizes.max(initial=1))
        self.weight_type = np.float32 if groups.weights is None else groups.weights.dtype

    @cached_property
    def rows(self) -> Rows:
        """Of a block with a row for each group."""
        return Rows(self.device, self.groups.runs[:, LAYER], self.groups.runs[:, COUNT])

    def each_edge(self, name: str, *dtypes: Any, steps: int = 16) -> Callable[..., None]:
        """A kernel of edges.cu, which has yet to get its arguments after the table of runs."""
        job = self.device.kernels.job(name, *dtypes, n_threads=self.groups.n_edges, steps=steps)
        return partial(job, *self.runs)

    def gather(
        self,
        block: Array | None,
        out: Array,
        targets: Array | None,
        scaling: Scaling = UNSCALED,
        *,
        power: int = 1,
        adds: bool = False,
    ) -> None:
        """out[targets[group]] = Σ w ** power · block[member], or 1 without a block; then scaled.

        Rows are whole vectors. With `adds`, that is added to `out`.
        """
        xp, kernels, groups, dtype = self.device.xp, self.device.kernels, self.groups, out.dtype
        n_vectors = count_vectors(out.shape[1], dtype)
        pieces = strengths = None
        if self._n_pieces:
            pieces = xp.empty((self._n_pieces, out.shape[1]), dtype=dtype)
            strengths = xp.empty(self._n_pieces, dtype=dtype)
        edges = groups.members, groups.weights, power, scaling.sizes[0], scaling.sizes[-1]
        result = n_vectors, targets, scaling.numerators, scaling.offsets, adds, out
        n_threads, steps = self._n_tasks * n_vectors, min(self.longest, PIECE)
        gather = kernels.job("gather", dtype, self.weight_type, n_threads=n_threads, steps=steps)
        gather(*self.runs, *edges, block, *result, pieces, strengths)
        add = kernels.job("add_pieces", dtype, n_threads=self._n_pieces * n_vectors, steps=1)
        add(*self.runs, pieces, strengths, *result)

    def rescaled(self, factors: Array, powers: Array | None, layers: Array | None = None) -> Array:
        """New weights, as in `Recast`. Where members stand for groups, `layers` has theirs."""
        groups = self.groups
        out = self.device.xp.empty(groups.n_edges, dtype=np.float32)
        rescale = self.each_edge("rescale", self.weight_type)
        rescale(groups.members, groups.weights, layers, factors, powers, out)
        return out
