"""`fit_coblock`: from a network and the user's settings to a `BlockFit`."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from coblock import metrics
from coblock._backends import Backend
from coblock._base.checks import check_count
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.doubts import warn_of
from coblock._blockmodel.model.inference import NO_SIDE_INFORMATION
from coblock._blockmodel.model.side_information import SideInformation
from coblock._blockmodel.predict.alignment import MismatchError, matched_nodes
from coblock._blockmodel.results.communities import EarlierLabels
from coblock._blockmodel.runs import Fitting, Run
from coblock._blockmodel.settings import DEFAULTS, check_settings
from coblock._fit.fit import BlockFit, BlockSideFit, EarlierCommunities
from coblock._fit.steps import run_fit
from coblock._network.network import Network, axis_lengths, read_options_of


def fit_coblock(
    network: Network,
    asked: Mapping[str, Any],
    given: Pair[SideInformation] = NO_SIDE_INFORMATION,
    start: BlockFit | None = None,
) -> BlockFit:
    """Fit the block model.

    `asked` has any of `CoBlock`'s arguments, and `start` is a warm start.
    """
    asked = {**DEFAULTS, **asked}

    def job(backend: Backend, rng: Generator) -> BlockFit:
        n_init = check_count("n_init", asked["n_init"])
        settings = check_settings(asked, network, given)
        earlier = None if start is None else _earlier_labels(start, network)
        fitting = Fitting(network, settings, backend, rng)
        run, stability = _best_of(fitting.run(earlier) for _ in range(1 if earlier else n_init))
        warn_of(run, settings)
        result = run.result
        rows, columns = Pair.by_side(result.side_fit)
        if start is not None and earlier is not None:
            rows, columns = map(_after, (rows, columns), (start.rows, start.columns), earlier)
        return BlockFit(
            method="CoBlock",
            settings=asked,
            backend=backend.name,
            rows=rows,
            columns=columns,
            read_options=read_options_of(network),
            layer_names=network.layer_names,
            layer_importance=result.importance(),
            blocks=result.blocks(),
            scorer=result.scorer(fitting.dispersion.scaling),
            n_edges=network.n_edges,
            layer_activity="signal" if run.is_signal(Side.ROWS) else "ignore",
            converged=run.search.has_converged,
            n_iter=run.search.n_iter,
            stability=stability,
            differ_only_in=run.differ_only_in,
        )

    return run_fit(network, asked, job)


def memberships(
    network: Network, asked: Mapping[str, Any], given: Pair[SideInformation]
) -> Pair[HostArray]:
    """The probabilities of one run, with zeros for isolated nodes, and no other result.

    Where K is chosen, it is at least 2, so that there is something to test.
    """

    def job(backend: Backend, rng: Generator) -> Pair[HostArray]:
        settings = check_settings({**DEFAULTS, **asked}, network, given)
        bounds = settings.bounds.map(
            lambda side: side._replace(least=max(side.least, min(2, side.most)))
        )
        fitting = Fitting(network, settings._replace(bounds=bounds), backend, rng)
        sides = fitting.run(is_judged=False).result.sides
        return sides.map(lambda side: side.probabilities * ~side.isolated[:, None])

    return run_fit(network, asked, job)


def _earlier_labels(start: BlockFit, network: Network) -> Pair[EarlierLabels]:
    def labels(side: Side) -> EarlierLabels:
        old, places = start.on(side), np.full(axis_lengths(network).sides.on(side), -1)
        with suppress(MismatchError):  # one side may be all new, as next month's orders are
            places = matched_nodes(network, side, old.names)
        is_new = (places < 0) | old.isolated[places]
        fine, shown = np.where(is_new, -1, [old.fine_labels[places], old.labels[places]])
        return EarlierLabels(fine, shown, np.unique(old.labels))

    earlier = Pair.by_side(labels)
    if all(side.fine.max() < 0 for side in earlier):
        raise ValueError(
            "The network shares no nodes with the model that it is to start from. They are "
            "matched by name, or by position if they are as many and have none. To fit afresh, "
            "set warm_start=False (leave out --start)."
        )
    return earlier


def _after(found: BlockSideFit, old: BlockSideFit, earlier: EarlierLabels) -> BlockSideFit:
    """Record what a side started from. Its communities keep their words with their numbers."""
    sizes = np.bincount(old.labels[~old.isolated], minlength=old.n_clusters)
    classes = found.classes if found.uses_labels else old.classes
    return replace(found, classes=classes, earlier=EarlierCommunities(earlier.shown, sizes))


def _best_of(runs: Iterator[Run]) -> tuple[Run, float]:
    """The run of greatest ELBO, and its mean ARI with the other runs on the worse side.

    Isolated nodes are left out, as all runs agree on them.
    """
    best, labelings = None, []
    for run in runs:
        labelings.append(labels := run.result.sides.map(lambda side: side.labels[~side.isolated]))
        if best is None or run.elbo > best[0].elbo:
            best = run, labels
    assert best is not None
    others = [min(map(metrics.ari, best[1], other)) for other in labelings if other is not best[1]]
    return best[0], float(np.mean(others)) if others else np.nan
