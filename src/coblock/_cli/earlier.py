"""The options that `predict` and `fit --start` take over from an earlier fit."""

from pathlib import Path
from typing import Any

import click

from coblock._base.messages import for_shell
from coblock._fit.fit import BlockFit
from coblock._fit.saving import load_model
from coblock._report.folder import earlier_options
from coblock._store.format import is_store


def earlier_fit(path: Path, way_out: str) -> BlockFit:
    if not isinstance(fit := load_model(path), BlockFit):
        raise ValueError(f"{path} holds a model of {fit.method}. {way_out}")
    return fit


def as_in_the_fit(
    folder: Path, inputs: tuple[str, ...], input_options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Fill in the input options that were not given now. Return them, and a note of those kept."""
    earlier, source = earlier_options(folder), click.get_current_context().get_parameter_source
    kept = {
        name: earlier[name]
        for name in (["binary"] if is_store(Path(inputs[0])) else input_options)
        if source(name) is click.core.ParameterSource.DEFAULT
        and earlier.get(name, input_options[name]) != input_options[name]
    }
    return input_options | kept, [f"As in the fit: {_as_flags(kept)}"] if kept else []


def _as_flags(options: dict[str, Any]) -> str:
    words = []
    for option in click.get_current_context().command.params:
        value = options.get(option.name or "", [])
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [option.opts[0], str(item)]
    return " ".join(map(for_shell, words))
