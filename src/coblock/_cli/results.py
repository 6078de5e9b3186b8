"""What a fit leaves behind: its summary, and the files of an output folder."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coblock._base.atomic import check_free, check_name, flush, publish, staging
from coblock._base.messages import counted
from coblock._base.types import Pair, Side
from coblock._cli.labels import write_csv
from coblock._cli.quality import figures
from coblock._cli.versions import versions
from coblock._cli.watch import Record
from coblock._cli.wording import described, noun, sides_shown
from coblock._estimators.base import CoClustering, fitted, labels_table
from coblock._estimators.saving import MODEL_FILE, settings_of
from coblock._network.network import Network

SUMMARY_FILE = "summary.json"
FILES = ("labels.csv", "labels.parquet", MODEL_FILE, SUMMARY_FILE, "report.html")
_GRAPH_FILE = "network.graphml"
UNDIRECTED = "Every edge goes both ways, so CoBlock takes the ties as undirected."


def summarize(
    network: Network,
    model: CoClustering,
    record: Record,
    given: dict[str, Any],
    quality: dict[str, Any],
) -> dict[str, Any]:
    trees = None
    if hasattr(model, "row_tree_"):
        trees = {side.singular: fitted(model, side, "tree").tolist() for side in Side}
    return {
        "format_version": 1,
        "options": given | settings_of(model),
        "method": type(model).__name__,
        "seed": model.random_state,
        "backend": model.backend_,
        "network": {
            "description": described(network),
            "shape": list(network.shape),
            "n_edges": network.n_edges,
            "weighted": network.weighted,
            "directed": network.directed,
            "symmetric": network.symmetric,
        },
        "sizes": {s.singular: np.bincount(fitted(model, s, "labels")).tolist() for s in Side},
        "isolated": {s.singular: int(fitted(model, s, "isolated").sum()) for s in Side},
        "partners": {s.singular: fitted(model, s, "partners").tolist() for s in Side},
        **quality,
        "trees": trees,
        "timings": {stage: round(seconds, 4) for stage, seconds in record.seconds.items()},
        "notes": [*network.notes, *_notes_on_attributes(model, given)],
        "warnings": record.warnings,
    }


def _notes_on_attributes(model: Any, given: dict[str, Any]) -> Iterator[str]:
    for side in (side for side in Side if given[f"{side.singular}_attributes"] is not None):
        from coblock._estimators.coblock.estimator import uses_attributes  # slow to import

        fate = (
            "help to predict the edges, so they are used"
            if uses_attributes(model, side)
            else "say nothing about the edges, so they are not used"
        )
        yield f"The {side.singular} attributes {fate}."


def what_was_read(network: Network, notes: Sequence[str]) -> list[str]:
    weights = " The weights count; --binary leaves them out." * network.weighted
    return [f"Read {described(network)}.{weights}", *(f"  {note}" for note in notes)]


def in_words(
    network: Network, model: CoClustering, summary: dict[str, Any], folder: Path | None
) -> str:
    is_undirected = hasattr(model, "row_tree_") and network.symmetric
    lines = [
        *what_was_read(network, [*summary["notes"], *[UNDIRECTED] * is_undirected]),
        f"{summary['method']} ran on the {model.backend_} back end with seed "
        f"{model.random_state}; {sum(summary['timings'].values()):.2f} s in all.",
    ]
    for side in (sides := sides_shown(network, model)):
        kind, sizes = (
            f"{noun(network, model, side)} " * (len(sides) > 1),
            summary["sizes"][side.singular],
        )
        line = f"  {counted(len(sizes), f'{kind}community', f'{kind}communities')} of "
        line += ", ".join(f"{size:,}" for size in sizes[:12])
        line += " node" if sizes == [1] else " nodes"
        if sizes[12:]:
            line += f", and {counted(len(sizes) - 12, 'further community', 'further communities')}"
        if isolated := summary["isolated"][side.singular]:
            line += f"; community 0 includes {isolated:,} with no evidence"
        lines.append(line + ".")
    lines += [f"  {line}" for line in (*summary["verdict"].split("\n"), figures(summary))]
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
    if folder is not None:
        *others, report = _files(summary["options"]["graphml"])
        lines.append(f"Wrote {', '.join(others)} and a report to look at: {folder / report}")
    return "\n".join(lines)


def _files(has_graph: bool) -> tuple[str, ...]:
    return (_GRAPH_FILE,) * has_graph + FILES


def check_folder(folder: Path, overwrite: bool, *, has_graph: bool) -> None:
    check_name(folder)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but -o takes a folder. Choose another name.")
    check_free(*(folder / name for name in _files(has_graph)), overwrite=overwrite)


def write_folder(
    folder: Path,
    network: Network,
    model: CoClustering,
    summary: dict[str, Any],
    attributes: Pair[Any],
    overwrite: bool,
) -> None:
    """Write all files aside, and only then move them in. Other files in `folder` stay."""
    import pyarrow.parquet  # labels on standard output need neither of these

    from coblock._cli.report.page import render

    table, has_graph = labels_table(model), summary["options"]["graphml"]
    summary["versions"] = versions()
    with staging(folder) as staged:
        with (staged / "labels.csv").open("w", encoding="utf-8", newline="") as stream:
            summary["notes"] += write_csv(table, stream)
        if has_graph:
            from coblock._cli.graph_file import write_graphml

            with (staged / _GRAPH_FILE).open("w", encoding="utf-8", newline="") as stream:
                summary["notes"] += write_graphml(network, model, stream)
        pyarrow.parquet.write_table(table, staged / "labels.parquet")
        model.save(staged / MODEL_FILE)
        text = json.dumps(summary, indent=2, default=_as_json) + "\n"
        (staged / SUMMARY_FILE).write_text(text, "utf-8", newline="")
        page = render(network, model, summary, attributes)
        (staged / "report.html").write_text(page, "utf-8", "replace", newline="")
        check_folder(folder, overwrite, has_graph=has_graph)
        if not folder.exists():
            publish(staged, folder)
            return
        flush(staged)
        for name in _files(has_graph):
            publish(staged / name, folder / name)


def _as_json(value: Any) -> Any:
    """A model that was saved from Python may have NumPy's arrays and numbers as settings."""
    return value.tolist() if hasattr(value, "tolist") else list(value)
