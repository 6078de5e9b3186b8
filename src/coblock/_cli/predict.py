"""`coblock predict`."""

import json
import shlex
from pathlib import Path
from typing import Any

import click
import numpy as np
import pyarrow as pa

from coblock._base.types import Side
from coblock._cli.labels import print_csv
from coblock._cli.results import SUMMARY_FILE, what_was_read
from coblock._cli.watch import telling, watching
from coblock._estimators.base import Placed, communities_of_leaves, one_below_another
from coblock._estimators.coblock.estimator import CoBlock, meet
from coblock._estimators.coblock.results.prediction import Meeting, MismatchError, Predictor
from coblock._estimators.saving import restore
from coblock._network.network import Network, node_names
from coblock._read.read import read
from coblock._stages.nodes import Nodes
from coblock._store.format import is_store


def run(
    saved: Path,
    inputs: tuple[str, ...],
    side: str | None,
    by_layer: bool,
    backend: str,
    **reading: Any,
) -> None:
    model = restore(saved, [CoBlock], "Only a CoBlock can place nodes: fit without --method.")
    model.backend = backend
    kept = _kept_options(saved / SUMMARY_FILE, reading, is_store(Path(inputs[0])))
    notes = [f"As in the fit: {_as_flags(kept)}"] if kept else []
    tables, refusals = [], []
    with watching() as record:
        with telling():
            network = read(list(inputs), **reading | kept, backend=backend)
        for own in (own for own in Side if side in (None, own.singular)):
            try:
                tables.append((_by_layer if by_layer else _overall)(model, network, own))
            except MismatchError as error:
                refusals.append(f"The {own} cannot be placed. {error}")
    if not tables:
        raise ValueError(refusals[0])
    notes += print_csv(one_below_another(tables))
    warnings = [f"Warning: {text}" for text in (*refusals, *record.warnings)]
    click.echo("\n".join([*what_was_read(network, [*network.notes, *notes]), *warnings]), err=True)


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
    return shlex.join(words)


def _overall(model: CoBlock, network: Network, side: Side) -> pa.Table:
    communities = communities_of_leaves(model, side)

    def placed(predictor: Predictor, meeting: Meeting) -> Placed:
        get = meeting.backend.to_numpy
        labels = (probabilities := predictor.probabilities(meeting)).argmax(1)
        odds = np.where(communities == labels[:, None], predictor.fine_odds(meeting), -np.inf)
        return Placed(
            names=node_names(network).on(side),
            labels=labels,
            degrees=get(Nodes(network, side, meeting.backend).degrees),
            probabilities=probabilities,
            isolated=get(meeting.degrees) <= 0,
            fine_labels=odds.argmax(1),
        )

    return meet(model, network, side, placed).table(side)


def _by_layer(model: CoBlock, network: Network, side: Side) -> pa.Table:
    """A line for each node and each layer in which it has an edge."""
    labels = model.predict_by_layer(network, side.value).T
    nodes, layers = np.nonzero(labels >= 0)
    return pa.table(
        {
            "side": pa.repeat(side.singular, len(nodes)),
            "node": pa.array(node_names(network).on(side)).take(nodes),
            "layer": pa.array(network.layer_names).take(layers),
            "community": labels[nodes, layers],
        }
    )
