"""The options that `predict` and `fit --start` take over from an earlier fit."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from coblock._base.checks import warn
from coblock._base.messages import for_shell, listed
from coblock._fit.fit import BlockFit
from coblock._fit.saving import load_model
from coblock._network.network import Network
from coblock._report.folder import earlier_options
from coblock._store.format import is_store

R = TypeVar("R")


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


def without_gone_layers(earlier: BlockFit, network: Network) -> tuple[Any, list[str]]:
    """An earlier fit's `layer_weights` for the layers that are left, and a note of the others."""
    if not isinstance(weights := earlier.settings["layer_weights"], Mapping):
        weights = dict(zip(earlier.layer_names.tolist(), weights, strict=True))
    names = set(map(str, network.layer_names))
    gone = [name for name in weights if str(name) not in names]
    kept = {name: weight for name, weight in weights.items() if str(name) in names}
    note = f"Left out the fit's --layer-weights for {listed(gone)}, which this input lacks."
    return kept or None, [note] * bool(gone)


def with_earlier_files(
    folder: Path | None,
    names: str,
    options: dict[str, Any],
    notes: list[str],
    read: Callable[[dict[str, str | None]], R],
) -> R:
    """Read the files of some options, where an earlier fit's tables of attributes are the defaults.

    Those that are kept are added to `options` and to `notes`. Any other one gets a warning.
    """
    files = {name: options[name] for name in names.split()}
    earlier = {} if folder is None else earlier_options(folder)
    kept = {name: earlier[name] for name in files if files[name] is None and earlier.get(name)}
    if known := kept.pop("known", None):  # the communities that it starts from hold these labels
        warn(f"The fit had --known {for_shell(known)}. Give it again to hold those nodes in place.")
    if not kept:
        return read(files)
    try:
        found = read(files | kept)
    except (OSError, ValueError) as error:
        found = read(files)  # which raises again if the fault lies in a file given now
        warn(f"This fit goes without the earlier one's {_as_flags(kept)}. {error}")
        return found
    options |= kept
    notes.append(f"As in the fit: {_as_flags(kept)}")
    return found
