"""The network: layers of edges between named rows and columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from coblock._backends import Backend, get_backend, grouping, host_backend, on_device, run
from coblock._checks import check_count
from coblock._edges import Edges, InMemory
from coblock._groups import Groups, concatenate, count_edges
from coblock._layers import are_labelled, check_layers
from coblock._names import as_ids, check_names, encode
from coblock._text import counted
from coblock._types import HostArray

R = TypeVar("R")
Names = tuple[HostArray | None, HostArray | None, HostArray | None]

_WEIGHT_LIMIT = 1e60  # the solver needs the fourth power of a weight to fit in a float64


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Layers of edges between the same rows and the same columns. It never changes.

    Make one with `from_layers`, `from_edges`, `open`, `coblock.read` or `coblock.sample`.

    Attributes
    ----------
    directed : bool
        Whether rows and columns are the same nodes, as senders and as receivers.
    notes : tuple of str
        What was merged, dropped or assumed while the network was built, in sentences.

    >>> net = Network.from_edges(["buy", "buy", "view"], ["ann", "bob", "ann"], [7, 7, 12])
    >>> net
    <Network: 2 layers, 2 rows x 2 columns, 3 edges>
    >>> net.layer(0).toarray().tolist()
    [[1.0, 0.0], [1.0, 0.0]]
    """

    _edges: Edges
    _names: Names  # of layers, rows and columns; None where they are just numbered
    _weight_range: tuple[float, float] | None
    directed: bool
    notes: tuple[str, ...]

    @classmethod
    def from_layers(
        cls,
        layers: Any,
        *,
        layer_names: Any = None,
        row_names: Any = None,
        column_names: Any = None,
        directed: bool = False,
        backend: str = "auto",
    ) -> Network:
        """Build a network from one matrix for each layer. The matrices are copied, not changed.

        `layers` is a sequence of SciPy sparse, NumPy or CuPy matrices of one shape, a dict of them
        by name, one (L, n_rows, n_columns) array, or one matrix. Values other than 0 and 1 are
        weights. As in SciPy, the repeated entries of a sparse matrix add up. pandas frames are
        aligned by their labels, as `read` does it.
        """
        if are_labelled(layers):
            from coblock._io import read

            if any(names is not None for names in (layer_names, row_names, column_names)):
                raise ValueError("Data frames bring their own names. Name the layers with a dict.")
            return read(layers, directed=directed, format="matrix", backend=backend)
        if isinstance(layers, Mapping):
            layer_names = list(layers) if layer_names is None else layer_names
            layers = list(layers.values())
        matrices = check_layers(layers)
        shape = grouping.shape_of(matrices)
        given = {"layer_names": layer_names, "row_names": row_names, "column_names": column_names}
        names = [
            None if value is None else check_names(argument, value, count)
            for (argument, value), count in zip(given.items(), shape, strict=True)
        ]
        if directed:
            names[1] = names[2] = _shared_names(names[1], names[2], shape)

        def build(builder: Backend) -> Network:
            groups, tally = builder.group_layers(matrices)
            return from_groups(groups, builder, (names[0], names[1], names[2]), directed, tally)

        # Matrices are grouped where they are, so that edges cross to a GPU once, and compactly.
        size = sum(layer.nnz for layer in matrices if hasattr(layer, "nnz"))
        is_on_device = any(map(on_device, matrices))
        name = backend if is_on_device else host_backend(backend, size).name
        return run(build, name, size, is_on_device=is_on_device)

    @classmethod
    def from_edges(
        cls,
        layer: Any,
        row: Any,
        column: Any,
        weight: Any = None,
        directed: bool = False,
        *,
        backend: str = "auto",
    ) -> Network:
        """Build a network from equally long columns of ids; `layer=None` makes one layer.

        Nodes and layers are put in the natural order of their ids. Rows and columns are separate
        name spaces unless `directed`. Repeats of an unweighted edge are one edge, repeats of a
        weighted one add up, and a weight of zero is no edge.
        """
        rows, columns = as_ids("row", row), as_ids("column", column)
        layers = as_ids("layer", np.zeros(len(rows), np.int8) if layer is None else layer)
        weights = None if weight is None else _check_weights(weight)
        for name, values in (("layer", layers), ("column", columns), ("weight", weights)):
            if values is not None and len(values) != len(rows):
                raise ValueError(
                    f"{name} has {len(values)} entries, but row has {len(rows)}. "
                    "Give one entry for each edge."
                )
        builder = host_backend(backend, len(rows))
        spaces = [[rows, columns], [layers]] if directed else [[rows], [columns], [layers]]
        encoded = builder.map(lambda space: encode(space, builder), spaces)
        names = encoded[-1][0], encoded[0][0], encoded[-2][0]
        codes = encoded[-1][1][0], encoded[0][1][0], encoded[-2][1][-1]
        return from_codes(codes, weights, names, directed, builder)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Network:
        """Open a store. Its files are checked, and then memory-mapped rather than loaded."""
        from coblock._store.opening import open_store

        return open_store(Path(path))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the network as a store, a folder. A failure leaves the old store, or none."""
        from coblock._store.writing import save

        save(self, Path(path), overwrite)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of layers, rows and columns."""
        return self._edges.shape

    @property
    def n_edges(self) -> int:
        return count_edges(self._edges.runs)

    @property
    def weighted(self) -> bool:
        """Whether any edge has a weight other than 1."""
        return self._weight_range is not None

    @property
    def layer_names(self) -> HostArray:
        return self._names_along(0)

    @property
    def row_names(self) -> HostArray:
        return self._names_along(1)

    @property
    def column_names(self) -> HostArray:
        return self._names_along(2)

    def layer(self, index: int) -> sp.csr_array:
        """A copy of the layer at position `index`, with float64 values."""
        n_layers = self.shape[0]
        if check_count("index", index, least=-n_layers) >= n_layers:
            raise ValueError(f"index is {index}, but the network has {counted(n_layers, 'layer')}.")
        host = get_backend("numpy")
        groups = concatenate(list(self._edges.layer(index % n_layers)), host.xp)
        _, rows, columns = grouping.to_edges(host, groups)
        values = np.ones(len(rows)) if groups.weights is None else groups.weights.astype(np.float64)
        return sp.csr_array((values, (rows, columns)), shape=self.shape[1:])

    def binarize(self) -> Network:
        """The same edges without weights."""
        if not self.weighted:
            return self
        return replace(self, _edges=self._edges.binarized(), _weight_range=None)

    def __repr__(self) -> str:
        return f"<Network: {describe(self)}>"

    def _names_along(self, axis: int) -> HostArray:
        names = self._names[axis]
        names = np.arange(self.shape[axis]) if names is None else names.view()
        names.flags.writeable = False
        return names


def describe(network: Network) -> str:
    n_layers, n_rows, n_columns = network.shape
    nodes = f"{counted(n_rows, 'row')} x {counted(n_columns, 'column')}"
    kind = "weighted " * network.weighted + "directed " * network.directed
    if network.directed:
        nodes = counted(n_rows, "node")
    return f"{counted(n_layers, 'layer')}, {nodes}, {counted(network.n_edges, kind + 'edge')}"


def run_on(network: Network, job: Callable[[Backend], R], backend: str) -> R:
    """Do a job on the back end that was asked for, or that suits the network."""
    return network._edges.run(job, backend)


def as_network(network: Any, backend: str) -> Network:
    return (
        network if isinstance(network, Network) else Network.from_layers(network, backend=backend)
    )


def from_codes(
    codes: tuple[HostArray, HostArray, HostArray],
    weights: HostArray | None,
    names: tuple[HostArray, HostArray, HostArray],
    directed: bool,
    builder: Backend,
) -> Network:
    """A network from each edge's position among the names of layers, rows and columns."""
    shape = len(names[0]), len(names[1]), len(names[2])
    groups, tally = grouping.from_edges(builder, shape, codes, weights)
    return from_groups(groups, builder, names, directed, tally)


def from_groups(
    groups: Groups,
    home: Backend,
    names: Names = (None, None, None),
    directed: bool = False,
    tally: grouping.Tally | None = None,
) -> Network:
    span = weight_range(groups, home.xp)
    check_weight_range(span)
    notes = () if tally is None else tally_notes(tally, span is not None)
    return Network(InMemory(groups, home), names, span, bool(directed), notes)


def weight_range(groups: Groups, xp: Any) -> tuple[float, float] | None:
    weights = groups.weights
    return None if weights is None else (float(xp.min(weights)), float(xp.max(weights)))


def check_weight_range(span: tuple[float, float] | None) -> None:
    if span is not None and not 1 / _WEIGHT_LIMIT <= span[1] <= _WEIGHT_LIMIT:
        raise ValueError(
            f"The largest weight is {span[1]:g}, outside {1 / _WEIGHT_LIMIT:g} to "
            f"{_WEIGHT_LIMIT:g}, where products of weights can be held. Rescale the weights."
        )


def tally_notes(tally: grouping.Tally, weighted: bool) -> tuple[str, ...]:
    notes = []
    if tally.repeats:
        fate = "their weights were added up" if weighted else "each edge counts once"
        notes.append(f"Merged {counted(tally.repeats, 'repeat')} of edges: {fate}.")
    if tally.zeros:
        notes.append(f"Left out {counted(tally.zeros, 'entry', 'entries')} of weight zero.")
    return tuple(notes)


def _check_weights(weight: Iterable[float]) -> HostArray:
    weights = np.asarray(weight)
    if weights.ndim != 1 or weights.dtype.kind not in "biuf":
        raise TypeError(
            f"weight must be a one-dimensional column of numbers, but has type {weights.dtype} "
            f"and shape {weights.shape}."
        )
    if (bad := grouping.first_bad_weight(weights, np)) is not None:
        raise ValueError(
            f"weight[{bad}] is {weights[bad]}. Weights must be finite and not negative: "
            "use 0 for no edge."
        )
    return weights


def _shared_names(
    rows: HostArray | None, columns: HostArray | None, shape: tuple[int, ...]
) -> HostArray | None:
    if shape[1] != shape[2]:
        raise ValueError(
            f"A directed network has square layers, but these have shape {shape[1:]}. "
            "Leave out directed=True if rows and columns are different nodes."
        )
    if rows is not None and columns is not None and not np.array_equal(rows, columns):
        raise ValueError("A directed network has one list of nodes: give row_names alone.")
    return columns if rows is None else rows
