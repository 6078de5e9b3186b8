"""Charts with one curve for each side."""

import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import COLOURS, Axis, Chart, Line, Mark, Points, Rule
from coblock._fit.fit import BlockFit, Fit


def spectrum(fit: Fit) -> Chart:
    curves = _against_rank(fit, Pair.by_side(lambda side: fit.on(side).eigenvalues))
    marks = [*curves, Rule("y", 0, "grey")]
    return Chart("Spectrum", Axis("rank", is_whole=True), Axis("eigenvalue"), marks)


def choice_of_k(fit: BlockFit) -> Chart:
    evidence = Pair.by_side(lambda side: fit.on(side).evidence)
    shortfalls = evidence.map(lambda values: values - np.nanmax(values))
    counts = Pair(fit.rows.n_found, fit.columns.n_found)
    chosen = np.array([(k, shortfalls.on(side)[k - 1]) for side, k in counts.items()])
    y = Axis("evidence, less that of the best")
    if not chosen[:, 1].any():  # then show how near the runners-up are
        y = y._replace(scale="symlog", limits=(None if np.nanmin(np.r_[*shortfalls]) else -4, 4))
    numbers = counts.rows if fit.has_one_label else f"{counts.rows} and {counts.columns}"
    return Chart(
        f"Number of communities: {numbers}",
        Axis("communities", is_whole=True),
        y,
        [*_against_rank(fit, shortfalls), Points(chosen, "black", "o", 169, fill="none")],
    )


def degrees(fit: Fit) -> Chart:
    sides = Pair.by_side(lambda side: fit.on(side).degrees).map(lambda values: values[values > 0])
    both = np.concatenate(sides)
    low = both.min()
    high = both.max()
    is_wide = high > 50 * np.median(both)
    bins = np.geomspace(low, high, 31) if is_wide else np.histogram_bin_edges([low, high], 30)
    if (both % 1 == 0).all():  # whole bins for whole numbers
        step = np.ceil((high - low + 1) / 30)
        rounded = np.unique(np.ceil([*bins[:-1], high + 1]))
        bins = (rounded if is_wide else np.arange(low, high + step + 1, step)) - 0.5
    x = Axis("degree", "log" if is_wide else "linear")
    chart = Chart("Degrees", x, Axis("share of the nodes", limits=(0, None)))
    for side in _sides(fit):
        values = sides.on(side)
        shares = np.histogram(values, bins)[0] / len(values)
        steps = np.column_stack([bins.repeat(2), np.pad(shares.repeat(2), 1)])
        chart.marks.append(_line(fit, side, steps)._replace(marker=None))
    return chart


def _against_rank(fit: Fit, sides: Pair[HostArray]) -> list[Mark]:
    points = sides.map(lambda values: np.column_stack([np.arange(len(values)) + 1, values]))
    return [
        _line(fit, side, xy[~np.isnan(xy[:, 1])])
        for side, xy in points.items()
        if side in _sides(fit)
    ]


def _sides(fit: Fit) -> list[Side]:
    return [Side.ROWS] if fit.is_undirected else list(Side)


def _line(fit: Fit, side: Side, xy: HostArray) -> Line:
    label = shortened(fit.title(side), 11)
    if side is Side.ROWS:
        return Line(xy, COLOURS[0], "solid", "o", label)
    return Line(xy, COLOURS[1], "dashed", "^", label)
