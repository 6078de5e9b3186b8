"""The sampler's plan, and the random numbers that every back end draws it with."""

from typing import NamedTuple

import numpy as np

from coblock._base.types import Array, HostArray

CANDIDATES_PER_CHUNK = 32
"""The most cells that a chunk is expected to reach. Changing it changes every seed's network."""


class Tiles(NamedTuple):
    """The sampler's plan: rectangles of cells whose edge probabilities are similar.

    Each side's nodes are sorted so that a bucket (one community, similar θ) is a range. A tile
    is one layer, one bucket of rows and one of columns, with its cells numbered row by row. It is
    cut into chunks, and each chunk has a random stream of its own, so chunks can be drawn in any
    order on any device. Within a chunk:

    1. skip `floor(log(u) * gap_scale)` cells, a geometric gap at the tile's highest probability;
    2. keep the cell reached if a new u is at most the product of its nodes' shares, which
       thins the draw to the cell's own probability;
    3. go on from the next cell.

    A kept cell's key, as in `KeyCoding`, is `layer_key` joined with its nodes' parts.
    """

    seed: np.uint64
    # One entry for each tile; `first_chunk` has the end as well.
    first_chunk: HostArray
    chunk_cells: HostArray
    n_cells: HostArray
    width: HostArray
    first_row: HostArray
    first_column: HostArray
    layer_key: HostArray
    gap_scale: HostArray  # 1 / log(1 − p)
    # (n, 2) float64, in the order of the line-up: each node's part of a key, which has at most 31
    # significant bits, and its share, θ over its bucket's largest. One fetch brings both.
    rows: HostArray
    columns: HostArray


# SplitMix64 (Steele, Lea and Flood 2014).


def scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def stream(seed: np.uint64, chunk: Array) -> Array:
    """The first state of a chunk's stream."""
    return scramble(seed ^ scramble(chunk + np.uint64(1)))


def uniform(state: Array) -> tuple[Array, Array]:
    """The next state, and a number in (0, 1]."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    return state, np.int64((scramble(state) >> np.uint64(11)) + np.uint64(1)) * 2.0**-53
