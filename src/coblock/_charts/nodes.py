"""Charts with one point for each node."""

import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import (
    MOST_NAMED,
    Axis,
    Chart,
    Mark,
    Note,
    Paths,
    Points,
    colour_of,
    marker_of,
)
from coblock._fit.fit import Fit
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths, has_one_mode, node_names

MOST_DRAWN = 600
"""The most nodes that `network` draws."""

_MOST_POINTS = 4000
_MOST_TIES = 8000  # more would be one grey blot
_MOST_LISTED = 24  # communities in a legend
_MOST_STEPS = 100
_LONGEST_NAME = 16


def embedding(fit: Fit, side: Side) -> Chart:
    points = fit.on(side).embedding
    known = np.flatnonzero(points.any(1))
    shown = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    sample = f" ({len(shown):,} of {len(known):,})" if len(shown) < len(known) else ""
    chart = Chart(f"Embedding: {fit.title(side)}{sample}", Axis("first axis"), Axis("second axis"))
    if len(shown):
        labels = fit.on(side).labels[shown]
        points = points[shown, : max(2, labels.max() + 1)]  # any further axes are noise
        points = np.pad(points - points.mean(0), [(0, 0), (0, 1)])
        points = points @ np.linalg.eigh(points.T @ points)[1][:, :-3:-1]
        chart.marks += _by_community(points, labels, float(np.clip(6000 / len(shown), 4, 40)))
        chart.legend_title = "community"
    return chart


def network(network: Network, fit: Fit, side: Side, names: Pair[HostArray] | None = None) -> Chart:
    n_rows, labels = axis_lengths(network).rows, fit.labels
    if (n_nodes := count_nodes(network)) > MOST_DRAWN:
        raise ValueError(
            f"{n_nodes:,} nodes are too many to draw (at most {MOST_DRAWN}). Use plot.layer."
        )
    ties = _between_nodes(network, weighted=False)
    # Names need room, so there a repeated tie draws its nodes less close.
    places = places_of(ties**0.25 if n_nodes <= MOST_NAMED else ties)
    marks: list[Mark] = [_strongest(ties, places)]
    if network.weighted and n_nodes <= MOST_NAMED:
        marks = [*_by_weight(_between_nodes(network, weighted=True), places)]
    area = float(np.clip(5000 / n_nodes, 14, 70))
    if has_one_mode(network):
        role = "Sending" if side is Side.ROWS else "Receiving"
        title = "Communities" if np.array_equal(*labels) else f"{role} communities"
        marks += _by_community(places, labels.on(side), area)
    else:
        title = f"Filled: {fit.title(Side.ROWS)}; hollow: {fit.title(Side.COLUMNS)}"
        marks += _by_community(places[:n_rows], labels.rows, area)
        columns = _by_community(places[n_rows:], labels.columns, area)
        listed = set(map(str, np.unique(labels.rows)))
        for points in columns:
            label = None if points.label in listed or len(listed) > _MOST_LISTED else points.label
            marks.append(points._replace(fill="white", label=label))
    if n_nodes <= MOST_NAMED:
        shown = [name for each in names or node_names(network) for name in each]
        marks += [
            Note(x, y, shortened(name, _LONGEST_NAME), "black", is_label=True)
            for (x, y), name in zip(places, shown, strict=False)
        ]
    return Chart(title, marks=marks, legend_title="community", has_axes=False)


def count_nodes(network: Network) -> int:
    n_rows, n_columns = axis_lengths(network).sides
    return n_rows if has_one_mode(network) else n_rows + n_columns


def _between_nodes(network: Network, *, weighted: bool) -> HostArray:
    """The symmetric matrix of all nodes, with the columns after the rows if they are others."""
    lengths = axis_lengths(network).sides
    ties = count_between(network, None, lengths.map(np.arange), weighted=weighted)
    if not has_one_mode(network):
        ties = np.pad(ties, [(0, lengths.columns), (lengths.rows, 0)])
    return ties + ties.T


def _by_weight(weights: HostArray, places: HostArray) -> list[Paths]:
    """Lines in five widths, which grow with the square root of the weight."""
    grades = np.ceil(5 * np.sqrt(np.triu(weights, 1) / weights.max()))
    return [
        Paths(places[np.argwhere(grades == grade)], "black", 0.5 * grade, 0.1 + 0.06 * grade)
        for grade in np.unique(grades[grades > 0])
    ]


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


def places_of(ties: HostArray) -> HostArray:
    """(n, 2) positions whose distances match path lengths. A repeated tie counts as shorter."""
    if len(ties) < 3:
        return np.eye(len(ties), 2)
    distances = path_lengths(ties)
    distances[np.isinf(distances)] = 1.2 * distances[np.isfinite(distances)].max() or 1
    places = _classical_scaling(distances)
    # Nodes with the same neighbours start in one place, which they could never leave.
    places += np.random.default_rng(0).normal(0, 0.01 * distances.mean(), places.shape)
    places = places.astype(np.float32)
    for _ in range(_MOST_STEPS):  # each lowers Σ (distance in the plane − distance)²
        across, down = (axis[:, None] - axis for axis in places.T)
        pulls = distances / np.sqrt(across**2 + down**2 + 1e-12)
        places = np.column_stack([np.vecdot(pulls, across), np.vecdot(pulls, down)]) / len(ties)
    return places


def path_lengths(ties: HostArray) -> HostArray:
    """Floyd and Warshall's shortest paths, where a step's length is 1 over its number of ties."""
    with np.errstate(divide="ignore"):
        lengths = 1 / ties.astype(np.float32)
    np.fill_diagonal(lengths, 0)
    for through in lengths:
        np.minimum(lengths, through[:, None] + through, out=lengths)
    return lengths


def _classical_scaling(distances: HostArray) -> HostArray:
    squares = distances.astype(float) ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    values, vectors = np.linalg.eigh(-squares / 2)
    return vectors[:, -2:] * np.sqrt(abs(values[-2:]))
