"""The network: layers of edges between named rows and columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy

from coblock._backends import (
    Backend,
    device_of,
    get_backend,
    host_backend,
    host_of,
    off_device,
    run,
)
from coblock._backends.choice import offload, start_early
from coblock._backends.groups import (
    LAYER,
    Groups,
    Shape,
    Tally,
    check_weight_range,
    concatenate,
    count_edges,
    edges_by_layer,
)
from coblock._backends.keys import Positions
from coblock._backends.portable import grouping
from coblock._backends.shards import runs_of, visit_parts
from coblock._base.checks import check_count
from coblock._base.messages import counted
from coblock._base.types import UNNAMED, UNTITLED, Axes, HostArray, Names, Pair, Side
from coblock._network.edges.memory import InMemory
from coblock._network.edges.protocol import Edges
from coblock._network.edges.stored import Stored
from coblock._network.frames import align, has_frames
from coblock._network.matrices import check_layers, is_named
from coblock._network.names import as_ids, check_names, encode_axes, lookalike_notes
from coblock._network.symmetry import is_symmetric
from coblock._store.contents import Contents
from coblock._store.opening import read_contents
from coblock._store.writing import write_contents

R = TypeVar("R")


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
    _names: Names
    directed: bool
    notes: tuple[str, ...]
    _titles: Pair[str] = UNTITLED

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
        weights. As in SciPy, the repeated entries of a sparse matrix add up. Data frames are
        aligned by their labels, and keep the order of the first unless others have further names.
        """
        if has_frames(layers):
            if any(names is not None for names in (layer_names, row_names, column_names)):
                raise ValueError("Data frames bring their own names. Name the layers with a dict.")
            return _from_frames(layers, bool(directed), backend)
        if is_named(layers):
            layer_names = list(layers) if layer_names is None else layer_names
            layers = list(layers.values())
        matrices = check_layers(layers)
        shape = grouping.shape_of(matrices)
        names = Axes(
            check_names("layer_names", layer_names, shape.n_layers),
            check_names("row_names", row_names, shape.n_owners),
            check_names("column_names", column_names, shape.n_members),
        )
        if directed:
            names = _with_shared_nodes(names, shape)

        def build(builder: Backend) -> Network:
            groups, tally = builder.group_layers(matrices)
            return from_groups(groups, builder, names, directed, tally)

        size = sum(layer.nnz for layer in matrices if hasattr(layer, "nnz"))
        if devices := [device for device in map(device_of, matrices) if device is not None]:
            return run(build, backend, size, device=devices[0])
        if all(getattr(layer, "format", None) == "coo" for layer in matrices):
            return offload(build, backend, size)  # these need sorting
        start_early(backend, size)
        # Others are grouped where they are, so that edges cross to a GPU once, and compactly.
        return run(build, host_backend(backend, size).name, size)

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
        rows = as_ids("row", row)
        columns = as_ids("column", column)
        layers = as_ids("layer", np.zeros(len(rows), np.int8) if layer is None else layer)
        weights = None if weight is None else _check_weights(weight)
        for name, values in (("layer", layers), ("column", columns), ("weight", weights)):
            if values is not None and len(values) != len(rows):
                raise ValueError(
                    f"{name} has {len(values)} entries, but row has {len(rows)}. "
                    "Give one entry for each edge."
                )
        start_early(backend, len(rows))
        builder = host_backend(backend, len(rows))
        encoded = encode_axes(Axes([layers], [rows], [columns]), directed, builder)
        edges = Positions(*(axis.codes[0] for axis in encoded))
        names = encoded.map(lambda axis: axis.names)
        groups, tally = grouping.from_edges(builder, Shape(*names.map(len)), edges, weights)
        return from_groups(groups, builder, Axes(*names), directed, tally)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Network:
        """Open a store. Its files are checked, and then memory-mapped rather than loaded."""
        return open_store(Path(path))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the network as a store, a folder. A failure leaves the old store, or none."""
        edges = self._edges
        shards = Pair.by_side(edges.shards)
        contents = Contents(
            shards, self._names, edges.weight_range, self.directed, self.notes, self._titles
        )
        write_contents(contents, Path(path), overwrite)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of layers, rows and columns."""
        n_layers, n_rows, n_columns = self._edges.shape
        return n_layers, n_rows, n_columns

    @property
    def n_edges(self) -> int:
        return count_edges(self._edges.runs)

    @property
    def weighted(self) -> bool:
        """Whether any edge has a weight other than 1."""
        return self._edges.weight_range is not None

    @cached_property
    def symmetric(self) -> bool:
        """Whether rows and columns have the same names, and every layer equals its transpose.

        Weights may differ from the eighth digit on. `CoBlock` takes such a network as undirected.
        """
        return has_shared_nodes(self) and is_symmetric(self._edges)

    @property
    def layer_names(self) -> HostArray:
        return _or_numbers(self._names.layers, axis_lengths(self).layers)

    @property
    def row_names(self) -> HostArray:
        return _or_numbers(self._names.rows, axis_lengths(self).rows)

    @property
    def column_names(self) -> HostArray:
        return _or_numbers(self._names.columns, axis_lengths(self).columns)

    def layer(self, index: int) -> scipy.sparse.csr_array:
        """A copy of the layer at position `index`, with float64 values."""
        n_layers = axis_lengths(self).layers
        if check_count("index", index, least=-n_layers) >= n_layers:
            raise ValueError(f"index is {index}, but the network has {counted(n_layers, 'layer')}.")
        return _as_matrix(_layer_groups(self, index % n_layers))

    def binarize(self) -> Network:
        """The same edges without weights."""
        if not self.weighted:
            return self
        return replace(self, _edges=self._edges.binarized())

    def __repr__(self) -> str:
        return f"<Network: {describe(self)}>"


# What the rest of the package needs of a network. These are functions to keep them off its surface.


def edges_of(network: Network) -> Edges:
    return network._edges  # noqa: SLF001


def with_edges(network: Network, edges: Edges) -> Network:
    return replace(network, _edges=edges)


def bare(network: Network) -> Network:
    """The same network, without what back ends and workers keep of its edges."""
    return with_edges(network, edges_of(network).bare())


def with_nodes(network: Network, added: Pair[HostArray]) -> Network:
    """A network in memory, with further nodes that have no edges."""
    edges = edges_of(network)
    assert isinstance(edges, InMemory)
    rows, columns = map(np.append, node_names(network), added)
    shape = Shape(edges.shape.n_layers, len(rows), len(columns))
    wider = InMemory(replace(edges.groups, shape=shape), edges.home)
    return replace(network, _edges=wider, _names=Axes(given_names(network).layers, rows, columns))


def given_names(network: Network) -> Names:
    return network._names  # noqa: SLF001


def titles_of(network: Network) -> Pair[str]:
    return network._titles  # noqa: SLF001


def axis_lengths(network: Network) -> Axes[int]:
    return Axes(*network.shape)


def layer_sizes(network: Network) -> HostArray:
    """The number of edges in each layer."""
    return edges_by_layer(edges_of(network).runs, axis_lengths(network).layers)


def layer_alone(network: Network, index: int) -> Network:
    """One layer as a network in memory, without names."""
    edges = InMemory(_layer_groups(network, index), get_backend("numpy"))
    return Network(edges, UNNAMED, network.directed, ())


def of_nodes(network: Network, side: Side, nodes: HostArray, backend: Backend) -> Network:
    """A network in memory whose rows are some `nodes` of a side, in rising order, with their edges.

    Its columns are all nodes of the other side. The edges are picked out where `backend` has them.
    """
    edges, lengths = edges_of(network), axis_lengths(network)
    places = np.full(lengths.sides.on(side), -1, np.int32)
    places[nodes] = np.arange(len(nodes))
    pick = partial(grouping.of_owners, places >= 0)
    if backend.has_host_passes:  # this process has the edges too, so none need travel
        parts = visit_parts(backend, edges.shards(side.other), pick)
    else:
        parts = edges.visit(pick, backend, side.other)
    if (np.diff(runs_of(parts)[:, LAYER]) < 0).any():
        layers = (layer for part in parts for layer in part.by_layer())
        parts = sorted(layers, key=lambda layer: layer.runs[0, LAYER])
    found = concatenate(parts, np)
    shape = Shape(lengths.layers, len(nodes), lengths.sides.on(side.other))
    found = replace(found, shape=shape, owners=places[found.owners])
    return Network(InMemory(found, host_of(backend)), UNNAMED, False, ())


def summed_layers(network: Network, is_chosen: HostArray | None = None) -> scipy.sparse.csr_array:
    """The sum of all layers, or of the chosen ones, in memory."""
    shards = edges_of(network).shards(Side.COLUMNS)
    first, *others = (_as_matrix(shard.load(), is_chosen) for shard in shards)
    return sum(others, first)


def _as_matrix(groups: Groups, is_chosen: HostArray | None = None) -> scipy.sparse.csr_array:
    layers, rows, columns = grouping.to_edges(get_backend("numpy"), groups)
    values = np.ones(len(rows)) if groups.weights is None else groups.weights.astype(np.float64)
    if is_chosen is not None and not is_chosen.all():
        values, rows, columns = (own[is_chosen[layers]] for own in (values, rows, columns))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=groups.shape[1:])


def _layer_groups(network: Network, index: int) -> Groups:
    groups = concatenate(list(edges_of(network).layer(index)), np)
    runs = groups.runs.copy()
    runs[:, LAYER] = 0
    return replace(groups, shape=groups.shape._replace(n_layers=1), runs=runs)


def has_shared_nodes(network: Network) -> bool:
    """Whether row i may be column i: the network says so, or the two sides are named alike."""
    return network.directed or np.array_equal(network.row_names, network.column_names)


def has_one_mode(network: Network) -> bool:
    """Whether row i is column i."""
    return network.directed or network.symmetric


def check_symmetry(network: Network, backend: Backend) -> None:
    """Settle `symmetric` within a job, on its back end."""
    if "symmetric" not in vars(network):
        found = has_shared_nodes(network) and is_symmetric(edges_of(network), backend)
        vars(network)["symmetric"] = found


def node_names(network: Network) -> Pair[HostArray]:
    return Pair(network.row_names, network.column_names)


def describe(network: Network) -> str:
    n_layers, n_rows, n_columns = network.shape
    nodes = f"{counted(n_rows, 'row')} x {counted(n_columns, 'column')}"
    kind = "weighted " * network.weighted + "directed " * network.directed
    if network.directed:
        nodes = counted(n_rows, "node")
    return f"{counted(n_layers, 'layer')}, {nodes}, {counted(network.n_edges, kind + 'edge')}"


def run_on(network: Network, job: Callable[[Backend], R], backend: str) -> R:
    """Do a job on the back end that was asked for, or that suits the network."""
    return edges_of(network).run(job, backend)


def open_store(path: Path, *, check_all: bool = True) -> Network:
    contents = read_contents(path, check_all=check_all)
    edges = Stored(contents.shards, contents.weight_range)
    return Network(edges, contents.names, contents.directed, contents.notes, contents.titles)


def from_groups(
    groups: Groups,
    home: Backend,
    names: Names = UNNAMED,
    directed: bool = False,
    tally: Tally | None = None,
) -> Network:
    edges = InMemory(groups, home)
    check_weight_range(edges.weight_range)
    notes = () if tally is None else tally_notes(tally, edges.weight_range is not None)
    return Network(edges, names, bool(directed), notes)


def tally_notes(tally: Tally, weighted: bool) -> tuple[str, ...]:
    notes = []
    if tally.repeats:
        fate = "their weights were added up" if weighted else "each edge counts once"
        notes.append(f"Merged {counted(tally.repeats, 'repeat')} of edges: {fate}.")
    if tally.zeros:
        notes.append(f"Left out {counted(tally.zeros, 'entry', 'entries')} of weight zero.")
    return tuple(notes)


def _check_weights(weight: Iterable[float]) -> HostArray:
    weights = np.asarray(off_device(weight))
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


def _from_frames(frames: Any, directed: bool, backend: str) -> Network:
    found = align(frames, directed)
    builder = host_backend(backend, len(found.weights))
    groups, tally = grouping.from_edges(builder, Shape(*found.lengths), found.edges, found.weights)
    network = from_groups(groups, builder, found.names, directed, tally)
    notes = found.notes + network.notes + lookalike_notes(found.names, directed)
    return replace(network, notes=notes, _titles=found.titles)


def _with_shared_nodes(names: Names, shape: Shape) -> Names:
    if shape.n_owners != shape.n_members:
        raise ValueError(
            f"A directed network has square layers, but these have shape {shape[1:]}. "
            "Leave out directed=True if rows and columns are different nodes."
        )
    rows, columns = names.sides
    if rows is not None and columns is not None and not np.array_equal(rows, columns):
        raise ValueError("A directed network has one list of nodes: give row_names alone.")
    nodes = columns if rows is None else rows
    return Axes(names.layers, nodes, nodes)


def _or_numbers(names: HostArray | None, count: int) -> HostArray:
    names = np.arange(count) if names is None else names.view()
    names.flags.writeable = False
    return names
