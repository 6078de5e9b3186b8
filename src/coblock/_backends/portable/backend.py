"""The base of every back end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from coblock._backends.groups import Groups, Tally
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.portable import grouping
from coblock._backends.protocol import LEAST_LOG_ODDS, Assignment, Backend, Responsibilities
from coblock._base.types import Array, HostArray


class PortableBackend(Backend):
    """Every primitive that can be written against `xp` alone."""

    def pack(self, coding: KeyCoding, edges: Positions) -> Array:
        return coding.pack(edges, self.xp)

    def sort(self, keys: Array) -> Array:
        return self.xp.sort(keys, stable=False)

    def sort_with(self, keys: Array, values: Array) -> tuple[Array, Array]:
        order = self.xp.argsort(keys, stable=False)
        return keys[order], values[order]

    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, Tally]:
        return grouping.from_layers(self, layers)

    def group_keys(self, coding: KeyCoding, keys: Array, weights: Array | None) -> Groups:
        return grouping.from_sorted_keys(self, coding, keys, weights)

    def transpose(self, groups: Groups) -> Groups:
        return grouping.transposed(self, groups)

    def edges_at(
        self, groups: Groups, places: Array, runs: HostArray
    ) -> tuple[Array, Array | None]:
        return grouping.edges_at(self, groups, places, runs)

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        products = self.xp.concat([block.T @ other for block in blocks])
        return self.to_numpy(products).astype(np.float64)

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        matrix = self.xp.astype(self.asarray(coefficients), blocks[0].dtype)
        total, start = 0, 0
        for block in blocks:
            total = total + block @ matrix[start : start + block.shape[1], :]
            start += block.shape[1]
        return total

    def row_norms(self, block: Array) -> Array:
        return self.xp.sqrt(self.xp.sum(block * block, axis=1))

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        xp = self.xp
        odds = scores + xp.astype(self.asarray(log_prior), scores.dtype)
        # The floor keeps denormal numbers, which are very slow, out of later products.
        odds = xp.maximum(odds - xp.max(odds, axis=1, keepdims=True), LEAST_LOG_ODDS)
        odds = odds - xp.log(xp.sum(xp.exp(odds), axis=1, keepdims=True))
        probabilities = xp.exp(odds) * xp.astype(degrees > 0, scores.dtype)[:, None]
        sizes = xp.sum(probabilities, axis=0, dtype=xp.float64)
        entropies = -xp.sum(probabilities * odds, axis=0, dtype=xp.float64)
        sizes, entropies = self.to_numpy(xp.stack([sizes, entropies]))
        return Responsibilities(probabilities, sizes, float(entropies.sum()))

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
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
