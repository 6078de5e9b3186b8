"""Checks of the matrices that a network is built from."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Number, Real
from os import PathLike
from typing import Any

import numpy as np
import scipy
from array_api_compat import is_cupy_array

from coblock._base.checks import warn

MOST_NODES = 2**31 - 1


def is_named(layers: Any) -> bool:
    """True for a dict of layers. SciPy's DOK matrix is a dict too, but of cells."""
    return isinstance(layers, Mapping) and not hasattr(layers, "nnz")


def warn_if_edge_index(value: Any, *, is_directed: bool = False) -> None:
    """Warn of a matrix that may be a list of edges. As a directed network it is refused."""
    if isinstance(value, list | tuple) and value and not hasattr(value[0], "nnz"):
        if np.ndim(value[0]) != 1 or 2 not in (len(value), len(value[0])):
            return
        with suppress(ValueError, TypeError):  # `check_layers` names what is wrong with it
            value = np.asarray(value)
    shape = tuple(getattr(value, "shape", ()))
    if len(shape) != 2 or min(shape) != 2 or max(shape) == 2 or hasattr(value, "nnz"):
        return
    if "int" not in str(getattr(value, "dtype", "")) or not (is_directed or value.max() > 1):
        return
    ends = "*edge_index" + ".T" * (shape[0] != 2)
    way_out = f"For a list of edges, call Network.from_edges(None, {ends}, directed=True)"
    if is_directed:
        raise ValueError(f"An array of shape {shape} is no square matrix. {way_out}.")
    warn(
        f"An array of whole numbers of shape {shape} was taken for a matrix of weights. {way_out}, "
        "and for a matrix, Network.from_layers."
    )


def check_layers(layers: Any) -> list[Any]:
    """Return `layers` as a list of real matrices of one shape, without copying them."""
    matrices = [_as_matrix(index, layer) for index, layer in enumerate(_listed(layers))]
    if not matrices:
        raise ValueError("layers is empty. Give at least one matrix.")
    shape = matrices[0].shape
    for index, layer in enumerate(matrices):
        if layer.shape != shape:
            raise ValueError(
                f"layers[{index}] has shape {layer.shape}, but layers[0] has {shape}. "
                "Give every layer the same nodes, with an empty row or column for an absent one."
            )
    if not 1 <= min(shape) <= max(shape) <= MOST_NODES:
        raise ValueError(
            f"The layers have shape {shape}, but need from 1 to {MOST_NODES:,} nodes on each side."
        )
    return matrices


def _listed(layers: Any) -> list[Any]:
    if isinstance(layers, str | bytes | PathLike):
        raise TypeError(f"Expected matrices, but got {layers!r}. Open a file with coblock.read.")
    if hasattr(layers, "__array__") and not hasattr(layers, "ndim"):
        layers = np.asarray(layers)
    if getattr(layers, "ndim", None) == 2 or hasattr(layers, "is_directed"):
        return [layers]
    if hasattr(layers, "nnz") and scipy.sparse.issparse(layers) and layers.ndim == 3:
        stacked = layers.reshape(-1, layers.shape[2]).tocsr()
        n_rows = layers.shape[1]
        return [stacked[start : start + n_rows] for start in range(0, stacked.shape[0], n_rows)]
    if is_cupy_array(layers):
        return [layers[index] for index in range(layers.shape[0])]
    if not isinstance(layers, Iterable):
        raise TypeError(f"Expected a Network or matrices, but got {type(layers).__name__}.")
    items = list(layers)
    first = items[0] if items else None
    is_one_matrix = isinstance(first, list | tuple) and first and isinstance(first[0], Number)
    return [items] if is_one_matrix else items


def _as_matrix(index: int, layer: Any) -> Any:
    if np.ma.is_masked(layer):
        raise ValueError(f"layers[{index}] has masked entries. Fill them, with 0 for no edge.")
    if not hasattr(layer, "nnz") and not is_cupy_array(layer):
        layer = _as_array(index, layer)
    if layer.ndim != 2:
        raise ValueError(
            f"layers[{index}] has shape {layer.shape}, but a layer is a matrix. "
            "Reshape your data: give a list of matrices, or one array of (layers, rows, columns)."
        )
    if layer.dtype.kind not in "biuf":
        raise TypeError(f"layers[{index}] has type {layer.dtype}, but must hold real numbers.")
    return layer


def _as_array(index: int, layer: Any) -> Any:
    array = None if hasattr(layer, "is_directed") else np.asarray(layer)
    if array is None or (not array.ndim and array.dtype.kind in "OUS"):
        raise TypeError(
            f"layers[{index}] is a {type(layer).__name__}, and no matrix. Open files, graphs and "
            "tables of edges with coblock.read."
        )
    if array.dtype == object and all(isinstance(cell, Real) for cell in array.flat):
        return array.astype(np.float64)
    return array
