"""The content of the report, and of the short view of it that a notebook shows."""

import base64
import hashlib
import math
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import Any

import jinja2
import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import Side
from coblock._blockmodel.model.blocks import Blocks
from coblock._charts.chart import colour_of
from coblock._charts.moves import Moves
from coblock._charts.pools import pool_names
from coblock._fit.fit import BlockFit
from coblock._network.binning import count_between
from coblock._network.network import axis_lengths
from coblock._report.cards import Card
from coblock._report.findings import Findings
from coblock._report.levels import MOST_SHOWN
from coblock._report.methods import methods
from coblock._report.page.index import as_script, index_of
from coblock._report.page.pictures import Gallery, Picture, chooses
from coblock._report.verdict import SURE, figures
from coblock._report.wording import described, edge_counts, edge_word, noun

_MOST_LISTED, _MOST_DRAWN = 30, 4  # layers
_MOST_MOVED = 40  # nodes that are named for one community
_LONGEST_NAME = 80


def report(found: Findings) -> str:
    network, fit, gallery = found.network, found.fit, Gallery(found)
    script = files(__package__).joinpath("page.js").read_text("utf-8")
    shown = found.sides if any(max(side.numbers) > 1 for side in found.levels) else []
    has_layers = axis_lengths(network).layers > 1 and fit.has_communities
    layers = _layers(found) if has_layers else []
    leading = [layer["index"] for layer in layers[:_MOST_DRAWN] if layer["share"]]
    return _template("page.html").render(
        **_opening(found, gallery),
        description=described(network),
        figures=figures(found.quality),
        methods=methods(network, fit, found.check),
        by_sending=len(shown) == 1 and not network.symmetric,
        sides=[_side(found, side, gallery.movers.get(side)) for side in shown],
        index=as_script([index_of(found, side, gallery.movers.get(side)) for side in shown]),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        chooses=chooses(fit),
        layers=layers[:_MOST_LISTED],
        layer_groups=_layer_groups(found) if has_layers else [],
        activity=_visible(gallery.activity()),
        leading_layers=_visible(gallery.leading_layers(leading)),
        trees=_visible(gallery.trees()),
        moves=_visible(gallery.moves()),
        details=_visible(gallery.details()),
    )


def notebook_view(found: Findings) -> str:
    """The report's opening. It has no script, and its pictures are images of their own."""
    return _template("notebook.html").render(_opening(found, Gallery(found)))


def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "number": "{:,}".format,
        "percent": lambda share: f"{share:.1%}" if 0 < share < 0.0095 else f"{share:.0%}",
        "fine_percent": lambda share: f"{share:.{int(share < 0.095) + int(share < 0.0095)}%}",
        "short": lambda name: shortened(name, _LONGEST_NAME),
        "colour": colour_of,
    }
    environment.tests["known"] = math.isfinite
    return environment


def _visible(pictures: Iterable[Picture]) -> list[Picture]:
    return [picture for picture in pictures if not picture.is_blank]


def _opening(found: Findings, gallery: Gallery) -> dict[str, Any]:
    def lines(side: Side) -> dict[str, Any]:
        cards = list(found.cards(side).items())
        return {
            "key": side.singular,
            "noun": noun(found.network, found.fit, side),
            "lines": [(n, card, found.stability(side, n)) for n, card in cards[:MOST_SHOWN]],
            "n_hidden": len(cards[MOST_SHOWN:]),
        }

    return {
        "found": found,
        "edge": edge_word(found.network),
        "verdict": found.quality["verdict"].split("\n"),
        "opening": _visible(gallery.opening()),
        "lists": [lines(side) for side in found.sides if found.fit.on(side).n_found > 1],
    }


def _side(found: Findings, side: Side, moves: Moves | None) -> dict[str, Any]:
    network, fit, fitted = found.network, found.fit, found.fit.on(side)
    other, chances = side.other if side.other in found.sides else side, fitted.probabilities
    cards: list[Card] = [*found.cards(side).values()][:MOST_SHOWN]
    return {
        "key": side.singular,
        "noun": noun(network, fit, side),
        "levels": found.levels.on(side),
        "cards": cards + found.portraits[side].at_other_levels(),
        "stability": {number: found.stability(side, number) for number in found.cards(side)},
        "other_key": other.singular,
        "other_noun": noun(network, fit, other),
        "other_cards": found.cards(other),
        "changes": _changes(found, side),
        "n_isolated": int(fitted.isolated.sum()),
        "default_label": fitted.default_label,
        "n_movers": 0 if moves is None else int(moves.away_from(fitted.labels).any(0).sum()),
        "n_unsure": 0 if chances is None else int((chances.max(1) < SURE).sum()),
    }


def _changes(found: Findings, side: Side) -> list[dict[str, Any]]:
    """The changes, each with its title and with its busiest arrivals and where they came from."""
    fitted, names, lines = found.fit.on(side), found.names.on(side), []
    for change in found.changes.get(side, [])[: 2 * MOST_SHOWN]:
        assert fitted.earlier is not None
        came = change.came[np.argsort(-fitted.degrees[change.came], kind="stable")[:_MOST_MOVED]]
        lines.append(
            change._asdict()
            | {
                "title": found.cards(side)[change.community].title if change.size else "",
                "arrivals": list(zip(names[came], fitted.earlier.labels[came], strict=True)),
            }
        )
    return lines


def _layers(found: Findings) -> list[dict[str, Any]]:
    """The layers, by falling share of the evidence for the communities."""
    network, fit = found.network, found.fit
    if isinstance(fit, BlockFit):
        shares = fit.layer_importance
    else:
        indices = range(axis_lengths(network).layers)
        counts = [count_between(network, index, fit.labels) for index in indices]
        shares = Blocks(np.array(counts, float)).importance
    edges, names = edge_counts(network), network.layer_names
    return [
        {"index": index, "name": names[index], "edges": edges[index], "share": shares[index]}
        for index in np.argsort(-shares, kind="stable").tolist()
    ]


def _layer_groups(found: Findings) -> list[list[str]]:
    """The names of each group's layers, where a run of over two is named by its ends."""
    labels = found.layer_groups.labels
    groups: list[list[range]] = [[] for _ in range(labels.max() + 1)]
    for label, run in groupby(range(len(labels)), labels.__getitem__):
        first, *rest = run
        singles = [range(at, at + 1) for at in (first, *rest)]
        groups[label] += [range(first, rest[-1] + 1)] if rest[1:] else singles
    return [pool_names(found.network, runs) for runs in groups] if labels.any() else []
