"""The record of a run of the command: as the content of summary.json, and for the terminal."""

import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from coblock._base.messages import counted, numbered
from coblock._base.types import HostArray, Pair, Side
from coblock._fit.fit import BlockFit, Check, Fit
from coblock._network.network import Network
from coblock._report.verdict import figures
from coblock._report.wording import (
    UNDIRECTED,
    communities_in_words,
    described,
    notes_on_attributes,
    notes_on_classes,
    sides_shown,
    what_was_read,
)

_PACKAGES = ("coblock", "numpy", "scipy", "scikit-learn", "array-api-compat", "pyarrow")


def versions() -> dict[str, str]:
    from importlib.metadata import version  # slow to import

    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def summarize(
    network: Network,
    fit: Fit,
    check: Check | None,
    options: dict[str, Any],
    quality: dict[str, Any],
    seconds: Mapping[str, float],
    warnings: list[str],
) -> dict[str, Any]:
    """`options` are the command's options beyond the fit's settings; `seconds` are by stage."""
    trees = None
    has_attributes = Pair.by_side(lambda side: options[f"{side.singular}_attributes"] is not None)
    if isinstance(fit, BlockFit):
        trees = {side.singular: fit.on(side).tree.tolist() for side in Side}
    return {
        "format_version": 1,
        "options": options | dict(sorted(fit.settings.items())),
        "method": fit.method,
        "seed": fit.settings["random_state"],
        "backend": fit.backend,
        "network": {
            "description": described(network),
            "shape": list(network.shape),
            "n_edges": network.n_edges,
            "weighted": network.weighted,
            "directed": network.directed,
            "symmetric": network.symmetric,
        },
        "sizes": {s.singular: np.bincount(fit.on(s).labels).tolist() for s in Side},
        "isolated": {s.singular: int(fit.on(s).isolated.sum()) for s in Side},
        "partners": {s.singular: fit.on(s).partners.tolist() for s in Side},
        **quality,
        "trees": trees,
        "timings": {stage: round(time, 4) for stage, time in seconds.items()},
        "notes": [
            *network.notes,
            *notes_on_attributes(fit, has_attributes),
            *notes_on_classes(network, fit),
        ],
        "warnings": warnings,
        "versions": None,  # slow to look up, so `write_folder` does that
        "p_value": check and check.p_value,
        "check": check
        and {
            "test": check.test,
            "n_refits": check.n_refits,
            "share_of_edges": check.share_of_edges,
        },
        "stability": check
        and {
            "row": _as_list(check.row_community_stability),
            "column": _as_list(check.column_community_stability),
        },
    }


def _as_list(shares: HostArray) -> list[float | None]:
    """JSON has no NaN."""
    return [None if np.isnan(share) else share for share in shares.round(4).tolist()]


def in_words(network: Network, fit: Fit, summary: dict[str, Any]) -> str:
    is_undirected = isinstance(fit, BlockFit) and network.symmetric
    lines = [
        *what_was_read(network, [*summary["notes"], *[UNDIRECTED] * is_undirected]),
        f"{summary['method']} ran on the {fit.backend} back end with seed "
        f"{summary['seed']}; {sum(summary['timings'].values()):.2f} s in all.",
    ]
    for side in sides_shown(network, fit):
        sizes = [size for size in summary["sizes"][side.singular] if size]
        line = f"  {communities_in_words(network, fit, side)} of "
        line += ", ".join(f"{size:,}" for size in sizes[:12])
        line += " node" if sizes == [1] else " nodes"
        if sizes[12:]:
            line += f", and {counted(len(sizes) - 12, 'further community', 'further communities')}"
        if isolated := summary["isolated"][side.singular]:
            line += (
                f"; community {fit.on(side).default_label} includes {isolated:,} with no evidence"
            )
        if ended := [i for i, size in enumerate(summary["sizes"][side.singular]) if not size]:
            line += f"; no node has the number {numbered(ended)} any more"
        lines.append(line + ".")
    lines += [f"  {line}" for line in (*summary["verdict"].split("\n"), figures(summary))]
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
    return "\n".join(lines)
