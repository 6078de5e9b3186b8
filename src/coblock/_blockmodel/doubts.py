"""The warnings about a finished run."""

from collections.abc import Iterator

from coblock._base.checks import warn, warn_unconverged
from coblock._base.messages import counted, numbered
from coblock._base.types import Side
from coblock._blockmodel.results.activity import are_eras, has_other_partition
from coblock._blockmodel.results.communities import Communities
from coblock._blockmodel.runs import Run
from coblock._blockmodel.settings import Settings
from coblock._fit.fit import ONLY_DEGREE
from coblock._fit.steps import warn_if_fewer
from coblock._network.network import titles_of


def warn_of(run: Run, settings: Settings) -> None:
    if not run.search.has_converged:
        warn_unconverged(
            f"The labels were still changing after {counted(settings.max_iter, 'sweep')}. Raise "
            "max_iter, or ask for fewer communities."
        )
    sides = run.result.sides
    is_shared = sides.rows is sides.columns
    for side in [Side.ROWS] if is_shared else Side:
        _warn_of_numbers(sides.on(side), side, "nodes" if is_shared else _nodes(run, side))
    for doubt in _doubts(run, settings):
        warn(doubt)


def _nodes(run: Run, side: Side) -> str:
    """Such as "rows", or "product nodes" if the input has a word for them."""
    title = titles_of(run.found.model.edges.network).on(side)
    return side if title == side else f"{title} nodes"


def _warn_of_numbers(communities: Communities, side: Side, nodes: str) -> None:
    k, least, leaves = communities.count, communities.bounds.least, communities.leaves
    if k < len(leaves.sizes):
        cause = (
            f"any further one would have under {leaves.min_size:,} {side}. Lower min_cluster_size "
            "(--min-cluster-size), or ask for fewer."
        )
        warn_if_fewer(k, least, side, cause)
    else:
        warn_if_fewer(k, least, side)
    if lost := communities.lost_numbers:
        warn(
            f"With {least} communities, the numbers end at {least - 1}, so the {nodes} that had "
            f"the number {numbered(lost)} have another one now. With n_clusters='auto' (-k auto), "
            "every community that lasts keeps its number."
        )
    if communities.is_capped:
        warn(
            f"The {nodes} have {k} communities, the most that was allowed, and there are more. "
            "Raise max_clusters (--max-clusters) to see them."
        )


def _doubts(run: Run, settings: Settings) -> Iterator[str]:
    """Say what the communities may reflect, other than who is tied to whom."""
    result, counts = run.result, run.result.counts
    if run.differ_only_in == ONLY_DEGREE:
        found = "The communities"
        if max(counts) == 1:
            found = "One community is reported. The groups that n_clusters (-k) would give"
        yield (
            f"{found} differ only in degree, as where hubs are tied to nearly all, ties are "
            "nested, or large weights are noisier than small ones."
        )
    elif max(counts) > 1 and not result.has_evidence:
        yield (
            f"These {counts.rows} row and {counts.columns} column communities have no "
            "more evidence than no communities at all, so they may be chance. With "
            "n_clusters='auto' (without -k), only those that have evidence are given."
        )
    elif max(counts) > 1:
        if run.differ_only_in:
            yield (
                "The communities differ only in which layers they are active in, or in degree. "
                "Their edges within the layers do not tell them apart."
            )
        if settings.layer_activity == "auto":
            yield from _of_activity(run)


def _of_activity(run: Run) -> Iterator[str]:
    by_activity = "which layers they are active in"
    by_ties = "their edges within each layer"
    for side in run.found.kind.sides:
        shown, is_signal = run.result.sides.on(side), run.is_signal(side)
        are_such = bool(is_signal) and are_eras(shown.level.blocks[side], side)
        if are_such or has_other_partition(run.found, side, shown.labels, is_signal=is_signal):
            used, other, name = (
                (by_activity, by_ties, "ignore") if is_signal else (by_ties, by_activity, "signal")
            )
            nodes = _nodes(run, side)
            eras = " If the layers follow each other in time, the groups may be eras." * are_such
            yield (
                f"The {nodes} are grouped mostly by {used}; to get other groups, by {other}, use "
                f'layer_activity="{name}" (--layer-activity {name}).{eras}'
            )
            return
