"""K-means on any back end. Starts compete on a sample, and only the best sees every point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend, host_of
from coblock._base.checks import warn_unconverged
from coblock._base.types import Array, HostArray

_SHIFT = 1e-4  # centres have settled when they move less than this share of the variance
_SAME = 1e-4  # inertias this close, relatively, are taken for one optimum
_FEW_CENTRES = 16
_PATIENCE = 30  # a run is dropped if 30 more steps like its last would not catch up with the best
_GROWTH = 8  # of the sample from one round to the next


class Clustering(NamedTuple):
    labels: HostArray
    centres: HostArray
    inertia: float
    n_steps: int


class _Runs(NamedTuple):
    centres: HostArray  # (s, k, d)
    inertias: HostArray
    n_steps: int


def by_falling_size(labels: HostArray, k: int) -> tuple[HostArray, HostArray]:
    """Labels renumbered by falling size, ties by first member, and the old number of each."""
    sizes = np.bincount(labels, minlength=k)
    first = np.zeros(k, np.intp)
    for tied in np.flatnonzero((sizes[:, None] == sizes).sum(1) > 1):
        first[tied] = np.argmax(labels == tied)
    order = np.lexsort((first, -sizes))
    return np.argsort(order).take(labels), order


def cluster(
    points: Array,
    k: int,
    backend: Backend,
    rng: np.random.Generator,
    n_init: int = 10,
    max_iter: int = 300,
) -> Clustering:
    """Cluster (n, d) points. Clusters stay empty only if fewer than k points are distinct."""
    everything = _Points(points, None, backend, rng, max_iter)
    samples = everything.samples(k, max(2048, 128 * k))
    centres, inertias, n_steps = samples[0].on_host().search(k, n_init)
    for larger in samples[1:]:
        # Optima whose inertias a smaller sample could not tell apart go on to the next.
        rivals = _distinct(inertias, within=0.03 if larger is samples[1] else 0.003)[:4]
        centres, inertias, n_steps = larger.lloyd(centres[rivals])
    best = centres[inertias.argmin()]
    labels, _, totals = backend.assign(points, None, best[None])
    # Centres that differ by rounding alone are one cluster.
    resolution = float(backend.xp.finfo(points.dtype).eps) ** 0.75 * abs(best).max()
    twin = np.array([(np.square(best - row).sum(1) <= resolution**2).argmax() for row in best])
    labels = twin.take(backend.to_numpy(labels[0, :]))
    return Clustering(labels, best, float(totals[0, :, -1].sum()), n_steps)


def rough_labels(
    points: Array, k: int, backend: Backend, rng: np.random.Generator, n_steps: int
) -> Array:
    """Label points after a few K-means steps on a sample, for callers that refine the labels."""
    xp, n, size = backend.xp, points.shape[0], max(2048, min(48 * k, 4096 + 12 * k))
    sample = _Points(points, None, backend, rng, n_steps, must_converge=False)
    if k <= _FEW_CENTRES:
        sample = sample.samples(k, size)[0]
    elif n > size:  # many centres find small clusters even in a uniform sample
        chosen = backend.asarray(rng.choice(n, size, replace=False))
        sample = replace(sample, points=xp.take(points, chosen, axis=0))
    sample = sample.on_host()
    # One wasted centre, as on the nodes without edges, matters where there are few.
    runs = sample.lloyd(sample.seeds(k, max(1, _FEW_CENTRES // (2 * k))))
    centres = runs.centres[runs.inertias.argmin()]
    halves = backend.asarray(((centres**2).sum(1) / 2).astype(points.dtype))
    products = backend.combine([points], centres.T)
    return backend.by_rows(lambda rows: xp.argmax(rows - halves, axis=1), products)


def _distinct(inertias: HostArray, within: float) -> HostArray:
    """Order the runs by inertia, keeping one per optimum and those `within` a share of the best."""
    order = np.argsort(inertias, kind="stable")
    is_new = np.diff(inertias[order], prepend=-np.inf) > _SAME * inertias.min()
    return order[is_new & (inertias[order] <= (1 + within) * inertias.min())]


@dataclass(frozen=True, eq=False)
class _Points:
    """Weighted points on a back end. Sets of centres, (s, k, d) on the host, advance together."""

    points: Array
    weights: Array | None
    backend: Backend
    rng: np.random.Generator
    max_iter: int
    must_converge: bool = True

    def samples(self, k: int, size: int) -> list[_Points]:
        """Weighted samples of growing size, from `size` points on, and last all points.

        Half of a sample is drawn by squared distance from rough centres, so that it includes even a
        small cluster that lies far away.
        """
        xp, by_rows = self.backend.xp, self.backend.by_rows
        n = self.points.shape[0]
        if n < 2 * size:
            return [self]
        uniform = self._subset(self.backend.asarray(self.rng.integers(n, size=size)), None)
        rough = uniform.on_host().seeds(k, 1)
        _, distances, totals = self.backend.assign(self.points, None, rough)
        mean = max(float(totals[0, :, -1].sum()) / n, 1e-30)
        odds = by_rows(lambda rows: rows + mean, distances[0, :])
        sizes = [size]
        while sizes[-1] * _GROWTH * 4 <= n:
            sizes.append(sizes[-1] * _GROWTH)
        chosen = self._draw(odds, sizes[-1])
        weights = by_rows(lambda rows: 1 / xp.astype(xp.take(odds, rows), xp.float64), chosen)
        top = xp.max(weights)
        weights = by_rows(lambda rows: rows / top, weights)
        return [*(self._subset(chosen[:size], weights[:size]) for size in sizes), self]

    def on_host(self) -> _Points:
        """Move the points to the CPU, as a sample is too small to keep a device busy."""
        points, weights = self.backend.downloaded(self.points, self.weights)
        return replace(self, points=points, weights=weights, backend=host_of(self.backend))

    def search(self, k: int, n_init: int) -> _Runs:
        """Run the starts. Unless 80% of them agree, move single centres while the inertia falls."""
        centres, inertias, n_steps = self.lloyd(self.seeds(k, n_init))
        for _ in range(k - 1 if n_init > 1 else 0):
            best = inertias.min()
            if (inertias <= best * (1 + 10 * _SAME)).mean() >= 0.8 or best == 0:
                break
            moved, moved_inertias, _ = self.lloyd(self._moves(centres[inertias.argmin()], n_init))
            centres = np.vstack([centres, moved])
            inertias = np.hstack([inertias, moved_inertias])
            if moved_inertias.min() > best * (1 - 10 * _SAME):
                break
        return _Runs(centres, inertias, n_steps)

    def seeds(self, k: int, n_sets: int) -> HostArray:
        """Draw `n_sets` sets of k centres by greedy k-means++, for points on the host."""
        weights = self._weighted(np.ones(len(self.points), self.points.dtype))
        draws = self.rng.random((n_sets, k, 2 + int(np.log(k))))
        return self.points[host_of(self.backend).seeds(self.points, weights, draws)].astype(float)

    def lloyd(self, centres: HostArray) -> _Runs:
        """Run Lloyd's algorithm from each set of centres, dropping the runs that fall behind."""
        centres = centres.copy()
        inertias = np.full(len(centres), np.inf)
        moving = np.arange(len(centres))
        for step in range(1, self.max_iter + 1):
            old = centres[moving]
            _, distances, totals = self.backend.assign(self.points, self.weights, old)
            sizes = totals[:, :, -2]
            divisors = sizes[:, :, None]
            new = np.divide(totals[:, :, :-2], divisors, out=old.copy(), where=divisors > 0)
            shifts = np.square(new - old).sum(2)
            inertia = np.maximum((totals[:, :, -1] - sizes * shifts).sum(1), 0)
            gains = inertias[moving] - inertia
            inertias[moving] = inertia
            if step == 1:
                variance = _variance(new[0], divisors[0], inertia[0])
            goes_on = shifts.sum(1) > _SHIFT * variance
            goes_on &= inertia - _PATIENCE * gains <= inertias.min()
            for run in () if sizes.all() else np.flatnonzero(~sizes.all(1)).tolist():
                goes_on[run] |= self._repair(new[run], sizes[run], distances[run, :], variance)
            centres[moving] = new
            moving = moving[goes_on & totals[:, :, -1].any(1)]
            if not len(moving):
                return _Runs(centres, inertias, step)
        if self.must_converge and self.weights is None and inertias.argmin() in moving:
            warn_unconverged(
                f"K-means stopped after {self.max_iter} steps, with its centres still moving by "
                f"{np.sqrt(shifts.max()):.3g} a step. The points may have no clear clusters."
            )
        return _Runs(centres, inertias, self.max_iter)

    def _repair(
        self, centres: HostArray, sizes: HostArray, distances: Array, variance: float
    ) -> bool:
        """Move one empty cluster's centre to the farthest point, unless no point is left apart."""
        xp = self.backend.xp
        if float(xp.max(distances)) <= 1e-11 * variance + 1e-24 * (centres**2).max():
            return False
        centres[sizes.argmin()] = self._fetch(xp.reshape(xp.argmax(distances), (1,)))[0]
        return True

    def _moves(self, centres: HostArray, n_moves: int) -> HostArray:
        """Copies of `centres`, each with one that is cheap to lose moved to a far point."""
        _, distances, totals = self.backend.assign(self.points, self.weights, centres[None])
        apart = ((centres[:, None] - centres) ** 2).sum(2) + np.diag(np.full(len(centres), np.inf))
        cheapest = np.argsort(totals[0, :, -2] * apart.min(1))[: max(2, n_moves // 2)]
        moves = np.repeat(centres[None], n_moves, axis=0)
        targets = self._fetch(self._draw(self._weighted(distances[0, :]), n_moves))
        moves[np.arange(n_moves), np.resize(cheapest, n_moves)] = targets
        return moves

    def _draw(self, odds: Array, count: int) -> Array:
        """Positions, drawn in proportion to their `odds`."""
        backend, xp = self.backend, self.backend.xp
        # In integers, because a GPU's running sum of floats is not repeatable.
        top, unit = float(xp.max(odds)) or 1.0, 2.0**52 / odds.shape[0]
        widths = backend.by_rows(lambda rows: xp.astype(rows / top * unit, xp.int64) + 1, odds)
        ends = xp.cumulative_sum(widths)
        shares = backend.asarray(np.sort(self.rng.random(count)))  # in order, for the cache's sake
        total = xp.astype(ends[-1], xp.float64)
        steps = backend.by_rows(lambda rows: xp.astype(rows * total, xp.int64), shares)
        found = xp.searchsorted(ends, steps, side="right")
        return xp.take(found, backend.asarray(self.rng.permutation(count)))

    def _weighted(self, values: Array) -> Array:
        if self.weights is None:
            return values
        return values * self.backend.xp.astype(self.weights, values.dtype)

    def _fetch(self, chosen: Array) -> HostArray:
        points = self.backend.xp.take(self.points, chosen, axis=0)
        return self.backend.to_numpy(points).astype(float)

    def _subset(self, chosen: Array, weights: Array | None) -> _Points:
        points = self.backend.xp.take(self.points, chosen, axis=0)
        return replace(self, points=points, weights=weights)


def _variance(centres: HostArray, sizes: HostArray, inertia: float) -> float:
    """The points' variance per axis: the sum of that within clusters and that between them."""
    mean = (sizes * centres).sum(0) / sizes.sum()
    return float(inertia + (sizes * (centres - mean) ** 2).sum()) / sizes.sum() / centres.shape[1]
