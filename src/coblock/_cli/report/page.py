"""What the page says."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import Pair, Side
from coblock._charts.moves import Moves
from coblock._charts.order import lined_up
from coblock._cli.quality import SURE, figures
from coblock._cli.report import pictures
from coblock._cli.report.cards import LONGEST_NAME, Card, Portraits
from coblock._cli.report.levels import MOST_SHOWN, Levels
from coblock._cli.report.search import as_script, index_of
from coblock._cli.wording import edge_counts, edge_word, noun, sides_shown
from coblock._estimators.base import CoClustering, fitted, probabilities_of
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths
from coblock._read.nodes.attributes import Attributes

_MOST_LISTED = 30  # layers


def render(
    network: Network,
    model: CoClustering,
    summary: dict[str, Any],
    attributes: Pair[Attributes | None],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    script = files(__package__).joinpath("page.js").read_text("utf-8")
    orders, levels = lined_up(model), Pair.by_side(lambda side: Levels.of(model, side))
    shown = sides_shown(network, model) if any(max(own.numbers) > 1 for own in levels) else []
    has_layers = axis_lengths(network).layers > 1 and pictures.has_communities(model)
    layers = _layers(network, model) if has_layers else []
    if len(shown) == 1:
        attributes = Pair(attributes.rows or attributes.columns, None)
    cards = {s: Portraits(network, model, s, levels, attributes.on(s)).cards() for s in shown}
    moves = pictures.moves_of(network, model)
    return environment.get_template("page.html").render(
        summary=summary,
        figures=figures(summary),
        edge=edge_word(network),
        by_sending=len(shown) == 1 and not network.symmetric,
        sides=[
            _side(network, model, side, levels.on(side), cards, moves.get(side)) for side in shown
        ],
        index=as_script(
            [index_of(model, side, levels.on(side), moves.get(side)) for side in shown]
        ),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        chooses=pictures.chooses(model),
        trees=list(pictures.trees(network, model, orders)),
        moves=list(pictures.moves(network, model, orders, moves)),
        layers=layers[:_MOST_LISTED],
        overview=list(pictures.overview(network, model, orders)),
        leading_layers=list(pictures.leading_layers(network, model, layers, orders)),
        details=list(pictures.details(network, model)),
    )


def _side(
    network: Network,
    model: CoClustering,
    side: Side,
    levels: Levels,
    cards: dict[Side, list[Card]],
    moves: Moves | None,
) -> dict[str, Any]:
    other = side.other if side.other in cards else side
    n_others = len(fitted(model, other, "partners"))
    labels, chances = fitted(model, side, "labels"), probabilities_of(model, side)
    return {
        "key": side.singular,
        "noun": noun(network, model, side),
        "levels": levels,
        "cards": cards[side],
        "other_key": other.singular,
        "other_noun": noun(network, model, other),
        "examples": {
            c.numbers[n_others]: c.members[:3] for c in cards[other] if n_others in c.numbers
        },
        "n_hidden": max(0, levels.fitted - MOST_SHOWN),
        "n_movers": 0 if moves is None else int(moves.away_from(labels).any(0).sum()),
        "n_compared": 0 if moves is None else len(moves.layers),
        "n_unsure": 0 if chances is None else int((chances.max(1) < SURE).sum()),
    }


def _layers(network: Network, model: CoClustering) -> list[dict[str, Any]]:
    """The layers, by falling share of the evidence for the communities."""
    n_layers = axis_lengths(network).layers
    shares = getattr(model, "layer_importance_", None)
    if shares is None:
        labels = Pair(model.row_labels_, model.column_labels_)
        counts = [count_between(network, index, labels) for index in range(n_layers)]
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
