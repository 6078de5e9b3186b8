"""A point for each node."""

from typing import Any

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._charts.chart import Axis, Chart, Mark, Paths, Points
from coblock._charts.checks import labels_for
from coblock._charts.layout import places_of
from coblock._charts.palette import colour_of, marker_of
from coblock._estimators.base import fitted, title_of
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths, has_one_mode

MOST_DRAWN = 600
"""The most nodes that `network` draws."""

_MOST_POINTS = 4000
_MOST_TIES = 8000  # more would be one grey blot
_MOST_LISTED = 24  # communities in a legend


def embedding(model: Any, side: Side) -> Chart:
    points = fitted(model, side, "embedding")
    known = np.flatnonzero(points.any(1))
    shown = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    sample = f" ({len(shown):,} of {len(known):,})" if len(shown) < len(known) else ""
    chart = Chart(
        f"Embedding: {title_of(model, side)}{sample}", Axis("first axis"), Axis("second axis")
    )
    if len(shown):
        labels = fitted(model, side, "labels")[shown]
        points = points[shown, : max(2, labels.max() + 1)]  # any further axes are noise
        points = np.pad(points - points.mean(0), [(0, 0), (0, 1)])
        points = points @ np.linalg.eigh(points.T @ points)[1][:, :-3:-1]
        chart.marks += _by_community(points, labels, float(np.clip(6000 / len(shown), 4, 40)))
        chart.legend_title = "community"
    return chart


def network(network: Network, model: Any, side: Side) -> Chart:
    n_rows, n_columns = axis_lengths(network).sides
    labels = labels_for(network, model)
    if (n_nodes := count_nodes(network)) > MOST_DRAWN:
        raise ValueError(
            f"{n_nodes:,} nodes are too many to draw (at most {MOST_DRAWN}). Use plot.layer."
        )
    ties = count_between(network, None, axis_lengths(network).sides.map(np.arange))
    if not has_one_mode(network):
        ties = np.pad(ties, [(0, n_columns), (n_rows, 0)])
    ties = ties + ties.T
    places = places_of(ties)
    marks: list[Mark] = [_strongest(ties, places)]
    area = float(np.clip(5000 / n_nodes, 14, 70))
    if has_one_mode(network):
        role = "Sending" if side is Side.ROWS else "Receiving"
        title = "Communities" if np.array_equal(*labels) else f"{role} communities"
        marks += _by_community(places, labels.on(side), area)
    else:
        title = f"Filled: {title_of(model, Side.ROWS)}; hollow: {title_of(model, Side.COLUMNS)}"
        marks += _by_community(places[:n_rows], labels.rows, area)
        columns = _by_community(places[n_rows:], labels.columns, area)
        marks += [points._replace(fill="white", label=None) for points in columns]
    return Chart(title, marks=marks, legend_title="community", has_axes=False)


def count_nodes(network: Network) -> int:
    n_rows, n_columns = axis_lengths(network).sides
    return n_rows if has_one_mode(network) else n_rows + n_columns


def _strongest(ties: HostArray, places: HostArray) -> Paths:
    pairs = np.random.default_rng(0).permutation(np.argwhere(np.triu(ties, 1)))
    pairs = pairs[np.argsort(-ties[tuple(pairs.T)], kind="stable")[:_MOST_TIES]]
    return Paths(places[pairs], "black", 0.5, min(4 / np.sqrt(len(pairs) + 1), 0.5))


def _by_community(xy: HostArray, labels: HostArray, area: float) -> list[Points]:
    numbers = np.unique(labels).tolist()
    is_listed = len(numbers) <= _MOST_LISTED
    return [
        Points(
            xy[labels == number],
            colour_of(number),
            marker_of(number),
            area,
            label=str(number) if is_listed else None,
        )
        for number in numbers
    ]
