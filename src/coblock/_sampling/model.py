"""The model's checked parameters, and the plan by which a back end draws from them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coblock._backends import Backend, off_device, run
from coblock._backends.groups import Groups, Shape, batches, concatenate, offsets
from coblock._backends.keys import KeyCoding
from coblock._backends.portable.grouping import from_sorted_keys
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.checks import check_random_state
from coblock._base.messages import in_bytes
from coblock._base.types import Array, HostArray
from coblock._network.network import Network, from_groups

# These, like CANDIDATES_PER_CHUNK, decide which network a seed gives.
_EDGES_FOR_FINE_BUCKETS = 10_000  # for each entry of the blocks
_BATCH_CANDIDATES = 2**19  # layers are planned together up to this many expected candidates...
_BATCH_TILES = 2**18  # ...or this many tiles
# This, like CANDIDATES_PER_CHUNK, decides which network a seed gives.
_TAIL_SHARE = 0.05  # of a community's θ, that its last bucket may waste


@dataclass(frozen=True, eq=False)
class Model:
    """Checked parameters and a seed: everything that decides one network."""

    rows: Buckets
    columns: Buckets
    blocks: HostArray
    seed: int

    @classmethod
    def checked(
        cls, rows: Any, columns: Any, blocks: Any, row_theta: Any, column_theta: Any, seed: Any
    ) -> Model:
        blocks = _check_probabilities("blocks", blocks)
        blocks = blocks[None] if blocks.ndim == 2 else blocks
        if blocks.ndim != 3 or not blocks.size:
            raise ValueError(f"blocks must have shape (L, K_r, K_c), but has {blocks.shape}.")
        _, k_rows, k_columns = blocks.shape
        rows, row_theta = _check_side("row", rows, row_theta, k_rows)
        columns, column_theta = _check_side("column", columns, column_theta, k_columns)
        row_totals = np.bincount(rows, row_theta, k_rows)
        column_totals = np.bincount(columns, column_theta, k_columns)
        n_edges = (row_totals @ blocks @ column_totals).sum()
        # Finer buckets waste fewer draws, but make more tiles.
        steps = 3 if n_edges > _EDGES_FOR_FINE_BUCKETS * blocks.size else 1
        return cls(
            Buckets.of(rows, row_theta, k_rows, steps),
            Buckets.of(columns, column_theta, k_columns, steps),
            blocks,
            int(check_random_state(seed).integers(2**63)),
        )

    @property
    def shape(self) -> Shape:
        return Shape(len(self.blocks), len(self.rows.labels), len(self.columns.labels))

    @cached_property
    def candidates(self) -> HostArray:
        """(L,): the expected number of cells that the sampler visits. Half or more become edges."""
        _, k_rows, k_columns = self.blocks.shape
        return self.rows.reach(k_rows) @ self.blocks @ self.columns.reach(k_columns)

    def draw(self, backend: str) -> Network:
        return run(self._draw, backend, self.candidates.sum())

    def _draw(self, backend: Backend) -> Network:
        needed = 4 * self.candidates.sum() + 24 * self.candidates.max()
        if needed > (free := backend.free_bytes()):
            raise backend.memory_error(
                f"Drawing this network needs about {in_bytes(needed)}, but {in_bytes(free)} are "
                "free. Draw a smaller or sparser one."
            )
        nodes = self._node_arrays(backend)

        def group(layers: slice) -> Groups:
            tiles = self._tiles(layers, nodes)
            n_chunks = int(tiles.first_chunk[-1])
            keys = backend.xp.concat(list(_draw_pieces(backend, tiles, n_chunks)))
            coding = KeyCoding(self.shape, layers.start)
            return from_sorted_keys(backend, coding, backend.edges.sort(keys), None)

        return from_groups(concatenate(backend.map(group, self._batches()), backend.xp), backend)

    def keys(self, backend: Backend) -> Iterator[tuple[KeyCoding, Array]]:
        """The keys of the network's edges, in pieces of bounded size."""
        nodes = self._node_arrays(backend)
        for layers in self._batches():
            tiles = self._tiles(layers, nodes)
            coding = KeyCoding(self.shape, layers.start)
            for keys in _draw_pieces(backend, tiles, int(tiles.first_chunk[-1])):
                yield coding, keys

    def _batches(self) -> list[slice]:
        n_tiles = len(self.rows.first) * len(self.columns.first)
        least = max(n_tiles / _BATCH_TILES, 1 / KeyCoding(self.shape).n_layers)
        costs = np.ceil(np.maximum(self.candidates, least * _BATCH_CANDIDATES))
        return batches(costs.astype(np.int64), _BATCH_CANDIDATES)

    def _node_arrays(self, backend: Backend) -> list[Array]:
        shifts = KeyCoding(self.shape).member_bits, 0
        return [
            backend.asarray(np.column_stack([side.nodes << shift, side.shares]))
            for side, shift in zip((self.rows, self.columns), shifts, strict=True)
        ]

    def _tiles(self, layers: slice, node_arrays: list[Array]) -> Tiles:
        rows = self.rows
        columns = self.columns
        coding = KeyCoding(self.shape)
        chances = self.blocks[layers][:, rows.community][:, :, columns.community]
        chances = chances * np.outer(rows.top, columns.top)
        layer, row, column = np.nonzero(chances > 1e-300)
        chance = chances[layer, row, column]
        n_cells = rows.size[row] * columns.size[column]
        chunk_cells = np.minimum(CANDIDATES_PER_CHUNK / chance, n_cells).astype(np.int64)
        with np.errstate(divide="ignore"):  # a probability of 1 leaves no gaps
            gap_scale = 1 / np.log1p(-chance)
        return Tiles(
            np.random.SeedSequence([self.seed, layers.start]).generate_state(1, np.uint64)[0],
            offsets(-(-n_cells // chunk_cells)),
            chunk_cells,
            n_cells,
            columns.size[column],
            rows.first[row],
            columns.first[column],
            layer << (coding.owner_bits + coding.member_bits),
            gap_scale,
            *node_arrays,
        )


def _draw_pieces(backend: Backend, tiles: Tiles, n_chunks: int) -> Iterator[Array]:
    step = backend.batch_edges // CANDIDATES_PER_CHUNK
    for start in range(0, max(n_chunks, 1), 8 * step):
        firsts = range(start, min(start + 8 * step, max(n_chunks, 1)), step)
        yield from backend.map(
            lambda i: backend.edges.draw_edges(tiles, i, min(i + step, n_chunks)), firsts
        )


def _check_probabilities(name: str, values: Any) -> HostArray:
    values = np.asarray(off_device(values), np.float64)
    if (outside := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"{name} must lie between 0 and 1, but holds {values[outside][0]}.")
    return values


def _check_side(side: str, labels: Any, theta: Any, n_clusters: int) -> tuple[HostArray, HostArray]:
    labels = np.asarray(off_device(labels))
    if labels.ndim != 1 or not len(labels):
        raise ValueError(f"{side}_labels must list a label a node, but has shape {labels.shape}.")
    if labels.dtype.kind not in "iu":
        raise TypeError(f"{side}_labels must be whole numbers, but has type {labels.dtype}.")
    if (outside := (labels < 0) | (labels >= n_clusters)).any():
        raise ValueError(
            f"{side}_labels holds {labels[outside][0]}, but blocks has {side} communities "
            f"0 to {n_clusters - 1}."
        )
    theta = np.ones(len(labels)) if theta is None else _check_probabilities(f"{side}_theta", theta)
    if theta.shape != labels.shape:
        raise ValueError(
            f"{side}_theta has shape {theta.shape}, but {side}_labels has {labels.shape}. "
            "Give one θ for each node."
        )
    return labels.astype(np.int64), theta


class Buckets(NamedTuple):
    """One side's nodes, sorted by community and by falling θ, and cut into buckets of similar θ."""

    labels: HostArray  # of each node, in the caller's order
    nodes: HostArray  # the line-up
    shares: HostArray  # for each node of the line-up, θ over its bucket's `top`
    first: HostArray  # the rest is for each bucket
    size: HostArray
    community: HostArray
    top: HostArray

    @classmethod
    def of(cls, labels: HostArray, theta: HostArray, n_clusters: int, steps: int) -> Buckets:
        """Make `steps` buckets for each halving of θ, but one for a community's smallest θ's."""
        top = np.zeros(n_clusters)
        nodes = np.flatnonzero(theta)
        n_levels = 64 * steps
        np.maximum.at(top, labels, theta)
        z = labels[nodes]
        levels = (
            (steps * (np.log2(top[z]) - np.log2(theta[nodes]))).astype(int).clip(max=n_levels - 1)
        )
        counts = np.bincount(z * n_levels + levels, minlength=n_clusters * n_levels)
        lighter = counts.reshape(n_clusters, -1)[:, ::-1].cumsum(1)[:, ::-1]
        waste = lighter * np.outer(top, 0.5 ** (np.arange(n_levels) / steps))
        allowed = _TAIL_SHARE / steps * np.bincount(labels, theta, n_clusters)
        keys = z * n_levels + np.minimum(levels, (waste > allowed[:, None]).sum(1)[z])
        order = np.argsort(keys.astype(np.min_scalar_type(counts.size)), kind="stable")
        nodes, keys = nodes[order], keys[order]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        size = np.diff(first, append=len(nodes))
        top = np.maximum.reduceat(theta[nodes], first)
        shares = theta[nodes] / top.repeat(size)
        return cls(labels, nodes, shares, first, size, keys[first] // n_levels, top)

    def reach(self, n_clusters: int) -> HostArray:
        """Each community's sum of θ, with every θ rounded up to the largest in its bucket."""
        return np.bincount(self.community, self.size * self.top, n_clusters)
