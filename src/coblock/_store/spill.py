"""Batches of edges in spill files."""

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


def append(file: Path, batch: Batch) -> None:
    with file.open("ab") as stream:
        np.array([len(batch.layers), batch.weights is not None], np.int64).tofile(stream)
        for values in batch.positions:
            np.asarray(values, np.int32).tofile(stream)
        if batch.weights is not None:
            np.asarray(batch.weights, np.float64).tofile(stream)


def drain(file: Path) -> Iterator[Batch]:
    """Yield a spill file's batches, and then delete it."""
    file.touch()
    with file.open("rb") as stream:
        while len(header := np.fromfile(stream, np.int64, 2)):
            count, is_weighted = header
            layers, owners, members = np.fromfile(stream, np.int32, 3 * count).reshape(3, count)
            weights = np.fromfile(stream, np.float64, count) if is_weighted else None
            yield Batch(layers, owners, members, weights)
    file.unlink()


def partition(batch: Batch, files: Sequence[Path]) -> None:
    """Append each edge to the spill file that its group hashes to."""
    choices = (batch.owners.astype(np.uint32) + batch.layers.astype(np.uint32)) % np.uint32(
        len(files)
    )
    order = np.argsort(choices.astype(np.min_scalar_type(len(files))), kind="stable")
    for file, chosen in zip(
        files, np.split(order, np.bincount(choices).cumsum()[:-1]), strict=False
    ):
        weights = None if batch.weights is None else batch.weights.take(chosen)
        append(file, Batch(*batch.positions.select(chosen), weights))


def joined(batches: Sequence[Batch]) -> Batch:
    layers, owners, members = (
        np.concatenate([np.zeros(0, np.int32), *(batch[column] for batch in batches)])
        for column in range(3)
    )
    if all(batch.weights is None for batch in batches):
        return Batch(layers, owners, members, None)
    weights = [np.ones(len(b.layers)) if b.weights is None else b.weights for b in batches]
    return Batch(layers, owners, members, np.concatenate(weights))
