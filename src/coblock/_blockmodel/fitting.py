"""`fit_coblock`: from a network and the user's settings to a `BlockFit`."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from coblock import metrics
from coblock._backends import Backend
from coblock._base.checks import check_count, warn, warn_unconverged
from coblock._base.messages import counted
from coblock._base.types import NOTHING_GIVEN, Pair, Side
from coblock._blockmodel.predict.alignment import MismatchError, matched_nodes
from coblock._blockmodel.results.activity import has_other_partition
from coblock._blockmodel.runs import EarlierLabels, Fitting, Run
from coblock._blockmodel.settings import DEFAULTS, Settings, check_settings, check_side_information
from coblock._fit.fit import BlockFit
from coblock._fit.steps import run_fit, warn_if_fewer
from coblock._network.network import Network, axis_lengths


def fit_coblock(
    network: Network,
    asked: Mapping[str, Any],
    known: Pair[Any] = NOTHING_GIVEN,
    attributes: Pair[Any] = NOTHING_GIVEN,
    start: BlockFit | None = None,
) -> BlockFit:
    """Fit the block model.

    `asked` has any of `CoBlock`'s arguments, and `start` is a warm start.
    """
    asked = {**DEFAULTS, **asked}
    given = Pair(*map(partial(check_side_information, network), Side, known, attributes))

    def job(backend: Backend, rng: Generator) -> BlockFit:
        n_init = check_count("n_init", asked["n_init"])
        settings = check_settings(asked, network, given)
        earlier = None if start is None else _earlier_labels(start, network)
        fitting = Fitting(network, settings, backend, rng)
        run, stability = _best_of(fitting.run(earlier) for _ in range(1 if earlier else n_init))
        warn_of(run, settings)
        result = run.result
        rows, columns = Pair.by_side(result.side_fit)
        return BlockFit(
            method="CoBlock",
            settings=asked,
            backend=backend.name,
            rows=rows,
            columns=columns,
            layer_names=network.layer_names,
            layer_importance=result.importance(),
            blocks=result.blocks(),
            scorer=result.scorer(fitting.dispersion.scaling),
            n_edges=network.n_edges,
            layer_activity="signal" if run.is_signal(Side.ROWS) else "ignore",
            converged=run.search.has_converged,
            n_iter=run.search.n_iter,
            stability=stability,
        )

    return run_fit(network, asked, job)


def _earlier_labels(start: BlockFit, network: Network) -> Pair[EarlierLabels]:
    def labels(side: Side) -> EarlierLabels:
        old, places = start.on(side), np.full(axis_lengths(network).sides.on(side), -1)
        with suppress(MismatchError):  # one side may be all new, as next month's orders are
            places = matched_nodes(network, side, old.names)
        is_new = (places < 0) | old.isolated[places]
        return EarlierLabels(*np.where(is_new, -1, [old.fine_labels[places], old.labels[places]]))

    earlier = Pair.by_side(labels)
    if all(side.fine.max() < 0 for side in earlier):
        raise ValueError(
            "The network shares no nodes with the model that it is to start from. They are "
            "matched by name, or by position if they are as many and have none. To fit afresh, "
            "set warm_start=False (leave out --start)."
        )
    return earlier


def _best_of(runs: Iterator[Run]) -> tuple[Run, float]:
    """The run of greatest ELBO, and its mean ARI with the other runs on the worse side."""
    best, labelings = None, []
    for run in runs:
        labelings.append(labels := run.result.sides.map(lambda side: side.labels))
        if best is None or run.elbo > best[0].elbo:
            best = run, labels
    assert best is not None
    others = [min(map(metrics.ari, best[1], other)) for other in labelings if other is not best[1]]
    return best[0], float(np.mean(others)) if others else np.nan


def warn_of(run: Run, settings: Settings) -> None:
    result, counts = run.result, run.result.counts
    if not run.search.has_converged:
        warn_unconverged(
            f"The labels were still changing after {counted(settings.max_iter, 'sweep')}. Raise "
            "max_iter, or ask for fewer communities."
        )
    for side, communities in result.sides.items():
        warn_if_fewer(communities.labels, communities.bounds.least, side)
        is_shared = result.sides.rows is result.sides.columns
        if communities.is_capped and not (is_shared and side is Side.COLUMNS):
            warn(
                f"The {'nodes' if is_shared else side} have {counts.on(side)} communities, the "
                "most that was allowed, and there are more. Raise max_clusters (--max-clusters) to "
                "see them."
            )
    if max(counts) > 1 and not result.has_evidence:
        warn(
            f"These {counts.rows} row and {counts.columns} column communities have no "
            "more evidence than no communities at all, so they may be chance. With "
            "n_clusters='auto' (without -k), only those that have evidence are given."
        )
    elif settings.layer_activity == "auto":
        for side in run.found.kind.sides:
            labels, is_signal = result.sides.on(side).labels, run.is_signal(side)
            if has_other_partition(run.found, side, labels, is_signal=is_signal):
                warn(_other_partition(side, is_signal=is_signal))
                break


def _other_partition(side: Side, *, is_signal: bool) -> str:
    by_activity = "which layers they are active in"
    by_ties = "whom they are tied to within each layer"
    used, other, name = (
        (by_activity, by_ties, "ignore") if is_signal else (by_ties, by_activity, "signal")
    )
    return (
        f"The {side} are grouped mostly by {used}; to get other groups, by {other}, use "
        f'layer_activity="{name}" (--layer-activity {name}).'
    )
