"""What a fit leaves behind: its summary, and the files of an output folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet

from coblock._base.atomic import check_free, flush, publish, staging
from coblock._base.messages import counted
from coblock._base.types import Side
from coblock._cli.doctor import versions
from coblock._cli.labels import write_csv
from coblock._cli.watch import Record
from coblock._estimators.base import CoClustering, fitted, labels_table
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
        "options": {**reading, **model.get_params()},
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


def in_words(summary: dict[str, Any], folder: Path | None) -> str:
    network = summary["network"]
    weights = " The weights count; --binary leaves them out." if network["weighted"] else ""
    lines = [
        f"Read {network['description']}.{weights}",
        *(f"  {note}" for note in summary["notes"]),
        *[f"  {UNDIRECTED}"] * (network["symmetric"] and summary["trees"] is not None),
        f"{summary['method']} ran on the {summary['backend']} back end with seed "
        f"{summary['seed']}; {sum(summary['timings'].values()):.2f} s in all.",
    ]
    for prefix, sizes in summary["sizes"].items():
        line = f"  {counted(len(sizes), f'{prefix} community', f'{prefix} communities')} of "
        line += ", ".join(f"{size:,}" for size in sizes[:12]) + " and fewer" * bool(sizes[12:])
        if isolated := summary["isolated"][prefix]:
            line += f"; community 0 includes {counted(isolated, prefix)} with no evidence"
        lines.append(line + ".")
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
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
    from coblock._cli.report import render  # matplotlib is slow to import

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
