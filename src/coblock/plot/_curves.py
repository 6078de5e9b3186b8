"""Figures against the number of communities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from coblock._base.types import HostArray, Side
from coblock._estimators.base import fitted
from coblock.plot._style import axes_or_new, look


def spectrum(model: Any, *, ax: Axes | None = None) -> Axes:
    """Each side's leading eigenvalues. One community more or less shows as a step."""
    ax = _curves(axes_or_new(ax), [fitted(model, side, "eigenvalues") for side in Side])
    ax.axhline(0, color="grey", linewidth=0.6)
    ax.set(title="Spectrum", xlabel="rank", ylabel="eigenvalue")
    return ax


def choice_of_k(model: Any, *, ax: Axes | None = None) -> Axes:
    """For a `CoBlock`: how far the evidence for each K that was tried falls short of the best."""
    check_is_fitted(model)
    if not hasattr(model, "row_evidence_"):
        raise TypeError(f"{type(model).__name__} does not choose K. Pass a fitted CoBlock.")
    evidence = [fitted(model, side, "evidence") for side in Side]
    ax = _curves(axes_or_new(ax), [values - np.nanmax(values) for values in evidence])
    if all(
        np.nanargmax(values) + 1 == k for values, k in zip(evidence, model.n_clusters_, strict=True)
    ):
        ax.set_yscale("symlog", linthresh=10)  # which shows how near the runners-up are
        ax.set_ylim(top=4)
    rows, columns = model.n_clusters_
    for values, k in zip(evidence, model.n_clusters_, strict=True):
        ax.plot(
            k,
            values[k - 1] - np.nanmax(values),
            "o",
            color="black",
            fillstyle="none",
            markersize=13,
        )
    ax.set(
        title=f"Chosen: {rows} row and {columns} column communities",
        xlabel="communities",
        ylabel="log evidence, against the best",
    )
    return ax


def _curves(ax: Axes, sides: list[HostArray]) -> Axes:
    for index, (side, values) in enumerate(zip(Side, sides, strict=True)):
        tried = np.flatnonzero(~np.isnan(values))
        ax.plot(
            tried + 1, values[tried], label=side, linestyle=("-", "--")[index], **look(index * 9)
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(frameon=False)
    return ax
