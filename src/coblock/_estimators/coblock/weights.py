"""Turning an edge's weight into an amount of evidence."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, edges_by_layer
from coblock._base.messages import listed
from coblock._base.types import Array, HostArray, Side
from coblock._network.network import Network, edges_of


@dataclass(frozen=True, eq=False)
class Tempering:
    """w becomes `factor · log(1 + w / unit)`, times its layer's weight.

    The logarithm keeps a few heavy edges from deciding everything. `unit` is the geometric mean,
    so the units of measurement do not matter. `factor` is Σ w / Σ w² of the logarithms, which
    gives their sums the variance of a Poisson count, and so keeps probabilities honest.
    """

    unit: float | None  # None leaves the weights out
    factor: float = 1.0
    layer_weights: HostArray | None = None

    @classmethod
    def of(cls, network: Network, layer_weights: HostArray | None, backend: Backend) -> Tempering:
        if not network.weighted:
            return cls(None, 1.0, layer_weights)

        def totals(reweight: Any, *powers: int) -> list[float]:
            sums = edges_of(network).sums(Side.COLUMNS, backend, reweight)
            return [
                float(
                    backend.xp.sum(
                        sums.degrees(power, alone=True) + sums.degrees(power, alone=False)
                    )
                )
                for power in powers
            ]

        plain = cls(float(np.exp(totals(_logarithms, 1)[0] / network.n_edges)))
        first, second = totals(plain, 1, 2)
        return replace(plain, factor=first / second, layer_weights=layer_weights)

    def __call__(self, groups: Groups, backend: Backend) -> Array | None:
        xp, weights, runs = backend.xp, None, groups.runs
        if self.unit is not None:
            given = (
                xp.ones(groups.n_edges, dtype=xp.float64)
                if groups.weights is None
                else groups.weights
            )
            weights = xp.astype(
                xp.log1p(xp.astype(given, xp.float64) / self.unit) * self.factor, xp.float32
            )
        if self.layer_weights is None:
            return weights
        by_run = backend.asarray(self.layer_weights[runs[:, LAYER]].astype(np.float32))
        by_edge = backend.repeat(
            by_run, backend.asarray(runs[:, SIZE] * runs[:, COUNT]), groups.n_edges
        )
        return by_edge if weights is None else weights * by_edge


def _logarithms(groups: Groups, backend: Backend) -> Array:
    xp = backend.xp
    return (
        xp.zeros(groups.n_edges, dtype=xp.float64)
        if groups.weights is None
        else xp.log(xp.astype(groups.weights, xp.float64))
    )


def check_layer_weights(given: Any, network: Network) -> HostArray | None:
    """One weight for each layer, the largest scaled to 1."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        names = [str(name) for name in network.layer_names]
        by_name = {str(name): weight for name, weight in given.items()}
        if unknown := [name for name in by_name if name not in names]:
            raise ValueError(
                f"layer_weights names {listed(unknown)}, but the layers are {listed(names)}."
            )
        given = [by_name.get(name, 1.0) for name in names]
    weights = np.asarray(given, np.float64)
    if weights.shape != network.shape[:1]:
        raise ValueError(
            f"layer_weights has shape {weights.shape}, but the network has {network.shape[0]} "
            "layers. Give a weight for each, or a dict by name."
        )
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(
            f"layer_weights must be finite and not negative, but got {listed(weights)}."
        )
    if not weights @ edges_by_layer(edges_of(network).runs, len(weights)):
        raise ValueError("layer_weights leaves no edges. Give a layer with edges a weight above 0.")
    return weights / weights.max()
