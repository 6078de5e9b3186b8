"""Batches of edges set aside on disk."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coblock._backends.keys import Positions
from coblock._base.types import HostArray


class Batch(NamedTuple):
    """Edges in any order, by position."""

    layers: HostArray
    owners: HostArray
    members: HostArray
    weights: HostArray | None

    @property
    def positions(self) -> Positions:
        return Positions(self.layers, self.owners, self.members)


def append(pile: Path, batch: Batch) -> None:
    with pile.open("ab") as stream:
        np.array([len(batch.layers), batch.weights is not None], np.int64).tofile(stream)
        for values in batch.positions:
            np.asarray(values, np.int32).tofile(stream)
        if batch.weights is not None:
            np.asarray(batch.weights, np.float64).tofile(stream)


def drain(pile: Path) -> Iterator[Batch]:
    """A pile's batches, after which it is gone."""
    pile.touch()
    with pile.open("rb") as stream:
        while len(header := np.fromfile(stream, np.int64, 2)):
            count, is_weighted = header
            layers, owners, members = np.fromfile(stream, np.int32, 3 * count).reshape(3, count)
            weights = np.fromfile(stream, np.float64, count) if is_weighted else None
            yield Batch(layers, owners, members, weights)
    pile.unlink()


def deal(batch: Batch, piles: Sequence[Path]) -> None:
    """Append each edge to a pile that depends only on its group."""
    choices = (batch.owners.astype(np.uint32) + batch.layers.astype(np.uint32)) % np.uint32(
        len(piles)
    )
    order = np.argsort(choices.astype(np.min_scalar_type(len(piles))), kind="stable")
    for pile, chosen in zip(
        piles, np.split(order, np.bincount(choices).cumsum()[:-1]), strict=False
    ):
        weights = None if batch.weights is None else batch.weights.take(chosen)
        append(pile, Batch(*batch.positions.select(chosen), weights))


def joined(batches: Sequence[Batch]) -> Batch:
    layers, owners, members = (
        np.concatenate([np.zeros(0, np.int32), *(batch[column] for batch in batches)])
        for column in range(3)
    )
    if all(batch.weights is None for batch in batches):
        return Batch(layers, owners, members, None)
    weights = [np.ones(len(b.layers)) if b.weights is None else b.weights for b in batches]
    return Batch(layers, owners, members, np.concatenate(weights))
