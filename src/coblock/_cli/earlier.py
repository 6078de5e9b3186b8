"""The input options of an earlier fit, which a later command on its folder keeps."""

import json
from pathlib import Path
from typing import Any

import click

from coblock._base.messages import for_shell
from coblock._cli.results import SUMMARY_FILE
from coblock._store.format import is_store


def as_in_the_fit(
    folder: Path, inputs: tuple[str, ...], reading: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The options to read with, and a note of those that were kept."""
    kept = _kept_options(folder / SUMMARY_FILE, reading, is_store(Path(inputs[0])))
    return reading | kept, [f"As in the fit: {_as_flags(kept)}"] if kept else []


def _kept_options(summary: Path, reading: dict[str, Any], is_stored: bool) -> dict[str, Any]:
    """The options that the fit's input was read with, but for those that are given now."""
    if not summary.is_file():
        return {}
    try:
        earlier = dict(json.loads(summary.read_bytes())["options"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{summary} is damaged. Name the model's own file, and give the input options again."
        ) from None
    source = click.get_current_context().get_parameter_source
    return {
        name: earlier[name]
        for name in (["binary"] if is_stored else reading)
        if source(name) is click.core.ParameterSource.DEFAULT
        and earlier.get(name, reading[name]) != reading[name]
    }


def _as_flags(options: dict[str, Any]) -> str:
    words = []
    for option in click.get_current_context().command.params:
        value = options.get(option.name or "", [])
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
        else:
            for own in value if isinstance(value, list) else [value]:
                words += [option.opts[0], str(own)]
    return " ".join(map(for_shell, words))
