"""The folder that `fit -o` writes. It holds one fit, and a finished fit is never lost."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from coblock._base.atomic import check_free, check_name, publish, publish_into, staging
from coblock._base.types import Pair
from coblock._fit.fit import Check, Fit
from coblock._fit.saving import MODEL_FILE, save_model
from coblock._fit.table import labels_table
from coblock._network.network import Network
from coblock._report.csv_file import print_csv, write_csv
from coblock._report.record import versions

_SUMMARY_FILE, _GRAPH_FILE = "summary.json", "network.graphml"


def file_names(*, has_graph: bool) -> tuple[str, ...]:
    others = "labels.csv", "labels.parquet", MODEL_FILE, _SUMMARY_FILE, "report.html"
    return (_GRAPH_FILE,) * has_graph + others


def check_folder(folder: Path, overwrite: bool, *, has_graph: bool) -> None:
    check_name(folder)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but -o takes a folder. Choose another name.")
    check_free(*(folder / name for name in file_names(has_graph=has_graph)), overwrite=overwrite)


def earlier_options(folder: Path) -> dict[str, Any]:
    """The options of the fit in a folder; none if it has no summary, or is a model's file."""
    if not (summary := folder / _SUMMARY_FILE).is_file():
        return {}
    try:
        return dict(json.loads(summary.read_bytes())["options"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{summary} is damaged. Name the model's own file, and give the input options again."
        ) from None


def write_folder(
    folder: Path,
    network: Network,
    fit: Fit,
    check: Check | None,
    summary: dict[str, Any],
    tables: Pair[Any],
    overwrite: bool,
) -> None:
    """Write all files aside, and only then move them in. The user's other files stay."""
    import pyarrow.parquet  # labels on standard output need none of these

    from coblock._report.findings import Findings
    from coblock._report.graphml import write_graphml
    from coblock._report.summary import Summary

    table, has_graph, notes = (
        labels_table(fit, check),
        summary["options"]["graphml"],
        summary["notes"],
    )
    stale = _stale_files(folder, summary)
    summary["versions"] = versions()
    findings = Findings(
        network, fit, tables, lambda: (check, summary), notes, summary["warnings"], has_folder=True
    )

    def text(write: Callable[[IO[str]], Any]) -> Callable[[Path], None]:
        def to_file(path: Path) -> None:
            with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
                write(stream)

        return to_file

    writers = {  # the first two may add notes, which the last two show
        "labels.csv": text(lambda stream: notes.extend(write_csv(table, stream))),
        _GRAPH_FILE: text(lambda stream: notes.extend(write_graphml(network, fit, stream))),
        "labels.parquet": lambda path: pyarrow.parquet.write_table(table, path),
        MODEL_FILE: lambda path: save_model(replace(fit, layer_groups=findings.layer_groups), path),
        _SUMMARY_FILE: text(
            lambda stream: print(json.dumps(summary, indent=2, default=_as_json), file=stream)
        ),
        "report.html": Summary(findings).to_html,
    }
    with _naming(folder), staging(folder) as staged:
        for name in (name for name in writers if has_graph or name != _GRAPH_FILE):
            with _naming(folder / name):
                writers[name](staged / name)
        check_folder(folder, overwrite, has_graph=has_graph)
        if folder.exists():
            publish_into(staged, folder, stale)
        else:
            publish(staged, folder)


def rescue(fit: Fit) -> str:
    """Put the labels of a fit whose output has failed somewhere else, and say where they are."""
    table = labels_table(fit)
    try:
        folder = Path(tempfile.mkdtemp(prefix="coblock-rescued-"))
        with staging(labels := folder / "labels.csv") as staged:
            with (staged / labels.name).open("w", encoding="utf-8", newline="") as stream:
                write_csv(table, stream)
            publish(staged / labels.name, labels)
    except OSError:
        print_csv(table)
        return "The fit had finished, so its labels went to standard output."
    with suppress(OSError):
        save_model(fit, folder / MODEL_FILE)
        return f"The fit had finished, so its labels and its model were saved in {folder}."
    return f"The fit had finished, so its labels were saved as {labels}."


def _stale_files(folder: Path, summary: dict[str, Any]) -> list[Path]:
    """The GraphML file that an earlier fit wrote, unless this fit replaces it or has read it."""
    graph, options = folder / _GRAPH_FILE, summary["options"]
    with suppress(ValueError):
        if graph.is_file() and not options["graphml"] and earlier_options(folder).get("graphml"):
            if any(
                graph.resolve().is_relative_to(Path(name).resolve()) for name in options["inputs"]
            ):
                summary["notes"].append(f"{graph} stays as input, with the earlier fit's labels.")
            else:
                summary["notes"].append(f"Removed {graph}, which had the earlier fit's labels.")
                return [graph]
    return []


class _WriteError(OSError):
    """An error whose message already names the file."""


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except _WriteError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise _WriteError(f"{path} could not be written: {cause.rstrip('.')}.") from error


def _as_json(value: Any) -> Any:
    """A model that was saved from Python may have NumPy's arrays and numbers as settings."""
    return value.tolist() if hasattr(value, "tolist") else list(value)
