"""What the page's script knows of a side's nodes: for its search, its lists and its download."""

import json
from typing import Any

import numpy as np

from coblock._base.types import Side
from coblock._charts.moves import Moves
from coblock._cli.labels import inert
from coblock._cli.quality import SURE
from coblock._cli.report.levels import MOST_SHOWN, Levels
from coblock._estimators.base import fitted, probabilities_of

_MOST_NODES, _MOST_LISTED = 50_000, 500
_MOST_BYTES = 1_000_000


def index_of(model: Any, side: Side, levels: Levels, moves: Moves | None) -> dict[str, Any]:
    """The busiest nodes, as far as they fit. Each has an atom, and each atom a label by level."""
    degrees, labels = fitted(model, side, "degrees"), fitted(model, side, "labels")
    nodes = np.argsort(-degrees, kind="stable")[:_MOST_NODES]
    names = list(map(str, fitted(model, side, "names")[nodes].tolist()))
    while (size := len(as_script(names))) > _MOST_BYTES:
        names = names[: len(names) * _MOST_BYTES // size]
    nodes, atoms, numbers = nodes[: len(names)], levels.atoms, levels.numbers
    if levels.fitted > MOST_SHOWN:  # a node's community may have no card, but it has a number
        atoms, numbers = labels, {levels.fitted: np.arange(levels.fitted)}
    index: dict[str, Any] = {
        "names": names,
        "atoms": atoms[nodes].tolist(),
        "numbers": {level: own.tolist() for level, own in numbers.items()},
        "total": len(degrees),
        "formulas": [
            at for at, name in enumerate(names) if not name[:1].isalnum() and inert(name) != name
        ],
        "unsure": [],
        "movers": [],
    }
    if (chances := probabilities_of(model, side)) is not None:
        for at in np.flatnonzero(chances[nodes].max(1) < SURE)[:_MOST_LISTED].tolist():
            likeliest = np.argsort(-(own := chances[nodes[at]]), kind="stable")[:2]
            index["unsure"].append([at, [[int(k), round(100 * own[k])] for k in likeliest]])
    if moves is not None:
        by_layer, has_moved = moves.labels[:, nodes], moves.away_from(labels)[:, nodes]
        for at in np.flatnonzero(has_moved.any(0))[:_MOST_LISTED].tolist():
            places = np.flatnonzero(has_moved[:, at])
            index["movers"].append([at, np.column_stack([places, by_layer[places, at]]).tolist()])
        index["layers"] = list(map(str, model.layer_names_[moves.layers]))
    return index


def as_script(value: Any) -> str:
    """JSON that cannot end the element that it stands in."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
