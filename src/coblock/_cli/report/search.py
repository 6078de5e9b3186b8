"""What the page's search knows of a side's nodes."""

import json
from typing import Any

import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import Side
from coblock._cli.report.cards import LONGEST_NAME
from coblock._cli.report.levels import MOST_SHOWN, Levels
from coblock._estimators.base import fitted

_MOST_NODES = 50_000
_MOST_BYTES = 1_000_000


def index_of(model: Any, side: Side, levels: Levels) -> dict[str, Any]:
    """The busiest nodes, as far as they fit. Each has an atom, and each atom a label by level."""
    degrees = fitted(model, side, "degrees")
    nodes = np.argsort(-degrees, kind="stable")[:_MOST_NODES]
    names = [shortened(name, LONGEST_NAME) for name in fitted(model, side, "names")[nodes].tolist()]
    while (size := len(as_script(names))) > _MOST_BYTES:
        names = names[: len(names) * _MOST_BYTES // size]
    atoms, numbers = levels.atoms, levels.numbers
    if levels.fitted > MOST_SHOWN:  # a node's community may have no card, but it has a number
        atoms, numbers = fitted(model, side, "labels"), {levels.fitted: np.arange(levels.fitted)}
    return {
        "names": names,
        "atoms": atoms[nodes[: len(names)]].tolist(),
        "numbers": {level: own.tolist() for level, own in numbers.items()},
        "total": len(degrees),
    }


def as_script(value: Any) -> str:
    """JSON that cannot end the element that it stands in."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
