"""The shim's interface: `Backend` for dense algebra, and `EdgePrimitives` for lists of edges.

A method with a body here is written against the array API, or only sets policy. A back end replaces
it if it can do better.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from coblock._backends.codes import Block
from coblock._backends.groups import Groups
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.sums import HostSums, Reweighting, Shard, Sums
from coblock._backends.tiles import Tiles
from coblock._base.types import Array, HostArray, Pair, Side

T = TypeVar("T")
R = TypeVar("R")

LEAST_LOG_ODDS = -30.0
"""The floor of a softmax, which keeps very slow denormal numbers out of later products."""


class Assignment(NamedTuple):
    """One step of Lloyd's algorithm for each of s sets of k centres, over n points in d axes."""

    labels: Array  # (s, n) int32: the nearest centre
    distances: Array  # (s, n): the squared distance to it
    totals: HostArray  # (s, k, d + 2) float64: weighted sums of points, of ones and of distances


class Responsibilities(NamedTuple):
    """Each node's probabilities of k communities, and their totals on the host."""

    probabilities: Block  # (n, k); all 0 for a node of degree 0
    sizes: HostArray  # Σ p
    entropy: float  # Σ −p log p, over all communities


class Backend(ABC):
    """An array-API namespace, explicit transfers, and the dense algebra that the standard lacks."""

    name: str
    xp: Any
    is_host = True  # its arrays are NumPy's
    has_host_passes = True  # CPUs make the passes over the edges; a cluster's driver sets this too
    has_coded_passes = False  # `Coded` blocks make its passes quicker
    batch_edges = 2**20  # edges that are sorted at a time, which bounds temporary memory
    pair_cost = 1.0  # the time to add one pair to an explicit Gram matrix, in edges of one product
    memory_error: type[MemoryError] = MemoryError  # for a job that is too large for `free_bytes`

    @property
    @abstractmethod
    def edges(self) -> EdgePrimitives: ...

    @abstractmethod
    def asarray(self, array: Any) -> Array:
        """Copy a host array to this back end. Its own arrays are returned as they are."""

    @abstractmethod
    def to_numpy(self, array: Array) -> HostArray: ...

    def downloaded(self, *arrays: Array | None) -> list[Any]:
        """`to_numpy` of each array that is not None. Small ones leave a device in one copy."""
        return [None if array is None else self.to_numpy(array) for array in arrays]

    @abstractmethod
    def free_bytes(self) -> int: ...

    def reserve(self, n_bytes: float, row_bytes: int) -> None:
        """Budget device memory for blocks with rows of `row_bytes`, or raise DeviceMemoryError."""
        return

    def streaming(self) -> Backend | None:
        """A back end on the same device that streams the edges from the host, if there is one."""
        return None

    def release(self) -> None:
        """Free the memory that a finished job has used."""
        return

    def diagnose(self) -> list[str]:
        """Test any device against the CPU, and return what a bug report should say of it."""
        return []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set threads or the device for a stretch of work."""
        yield

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply `function` to independent items, side by side where that helps."""
        return [function(item) for item in items]

    def by_rows(self, function: Callable[..., Array], *blocks: Array) -> Array:
        """Compute `function(*blocks)`, where row i of the result depends only on row i of each.

        A CPU does this tile by tile. A GPU does it in one launch, if `function` uses only what
        `cuda/namespace.py` has.
        """
        return function(*blocks)

    def scaled(self, block: Array, factors: Array) -> Array:
        """Multiply each row of a block by its entry of the (n, 1) factors, in the block's dtype."""
        return self.weighted_sum([(block, factors)])

    def weighted_sum(self, terms: Sequence[tuple[Array, Array]]) -> Array:
        """The sum of blocks of one shape and precision, each `scaled` by its factors."""

        def total(*rows: Array) -> Array:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            first, *others = (x * self.xp.astype(f, x.dtype, copy=False) for x, f in pairs)
            return sum(others, first)

        return self.by_rows(total, *(array for term in terms for array in term))

    def batch_size(self, n_edges: int) -> int:
        """The number of edges, out of `n_edges`, to hand to `map` as one item."""
        return self.batch_edges

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        """`hstack(blocks).T @ other` for tall blocks, in float64 on the host."""
        products = self.xp.concat([block.T @ other for block in blocks])
        return self.to_numpy(products).astype(np.float64)

    def queued_inner(self, blocks: Sequence[Array], other: Array) -> Array:
        """Compute `inner`, but leave the result on the back end, so the host need not wait."""
        return self.asarray(self.inner(blocks, other))

    def remainder(
        self, block: Array, basis: Sequence[Array], known: HostArray
    ) -> tuple[Array, Array]:
        """Subtract from a block its projection on some orthonormal blocks, without waiting.

        `known` holds the inner products with the first columns of `basis`. Return the remainder,
        and the inner products with the other columns as an array of the back end.
        """
        found = self.inner(unknown_blocks(basis, known), block)
        coefficients = np.vstack([-known, -found, np.eye(block.shape[1])])
        return self.combine([*basis, block], coefficients), self.asarray(found)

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

    @abstractmethod
    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        """Probabilities in proportion to exp(scores + log_prior), for nodes that have a degree."""

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        """Assign (n, d) points to the nearest centre in each of the (s, k, d) sets of centres."""
        xp, n_points = self.xp, points.shape[0]
        step = max(256, 2**18 // (centres.shape[0] * centres.shape[1]))

        def assign_chunk(start: int) -> Assignment:
            chunk = slice(start, min(start + step, n_points))
            chosen = None if weights is None else weights[chunk]
            return _assign_chunk(self, xp.astype(points[chunk, :], xp.float64), chosen, centres)

        labels, distances, totals = zip(
            *self.map(assign_chunk, range(0, n_points, step)), strict=True
        )
        return Assignment(
            xp.concat(labels, axis=1), xp.concat(distances, axis=1), np.sum(totals, axis=0)
        )


class HostBackend(Backend):
    """What a CPU back end has besides. A GPU's job uses one too, for its small steps."""

    n_threads: int
    compiled_tables: Any = None  # `CompiledTables`, which speed up the block model's formulas

    @abstractmethod
    def map_rows(self, function: Callable[[slice], R], n_rows: int, row_work: int) -> list[R]:
        """Split rows among as many threads as the work is worth, and apply `function` to each part.

        A row takes as long as `row_work` multiplications of a matrix product.
        """

    @abstractmethod
    def host_sums(self, groups: Groups) -> HostSums:
        """Prepare the passes over groups in the one order in which they are given."""

    @abstractmethod
    def seeds(self, points: HostArray, weights: HostArray, draws: HostArray) -> HostArray:
        """Greedy k-means++: of a few points drawn by squared distance, take the best each time.

        `draws` are (sets, k, trials) uniform numbers. The result is (sets, k) positions of points.
        """

    def coded_softmax(
        self, scores: Array, log_prior: HostArray, degrees: Array
    ) -> Responsibilities:
        """`softmax` as a `Coded` block, if this back end `has_coded_passes`."""
        return self.softmax(scores, log_prior, degrees)


class EdgePrimitives(ABC):
    """The steps that `portable/grouping.py` builds networks from, and single passes over edges.

    The four that may return None are optional short cuts. Without them, edges are sorted.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend, self.xp = backend, backend.xp

    @abstractmethod
    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        """Repeat each value by its count. `total` is the sum of the counts."""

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

    @abstractmethod
    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        """The edges' float32 weights under the factors and powers of a `Reweighting`."""

    @abstractmethod
    def imbalance(self, groups: Groups) -> int:
        """The sum of the hashes of edges above the diagonal, less those below, modulo 2⁶⁴.

        It is zero for a symmetric layer.
        """

    @abstractmethod
    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        """Add up the edges' weights in `n_cells` cells.

        An edge's cell is `layer * layer_step + cells.rows[row] + cells.columns[column]`. The rows
        own the groups. Their `cells` are int32, and the columns' are int32 or uint8.
        """

    def marked(self, is_marked: Array, nodes: Array) -> Array:
        """The positions, in rising order, of those int32 `nodes` for which `is_marked` is true."""
        return self.xp.nonzero(self.xp.take(is_marked, nodes))[0]

    def hold(self, origin: Origin, held: Held | None) -> Held | None:
        """Prepare a network's edges in this back end's own form, reusing `held` where possible.

        None means that the back end reads the groups where they are.
        """
        return None

    def pack(self, coding: KeyCoding, edges: Positions) -> Array:
        return coding.pack(edges, self.xp)

    def sort(self, keys: Array) -> Array:
        """Sort keys in rising order. The array given may be overwritten."""
        return self.xp.sort(keys, stable=False)

    def sort_with(self, keys: Array, values: Array) -> tuple[Array, Array]:
        """Sort keys that are not negative, and return a copy of their values in that order too."""
        order = self.xp.argsort(keys, stable=False)
        return keys[order], values[order]

    def group_layers(self, layers: Sequence[Any]) -> Groups | None:
        """Groups owned by the rows of matrices that have no zeros, repeats or bad entries."""
        return None

    def group_keys(self, coding: KeyCoding, keys: Array, weights: Array | None) -> Groups | None:
        """Groups from the sorted keys of distinct edges."""
        return None

    def transpose(self, groups: Groups) -> Groups | None:
        """The same edges, with owners and members changing places."""
        return None

    def edges_at(
        self, groups: Groups, places: Array, runs: HostArray
    ) -> tuple[Array, Array | None] | None:
        """The members and weights of the groups at rising `places`.

        `runs` are those of `groups`, with the counts of the chosen groups alone.
        """
        return None


def unknown_blocks(basis: Sequence[Array], known: HostArray) -> list[Array]:
    """The blocks of `basis` that come after its first `len(known)` columns."""
    starts = accumulate((block.shape[1] for block in basis), initial=0)
    return [block for block, start in zip(basis, starts, strict=False) if start >= len(known)]


def _assign_chunk(
    backend: Backend, points: Array, weights: Array | None, centres: HostArray
) -> Assignment:
    xp = backend.xp
    n_sets, k, d = centres.shape
    origin = centres[0].mean(0)  # among the points, so that little cancels below
    flat = centres.reshape(-1, d) - origin
    centred = points - backend.asarray(origin)
    # |x − c|² less |x|², which is the same for every centre.
    excess = backend.asarray(-2 * flat) @ centred.T + backend.asarray(
        (flat**2).sum(1, keepdims=True)
    )
    excess = xp.reshape(excess, (n_sets, k, -1))
    least = xp.min(excess, axis=1)
    # Reductions along the middle axis are several times faster than `argmin`.
    countdown = xp.arange(k, 0, -1, dtype=xp.int32)[:, None]
    ranks = xp.max(xp.astype(excess == least[:, None, :], xp.int32) * countdown, axis=1)
    distances = xp.maximum(least + backend.row_norms(centred) ** 2, 0.0)
    shares = xp.astype(ranks[:, None, :] == countdown, xp.float64)
    if weights is not None:
        shares = shares * weights
    columns = xp.concat([points, xp.ones((points.shape[0], 1), dtype=xp.float64)], axis=1)
    totals = xp.concat([shares @ columns, shares @ distances[:, :, None]], axis=2)
    return Assignment(k - ranks, distances, backend.to_numpy(totals))


Visitor: TypeAlias = Callable[[Groups, Backend], R]
"""A function that reduces some groups, in any order of layers, to a small host result.

It must be picklable, as it may be sent to another process.
"""


class Origin(Protocol):
    """The source from which a back end loads a network's edges."""

    given: Sequence[Shard]  # owned by rows, on the host or on a device
    by_columns: Sequence[Shard] | None  # the same edges owned by columns, if the source has them

    @property
    def host(self) -> Backend: ...

    def shards(self, side: Side) -> Sequence[Shard]:
        """On the host: the groups whose members are the nodes of `side`."""


class Held(Protocol):
    """A network's edges in a back end's own form, which later jobs reuse."""

    def sums(self, side: Side, backend: Any, reweighting: Reweighting | None, /) -> Sums: ...

    def visit(self, visitor: Visitor[R], backend: Any, side: Side, /) -> list[R]: ...
