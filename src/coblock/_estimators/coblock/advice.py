"""What a user should be told of a fit."""

from coblock._base.checks import warn, warn_unconverged
from coblock._base.messages import counted
from coblock._base.types import Side
from coblock._estimators.base import warn_if_fewer
from coblock._estimators.coblock.fitting import Run, Settings
from coblock._estimators.coblock.results.readings import has_other_reading


def warn_of(run: Run, settings: Settings) -> None:
    result, counts = run.result, run.result.counts
    if not run.search.has_converged:
        warn_unconverged(
            f"The labels were still changing after {counted(settings.max_iter, 'sweep')}. Raise "
            "max_iter, or ask for fewer communities."
        )
    for side, own in result.sides.items():
        warn_if_fewer(own.labels, own.bounds.least, side)
        is_shared = result.sides.rows is result.sides.columns
        if own.is_capped and not (is_shared and side is Side.COLUMNS):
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
    elif settings.reading == "auto":
        for side in run.found.kind.sides:
            labels, is_signal = result.sides.on(side).labels, run.is_signal(side)
            if has_other_reading(run.found, side, labels, is_signal=is_signal):
                warn(_other_reading(side, is_signal=is_signal))
                break


def _other_reading(side: Side, *, is_signal: bool) -> str:
    by_activity = "which layers they are active in"
    by_ties = "whom they are tied to within each layer"
    used, other, name = (
        (by_activity, by_ties, "ignore") if is_signal else (by_ties, by_activity, "signal")
    )
    return (
        f"The {side} are grouped mostly by {used}; to get other groups, by {other}, use "
        f'layer_activity="{name}" (--layer-activity {name}).'
    )
