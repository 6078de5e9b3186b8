"""What the algorithms may ask of a back end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np
from array_api_compat import is_cupy_array

from coblock._backends import grouping
from coblock._groups import Groups
from coblock._types import Array, HostArray

if TYPE_CHECKING:
    from coblock._tiles import Tiles

T = TypeVar("T")
R = TypeVar("R")

LEAST_LOG_ODDS = -30.0


def on_device(matrix: Any) -> bool:
    """Whether a dense or sparse matrix is CuPy's."""
    return is_cupy_array(
        matrix.data if hasattr(matrix, "nnz") and hasattr(matrix, "data") else matrix
    )


class Sums(Protocol):
    """Sums over a set of groups. Each is additive, so shards can be worked on apart.

    Below, an edge has layer l, owner o, member m and weight w. Blocks are 2-D arrays of the back
    end, float32 or float64.
    """

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of layers, owners and members."""

    @property
    def runs(self) -> HostArray:
        """The table of runs, as in `Groups`."""

    def degrees(self, power: int, alone: bool) -> Array:
        """(n_members,) float64: Σ w ** power over the groups of one if `alone`, else the rest."""

    def gram(self) -> Array:
        """(n_members, n_members) float64: Σ w w' over the groups that two members share."""

    def gram_product(self, block: Array, damping: float | None) -> Array:
        """`gram() @ block`, never formed. With `damping`, a group counts 1 / (Σ w + damping)."""

    def scores(self, owner_block: Array, tables: Array) -> Array:
        """(n_members, b): Σ w · owner_block[o] @ tables[l], for tables of shape (L, a, b)."""

    def mass(self, owner_block: Array, member_block: Array) -> Array:
        """(L, a, b) float64: Σ w · outer(owner_block[o], member_block[m]) in each layer."""


class Assignment(NamedTuple):
    """One step of Lloyd's algorithm for each of s sets of k centres, over n points in d axes."""

    labels: Array  # (s, n) int32: the nearest centre
    distances: Array  # (s, n): the squared distance to it
    totals: HostArray  # (s, k, d + 2) float64: weighted sums of points, of ones and of distances


class Beliefs(NamedTuple):
    """Each node's probabilities of k communities, and each community's totals on the host."""

    probabilities: Array  # (n, k); all 0 for a node of degree 0
    sizes: HostArray  # Σ p
    degrees: HostArray  # Σ p · degree
    entropies: HostArray  # Σ −p log p


class Backend(ABC):
    """An array-API namespace, explicit transfers, and the primitives that the standard lacks.

    Methods with a body are written against `xp`; a back end replaces those that it does faster.
    """

    name: str
    xp: Any
    asked_for = "auto"  # the name that workers elsewhere are to choose their own back end by
    is_host = True
    batch_edges = 2**20  # edges that are sorted at a time, which bounds temporary memory
    pair_cost = 1.0  # time to add one pair to an explicit Gram matrix, in edges of one product

    @abstractmethod
    def asarray(self, array: Any) -> Array:
        """Bring a host array to this back end; its own arrays stay as they are."""

    @abstractmethod
    def to_numpy(self, array: Array) -> HostArray: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    @abstractmethod
    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        """Each value as often as its count says; `total` is the sum of the counts."""

    @abstractmethod
    def segment_sums(self, values: Array, starts: Array) -> Array:
        """Sum float64 `values` from each of the rising `starts` up to the next."""

    @abstractmethod
    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        """The rows, columns and values that a sparse or dense matrix stores, in any order."""

    @abstractmethod
    def sums(self, groups: Groups) -> Sums:
        """Prepare to work on groups whose arrays are this back end's."""

    @abstractmethod
    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        """The keys of the edges in chunks `first` up to `last`, in any order; see `Tiles`."""

    def reserve(self, n_bytes: float, width: int) -> None:
        """Set memory aside for blocks of `width`, or raise MemoryError before any work is done."""
        return

    def shard_edges(self, runs: HostArray, is_weighted: bool, held: int = 0) -> int | None:
        """None if such groups fit, given `held` bytes already there; else the edges that do."""
        return None

    def out_of_memory(self, error: MemoryError) -> MemoryError:
        """The error with what was needed and what was free."""
        return error

    def details(self) -> list[str]:
        """What a bug report should say of this back end."""
        return []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set threads or the device for a stretch of work."""
        yield

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply `function` to independent items, side by side where that helps."""
        return [function(item) for item in items]

    def batch_size(self, n_edges: int) -> int:
        """How many of `n_edges` edges to hand to `map` as one item."""
        return self.batch_edges

    def sort(self, keys: Array) -> Array:
        """The keys in rising order. The array given may be overwritten."""
        return self.xp.sort(keys, stable=False)

    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, grouping.Tally]:
        """Groups owned by the rows of matrices of one shape, with members in rising order."""
        return grouping.from_layers(self, layers)

    def group_keys(self, coding: grouping.KeyCoding, keys: Array, weights: Array | None) -> Groups:
        """Groups from the keys of distinct edges, in rising order."""
        return grouping.from_sorted_keys(self, coding, keys, weights)

    def transpose(self, groups: Groups) -> Groups:
        """The same edges, with owners and members changing places."""
        return grouping.transposed(self, groups)

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        """`hstack(blocks).T @ other` for tall blocks, in float64 on the host."""
        products = self.xp.concat([block.T @ other for block in blocks])
        return self.to_numpy(products).astype(np.float64)

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        """`hstack(blocks) @ coefficients` for tall blocks, in their precision."""
        matrix = self.xp.astype(self.asarray(coefficients), blocks[0].dtype)
        total, start = 0, 0
        for block in blocks:
            total = total + block @ matrix[start : start + block.shape[1], :]
            start += block.shape[1]
        return total

    def row_norms(self, block: Array) -> Array:
        return self.xp.sqrt(self.xp.sum(block * block, axis=1))

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Beliefs:
        """Probabilities in proportion to exp(scores + log_prior), for nodes that have a degree."""
        xp = self.xp
        odds = scores + xp.astype(self.asarray(log_prior), scores.dtype)
        # The floor keeps denormal numbers, which are very slow, out of later products.
        odds = xp.maximum(odds - xp.max(odds, axis=1, keepdims=True), LEAST_LOG_ODDS)
        odds = odds - xp.log(xp.sum(xp.exp(odds), axis=1, keepdims=True))
        probabilities = xp.exp(odds) * xp.astype(degrees > 0, scores.dtype)[:, None]
        terms = probabilities, probabilities * degrees[:, None], probabilities * -odds
        totals = xp.stack([xp.sum(term, axis=0, dtype=xp.float64) for term in terms])
        return Beliefs(probabilities, *self.to_numpy(totals))

    def entropy(self, probabilities: Array) -> float:
        """Σ −p log p."""
        xp = self.xp
        terms = probabilities * xp.log(xp.maximum(probabilities, 1e-30))
        return -float(xp.sum(terms, dtype=xp.float64))

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        """Give (n, d) points to the nearest centre in each of the (s, k, d) sets of centres."""
        xp, n_points = self.xp, points.shape[0]
        step = max(256, 2**18 // (centres.shape[0] * centres.shape[1]))

        def assign_chunk(start: int) -> Assignment:
            chunk = slice(start, min(start + step, n_points))
            chosen = None if weights is None else weights[chunk]
            return self._assign(xp.astype(points[chunk, :], xp.float64), chosen, centres)

        labels, distances, totals = zip(
            *self.map(assign_chunk, range(0, n_points, step)), strict=True
        )
        return Assignment(
            xp.concat(labels, axis=1), xp.concat(distances, axis=1), np.sum(totals, axis=0)
        )

    def _assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        xp, (n_sets, k, d) = self.xp, centres.shape
        origin = centres[0].mean(0)  # among the points, so that little cancels below
        flat, centred = centres.reshape(-1, d) - origin, points - self.asarray(origin)
        # |x − c|² less |x|², which is the same for every centre.
        excess = self.asarray(-2 * flat) @ centred.T + self.asarray((flat**2).sum(1, keepdims=True))
        excess = xp.reshape(excess, (n_sets, k, -1))
        least = xp.min(excess, axis=1)
        # Reductions along the middle axis are several times faster than `argmin`.
        countdown = xp.arange(k, 0, -1, dtype=xp.int32)[:, None]
        ranks = xp.max(xp.astype(excess == least[:, None, :], xp.int32) * countdown, axis=1)
        distances = xp.maximum(least + self.row_norms(centred) ** 2, 0.0)
        shares = xp.astype(ranks[:, None, :] == countdown, xp.float64)
        if weights is not None:
            shares = shares * weights
        columns = xp.concat([points, xp.ones((points.shape[0], 1), dtype=xp.float64)], axis=1)
        totals = xp.concat([shares @ columns, shares @ distances[:, :, None]], axis=2)
        return Assignment(k - ranks, distances, self.to_numpy(totals))
