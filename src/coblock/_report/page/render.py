"""The content of the page, and the index of nodes that its script searches."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from coblock._base.messages import inert, shortened
from coblock._base.types import Pair, Side
from coblock._blockmodel.model.blocks import Blocks
from coblock._charts.moves import Moves
from coblock._charts.tree import lined_up
from coblock._fit.fit import BlockFit, Fit
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths
from coblock._read.nodes.attributes import Attributes
from coblock._report.page import pictures
from coblock._report.page.cards import LONGEST_NAME, MOST_SHOWN, Card, Levels, Portraits
from coblock._report.verdict import SURE, figures
from coblock._report.wording import edge_counts, edge_word, noun, sides_shown

_MOST_LISTED = 30  # layers
_MOST_NODES, _MOST_NAMED = 50_000, 500
_MOST_BYTES = 1_000_000


def render(
    network: Network, fit: Fit, summary: dict[str, Any], attributes: Pair[Attributes | None]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    script = files(__package__).joinpath("page.js").read_text("utf-8")
    orders, levels = lined_up(fit), Pair.by_side(lambda side: Levels.of(fit, side))
    shown = sides_shown(network, fit) if any(max(side.numbers) > 1 for side in levels) else []
    has_layers = axis_lengths(network).layers > 1 and fit.has_communities
    layers = _layers(network, fit) if has_layers else []
    if len(shown) == 1:
        attributes = Pair(attributes.rows or attributes.columns, None)
    cards = {s: Portraits(network, fit, s, levels, attributes.on(s)).cards() for s in shown}
    moves = pictures.moves_of(network, fit)
    return environment.get_template("page.html").render(
        summary=summary,
        figures=figures(summary),
        edge=edge_word(network),
        by_sending=len(shown) == 1 and not network.symmetric,
        sides=[
            _side(network, fit, side, levels.on(side), cards, moves.get(side)) for side in shown
        ],
        index=as_script([index_of(fit, side, levels.on(side), moves.get(side)) for side in shown]),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        chooses=pictures.chooses(fit),
        trees=list(pictures.trees(network, fit, orders)),
        moves=list(pictures.moves(network, fit, orders, moves)),
        layers=layers[:_MOST_LISTED],
        overview=list(pictures.overview(network, fit, orders)),
        leading_layers=list(pictures.leading_layers(network, fit, layers, orders)),
        details=list(pictures.details(network, fit)),
    )


def _side(
    network: Network,
    fit: Fit,
    side: Side,
    levels: Levels,
    cards: dict[Side, list[Card]],
    moves: Moves | None,
) -> dict[str, Any]:
    other = side.other if side.other in cards else side
    n_others = fit.on(other).n_found
    labels, chances = fit.on(side).labels, fit.on(side).probabilities
    return {
        "key": side.singular,
        "noun": noun(network, fit, side),
        "levels": levels,
        "default_label": fit.on(side).default_label,
        "cards": cards[side],
        "other_key": other.singular,
        "other_noun": noun(network, fit, other),
        "examples": {
            c.numbers[n_others]: c.members[:3] for c in cards[other] if n_others in c.numbers
        },
        "n_hidden": max(0, levels.fitted - MOST_SHOWN),
        "n_movers": 0 if moves is None else int(moves.away_from(labels).any(0).sum()),
        "n_compared": 0 if moves is None else len(moves.layers),
        "n_unsure": 0 if chances is None else int((chances.max(1) < SURE).sum()),
    }


def _layers(network: Network, fit: Fit) -> list[dict[str, Any]]:
    """The layers, by falling share of the evidence for the communities."""
    n_layers = axis_lengths(network).layers
    if isinstance(fit, BlockFit):
        shares = fit.layer_importance
    else:
        counts = [count_between(network, index, fit.labels) for index in range(n_layers)]
        shares = Blocks(np.array(counts, float)).importance
    edges = edge_counts(network)
    names = network.layer_names
    return [
        {
            "index": index,
            "name": shortened(names[index], LONGEST_NAME),
            "edges": edges[index],
            "share": shares[index],
        }
        for index in np.argsort(-shares, kind="stable").tolist()
    ]


def index_of(fit: Fit, side: Side, levels: Levels, moves: Moves | None) -> dict[str, Any]:
    """The index of a side's busiest nodes, up to a size limit, with their labels by level."""
    degrees, labels = fit.on(side).degrees, fit.on(side).labels
    nodes = np.argsort(-degrees, kind="stable")[:_MOST_NODES]
    names = list(map(str, fit.on(side).names[nodes].tolist()))
    while (size := len(as_script(names))) > _MOST_BYTES:
        names = names[: len(names) * _MOST_BYTES // size]
    nodes, atoms, numbers = nodes[: len(names)], levels.atoms, levels.numbers
    if levels.fitted > MOST_SHOWN:  # a node's community may have no card, but it has a number
        atoms, numbers = labels, {levels.fitted: np.arange(labels.max() + 1)}
    index: dict[str, Any] = {
        "names": names,
        "atoms": atoms[nodes].tolist(),
        "numbers": {level: labels.tolist() for level, labels in numbers.items()},
        "total": len(degrees),
        "formulas": [
            at for at, name in enumerate(names) if not name[:1].isalnum() and inert(name) != name
        ],
        "unsure": [],
        "movers": [],
    }
    if (chances := fit.on(side).probabilities) is not None:
        for at in np.flatnonzero(chances[nodes].max(1) < SURE)[:_MOST_NAMED].tolist():
            likeliest = np.argsort(-(q := chances[nodes[at]]), kind="stable")[:2]
            index["unsure"].append([at, [[int(k), round(100 * q[k])] for k in likeliest]])
    if moves is not None and isinstance(fit, BlockFit):
        by_layer, has_moved = moves.labels[:, nodes], moves.away_from(labels)[:, nodes]
        for at in np.flatnonzero(has_moved.any(0))[:_MOST_NAMED].tolist():
            places = np.flatnonzero(has_moved[:, at])
            index["movers"].append([at, np.column_stack([places, by_layer[places, at]]).tolist()])
        index["layers"] = list(map(str, fit.layer_names[moves.layers]))
    return index


def as_script(value: Any) -> str:
    """JSON that is safe inside a <script> element."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")
