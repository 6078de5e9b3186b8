"""The index of nodes that the page's script searches and lists."""

import json
from typing import Any

import numpy as np

from coblock._base.messages import inert
from coblock._base.types import Side
from coblock._charts.moves import Moves
from coblock._report.findings import Findings
from coblock._report.verdict import SURE

_MOST_NODES, _MOST_NAMED = 50_000, 500
_MOST_BYTES = 1_000_000


def index_of(found: Findings, side: Side, moves: Moves | None) -> dict[str, Any]:
    """The index of a side's busiest nodes, up to a size limit, with their labels by level."""
    fitted, levels, shown = found.fit.on(side), found.levels.on(side), found.names.on(side)
    nodes = np.argsort(-fitted.degrees, kind="stable")[:_MOST_NODES]
    ids = list(map(str, fitted.names[nodes].tolist()))
    names = [] if shown is fitted.names else shown[nodes].tolist()
    while (size := len(as_script([ids, names]))) > _MOST_BYTES:
        ids, names = (texts[: len(texts) * _MOST_BYTES // size] for texts in (ids, names))
    nodes = nodes[: len(ids)]
    index: dict[str, Any] = {
        "ids": ids,
        "names": names or None,
        "atoms": levels.atoms[nodes].tolist(),
        "numbers": {level: labels.tolist() for level, labels in levels.numbers.items()},
        "total": len(fitted.labels),
        "formulas": [at for at, id in enumerate(ids) if not id[:1].isalnum() and inert(id) != id],
        "unsure": [],
        "movers": [],
    }
    if (chances := fitted.probabilities) is not None:
        for at in np.flatnonzero(chances[nodes].max(1) < SURE)[:_MOST_NAMED].tolist():
            likeliest = np.argsort(-(q := chances[nodes[at]]), kind="stable")[:2]
            index["unsure"].append([at, [[int(k), round(100 * q[k])] for k in likeliest]])
    if moves is not None:
        by_layer, has_moved = moves.labels[:, nodes], moves.away_from(fitted.labels)[:, nodes]
        for at in np.flatnonzero(has_moved.any(0))[:_MOST_NAMED].tolist():
            places = np.flatnonzero(has_moved[:, at])
            index["movers"].append([at, np.column_stack([places, by_layer[places, at]]).tolist()])
        index["layers"] = moves.layers
    return index


def as_script(value: Any) -> str:
    """JSON that is safe inside a <script> element."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
