"""What a fit leaves behind: its summary, and the files of an output folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coblock._base.atomic import check_free, flush, publish, staging
from coblock._base.messages import counted
from coblock._base.types import Side
from coblock._cli.labels import write_csv
from coblock._cli.versions import versions
from coblock._cli.watch import Record
from coblock._estimators.base import CoClustering, fitted, labels_table
from coblock._estimators.saving import settings_of
from coblock._network.network import Network, describe

FILES = ("labels.csv", "labels.parquet", "summary.json", "report.html")
UNDIRECTED = "Every layer is symmetric, so CoBlock takes the ties as undirected."


def summarize(
    network: Network, model: CoClustering, record: Record, reading: dict[str, Any]
) -> dict[str, Any]:
    trees = None
    if hasattr(model, "row_tree_"):
        trees = {side.singular: fitted(model, side, "tree").tolist() for side in Side}
    return {
        "format_version": 1,
        "versions": versions(),
        "options": {**reading, **settings_of(model)},
        "method": type(model).__name__,
        "seed": model.random_state,
        "backend": model.backend_,
        "network": {
            "description": describe(network),
            "shape": list(network.shape),
            "n_edges": network.n_edges,
            "weighted": network.weighted,
            "directed": network.directed,
            "symmetric": network.symmetric,
        },
        "sizes": {s.singular: np.bincount(fitted(model, s, "labels")).tolist() for s in Side},
        "isolated": {s.singular: int(fitted(model, s, "isolated").sum()) for s in Side},
        "trees": trees,
        "timings": {stage: round(seconds, 4) for stage, seconds in record.seconds.items()},
        "notes": list(network.notes),
        "warnings": record.warnings,
    }


def in_words(
    network: Network, model: CoClustering, record: Record, notes: Sequence[str], folder: Path | None
) -> str:
    weights = " The weights count; --binary leaves them out." * network.weighted
    is_undirected = hasattr(model, "row_tree_") and network.symmetric
    lines = [
        f"Read {describe(network)}.{weights}",
        *(f"  {note}" for note in [*notes, *[UNDIRECTED] * is_undirected]),
        f"{type(model).__name__} ran on the {model.backend_} back end with seed "
        f"{model.random_state}; {sum(record.seconds.values()):.2f} s in all.",
    ]
    for side in Side:
        noun = side.singular
        sizes = np.bincount(fitted(model, side, "labels")).tolist()
        line = f"  {counted(len(sizes), f'{noun} community', f'{noun} communities')} of "
        line += ", ".join(f"{size:,}" for size in sizes[:12]) + " and fewer" * bool(sizes[12:])
        if isolated := int(fitted(model, side, "isolated").sum()):
            line += f"; community 0 includes {counted(isolated, noun)} with no evidence"
        lines.append(line + ".")
    lines += [f"Warning: {warning}" for warning in record.warnings]
    if folder is not None:
        lines.append(f"Wrote {', '.join(FILES[:-1])} and a report to look at: {folder / FILES[-1]}")
    return "\n".join(lines)


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but -o takes a folder. Choose another name.")
    check_free(*(folder / name for name in FILES), overwrite=overwrite)


def write_folder(
    folder: Path, network: Network, model: CoClustering, summary: dict[str, Any], overwrite: bool
) -> None:
    """Write all files aside, and only then move them in. Other files in `folder` stay."""
    import pyarrow.parquet  # labels on standard output need neither of these

    from coblock._cli.report.page import render

    table = labels_table(model)
    with staging(folder) as staged:
        with (staged / "labels.csv").open("w", encoding="utf-8", newline="") as stream:
            summary["notes"] += write_csv(table, stream)
        pyarrow.parquet.write_table(table, staged / "labels.parquet")
        (staged / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        (staged / "report.html").write_text(render(network, model, summary), "utf-8", "replace")
        check_folder(folder, overwrite)
        if not folder.exists():
            publish(staged, folder)
            return
        flush(staged)
        for name in FILES:
            publish(staged / name, folder / name)
