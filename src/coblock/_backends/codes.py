"""Responsibilities quantised to one byte per node.

A code stands for the mean responsibilities of the nodes that have it. An E step then reads one row
of a small table for each edge, and the codes of a million nodes stay in cache. Coded
responsibilities are a variational posterior like any other, so their ELBO is a true lower bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from coblock._base.types import Array, HostArray

N_CODES = 256

MOST_CODED = 85
"""The most communities that a byte can tell apart with three levels of confidence each."""


@dataclass(frozen=True, eq=False)
class Coded:
    """The (n, K) block `book[codes]`, held as its codes and their codebook on the host."""

    codes: HostArray  # (n,) uint8
    book: HostArray  # (n_codes, K), float32 or float64
    counts: HostArray  # (n_codes,): the nodes that have each code, leaving out those without a row

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.book.shape[1]

    @property
    def dtype(self) -> Any:
        return self.book.dtype


Block: TypeAlias = Any
"""The input of a pass, with one row per node: a 2-D array of the back end, or a `Coded`."""


def decoded(block: Block, backend: Any) -> Array:
    """Expand a `Coded` block into an array of the back end. An array is returned as it is."""
    if not isinstance(block, Coded):
        return block
    book, xp = backend.asarray(block.book), backend.xp
    return backend.by_rows(lambda codes: xp.take(book, codes, axis=0), backend.asarray(block.codes))


class CodeLayout(NamedTuple):
    """How the 256 codes are divided among K communities. Code 0 is for isolated nodes.

    A node's *excess* in a community is its responsibility less the community's prior share. A code
    names the community of the largest excess, the runner-up if there is room, and a level of
    confidence. Going by the excess keeps what faint evidence says against a large community.

    For the first community's responsibility q and share π, the level is the whole part of
    `n_levels · √((1 − q) / (1 − π))`, so levels are finest among the nodes that are nearly sure.
    """

    n_seconds: int  # the runners-up that are told apart: K − 1, or 1
    n_levels: int

    @staticmethod
    def of(k: int) -> CodeLayout:
        n_seconds = k - 1 if 0 < 4 * k * (k - 1) < N_CODES else 1
        return CodeLayout(n_seconds, (N_CODES - 1) // (k * n_seconds))
