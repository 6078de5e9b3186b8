"""What the algorithms may ask of a back end."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from array_api_compat import is_cupy_array

from coblock._backends.codes import Block
from coblock._backends.groups import Groups, Shape, Tally
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.tiles import Tiles
from coblock._base.types import Array, HostArray, Pair, Side

T = TypeVar("T")
R = TypeVar("R")

LEAST_LOG_ODDS = -30.0


class Damping(NamedTuple):
    """For each layer. They are tuples so that what follows from them can be kept between passes."""

    offsets: tuple[float, ...]  # a group counts 1 / (Σ w + offset)
    hollows: tuple[float, ...]  # the share of the diagonal that is left out


class DeviceMemoryError(MemoryError):
    """It is a GPU that lacks the memory, so the job may yet be done in another way."""


def device_of(matrix: Any) -> int | None:
    """The number of the device that holds a dense or sparse matrix; None unless it is CuPy's.

    A LinearOperator of cupyx works on the current device.
    """
    if hasattr(matrix, "matvec") and (cupyx := sys.modules.get("cupyx.scipy.sparse.linalg")):
        is_theirs = isinstance(matrix, cupyx.LinearOperator)
        return sys.modules["cupy"].cuda.runtime.getDevice() if is_theirs else None
    array = matrix.data if hasattr(matrix, "nnz") and hasattr(matrix, "data") else matrix
    return int(array.device.id) if is_cupy_array(array) else None


def on_device(matrix: Any) -> bool:
    return device_of(matrix) is not None


def off_device(value: Any) -> Any:
    """A copy on the host of a dense or sparse matrix of CuPy's. Anything else stays as it is."""
    return value.get() if on_device(value) else value


class GroupSums(Protocol):
    """Sums over a set of groups. Each is additive, so shards can be worked on apart.

    Below, an edge has layer l, owner o, member m and weight w. Blocks are 2-D arrays of the back
    end, float32 or float64.
    """

    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray:
        """The table of runs, as in `Groups`."""

    def degrees(self, power: int, alone: bool) -> Array:
        """(n_members,) float64: Σ w ** power over the groups of one if `alone`, else the rest."""

    def gram(self) -> Array:
        """(n_members, n_members) float64: Σ w w' over the groups that two members share."""

    def gram_product(self, block: Array, damping: Damping | None) -> Array:
        """`gram() @ block`, never formed. Groups of one never count."""

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        """(L, a, b) float64: Σ w · outer(owner_block[o], member_block[m]) in each layer."""


class Sums(GroupSums, Protocol):
    """All that a stage may ask about the nodes that are the groups' members."""

    def scores(self, owner_block: Block, tables: Array) -> Array:
        """(n_members, b): Σ w · owner_block[o] @ tables[l], for tables of shape (L, a, b).

        A block of None is one column of ones. Tables of None leave a block's rows as they are.
        """


class HostSums(GroupSums, Protocol):
    """What a CPU makes of groups. It takes a side's scores from the groups that this side owns."""

    def owner_scores(self, member_block: Block, tables: Array) -> Array:
        """(n_owners, b): as `Sums.scores`, with owners and members changing places."""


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
    """An array-API namespace, explicit transfers, and the primitives that the standard lacks.

    `PortableBackend` has most of them in terms of `xp`. Those with a body here only set policy.
    """

    name: str
    xp: Any
    is_host = True  # whether its arrays are NumPy's
    has_host_passes = True  # whether CPUs go through its edges; a cluster's driver sets its own
    has_coded_passes = False  # whether `Coded` blocks make its passes quicker
    batch_edges = 2**20  # edges that are sorted at a time, which bounds temporary memory
    pair_cost = 1.0  # time to add one pair to an explicit Gram matrix, in edges of one product

    @abstractmethod
    def asarray(self, array: Any) -> Array:
        """Bring a host array to this back end; its own arrays stay as they are."""

    @abstractmethod
    def to_numpy(self, array: Array) -> HostArray: ...

    def downloaded(self, *arrays: Array | None) -> list[Any]:
        """`to_numpy` of each array that is not None. Small ones leave a device in one copy."""
        return [None if array is None else self.to_numpy(array) for array in arrays]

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

    @abstractmethod
    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        """float32 weights, as in `Recast`."""

    @abstractmethod
    def imbalance(self, groups: Groups) -> int:
        """The hashes of the ties that run upward, less those that run downward, modulo 2⁶⁴."""

    @abstractmethod
    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        """The weight in each cell. An edge's is `layer_step` a layer, plus its two ends' `cells`.

        Those of the rows, which own the groups, are int32, and the columns' int32 or uint8.
        """

    def marked(self, is_marked: Array, nodes: Array) -> Array:
        """The positions, in rising order, of those int32 `nodes` for which `is_marked` is true."""
        return self.xp.nonzero(self.xp.take(is_marked, nodes))[0]

    @abstractmethod
    def edges_at(
        self, groups: Groups, places: Array, runs: HostArray
    ) -> tuple[Array, Array | None]:
        """The members and weights of the groups at rising `places`.

        `runs` are those of `groups`, with the counts of the chosen groups alone.
        """

    def hold(self, origin: Origin, held: Held | None) -> Held | None:
        """A network's edges made ready, perhaps as they were `held`. None reads them in place."""
        return None

    def reserve(self, n_bytes: float, row_bytes: int) -> None:
        """Reserve memory for blocks with rows of up to `row_bytes`, or raise DeviceMemoryError."""
        return

    def shortage(self, message: str) -> MemoryError:
        """The error for a job that is too large for `free_bytes`."""
        return MemoryError(message)

    def streaming(self) -> Backend | None:
        """The same device, with the edges left on the host; None if there is no such step down."""
        return None

    def release(self) -> None:
        """Give back the memory that a job has done with."""
        return

    def test_all_kernels(self) -> None:
        """Compare a device's kernels with the CPU, or raise a RuntimeError."""
        return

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

    def by_rows(self, function: Callable[..., Array], *blocks: Array) -> Array:
        """`function(*blocks)`, where each row of the result depends on their same row alone.

        On a GPU this is one launch, if `function` keeps to what `cuda/namespace.py` has.
        """
        return function(*blocks)

    def scaled(self, block: Array, factors: Array) -> Array:
        """Each row of a block times its one of the (n, 1) factors, in the block's precision."""
        return self.weighted_sum([(block, factors)])

    def weighted_sum(self, terms: Sequence[tuple[Array, Array]]) -> Array:
        """The sum of blocks of one shape and precision, each `scaled` by its factors."""

        def total(*rows: Array) -> Array:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            first, *others = (x * self.xp.astype(f, x.dtype, copy=False) for x, f in pairs)
            return sum(others, first)

        return self.by_rows(total, *(own for term in terms for own in term))

    def batch_size(self, n_edges: int) -> int:
        """How many of `n_edges` edges to hand to `map` as one item."""
        return self.batch_edges

    @abstractmethod
    def pack(self, coding: KeyCoding, edges: Positions) -> Array:
        """The keys of edges."""

    @abstractmethod
    def sort(self, keys: Array) -> Array:
        """The keys in rising order. The array given may be overwritten."""

    @abstractmethod
    def sort_with(self, keys: Array, values: Array) -> tuple[Array, Array]:
        """Keys that are not negative in rising order, and a copy of their values in that order."""

    @abstractmethod
    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, Tally]:
        """Groups owned by the rows of matrices of one shape, with members in rising order."""

    @abstractmethod
    def group_keys(self, coding: KeyCoding, keys: Array, weights: Array | None) -> Groups:
        """Groups from the keys of distinct edges, in rising order."""

    @abstractmethod
    def transpose(self, groups: Groups) -> Groups:
        """The same edges, with owners and members changing places."""

    @abstractmethod
    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        """`hstack(blocks).T @ other` for tall blocks, in float64 on the host."""

    def queued_inner(self, blocks: Sequence[Array], other: Array) -> Array:
        """`inner`, left on the back end, so that a device need not be waited for yet."""
        return self.asarray(self.inner(blocks, other))

    def remainder(
        self, block: Array, basis: Sequence[Array], known: HostArray
    ) -> tuple[Array, Array]:
        """A block less its parts along some orthonormal blocks, without waiting for a device.

        The `inner` products of the first of those are `known`. The others' are returned, queued.
        """
        found = self.inner(unknown_blocks(basis, known), block)
        coefficients = np.vstack([-known, -found, np.eye(block.shape[1])])
        return self.combine([*basis, block], coefficients), self.asarray(found)

    @abstractmethod
    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        """`hstack(blocks) @ coefficients` for tall blocks, in their precision."""

    @abstractmethod
    def row_norms(self, block: Array) -> Array: ...

    @abstractmethod
    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        """Probabilities in proportion to exp(scores + log_prior), for nodes that have a degree."""

    def coded_softmax(
        self, scores: Array, log_prior: HostArray, degrees: Array
    ) -> Responsibilities:
        """The same in one byte a node, on a back end whose passes are quicker with codes."""
        return self.softmax(scores, log_prior, degrees)

    @abstractmethod
    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        """Give (n, d) points to the nearest centre in each of the (s, k, d) sets of centres."""


def unknown_blocks(basis: Sequence[Array], known: HostArray) -> list[Array]:
    """Those of the blocks that come after the first `len(known)` columns."""
    starts = accumulate((block.shape[1] for block in basis), initial=0)
    return [block for block, start in zip(basis, starts, strict=False) if start >= len(known)]


class Recast(Protocol):
    """Another view of the same edges, made wherever they are worked on.

    An edge of layer l counts `factors[l] * w ** powers[l]`. Each power is 1, ½, ¼ or so on.
    """

    @property
    def factors(self) -> HostArray | None:
        """None makes every edge count 1."""

    @property
    def powers(self) -> HostArray | None:
        """None leaves the weights out."""

    @property
    def pools(self) -> HostArray | None:
        """For each layer, in rising order, the one that it becomes. None keeps them apart."""


Visitor: TypeAlias = Callable[[Groups, Backend], R]
"""Makes a small result on the host from some groups, whose layers may come in any order.

It may be sent to another process.
"""


class Shard(Protocol):
    """Some whole groups, which may have to be fetched before use."""

    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray: ...

    def load(self) -> Groups: ...


class Origin(Protocol):
    """Where a back end gets a network's edges from."""

    given: Sequence[Shard]  # owned by rows, on the host or on a device
    turned: Sequence[Shard] | None  # the same edges owned by columns, if they came with those

    @property
    def host(self) -> Backend: ...

    def shards(self, side: Side) -> Sequence[Shard]:
        """On the host: the groups whose members are the nodes of `side`."""


class Held(Protocol):
    """What a back end has made of a network's edges. It outlasts the job."""

    def sums(self, side: Side, backend: Any, recast: Recast | None, /) -> Sums: ...

    def visit(self, visitor: Visitor[R], backend: Any, side: Side, /) -> list[R]: ...
