"""The network: layers of edges between named rows and columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy

from coblock._backends import Backend, device_of, get_backend, host_backend, off_device, run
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
from coblock._base.checks import check_count
from coblock._base.messages import counted
from coblock._base.types import UNNAMED, UNTITLED, Axes, HostArray, Names, Pair, Side
from coblock._network.edges.local import InMemory, Stored
from coblock._network.edges.protocol import Edges
from coblock._network.frames import align, has_frames
from coblock._network.matrices import check_layers, is_named
from coblock._network.names import among_nodes, as_ids, check_names, encode_axes, lookalike_notes
from coblock._network.symmetry import is_symmetric
from coblock._store.format import Contents
from coblock._store.shards import read_contents
from coblock._store.writing import write_contents

R = TypeVar("R")


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Layers of edges between the same rows and the same columns. It is immutable.

    Make one with `from_layers`, `from_edges`, `open`, `coblock.read` or `coblock.sample`.

    Attributes
    ----------
    shape : (int, int, int)
        The numbers of layers, rows and columns.
    n_edges : int
    layer_names, row_names, column_names : read-only arrays
        The names along each axis, or numbers from 0 if none were given.
    directed : bool
        True if rows and columns are the same nodes, as senders and as receivers.
    weighted, symmetric : bool
    notes : tuple of str
        Sentences on what was merged, dropped or assumed while the network was built.

    Examples
    --------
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
    _read_options: Mapping[str, Any] = field(default_factory=dict)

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
        """Build a network from one matrix for each layer. The matrices are copied.

        Parameters
        ----------
        layers : sequence or dict of matrices, (L, n_rows, n_columns) array, or one matrix
            SciPy sparse, NumPy or CuPy matrices of one shape, or data frames. Values other than 0
            and 1 are weights. As in SciPy, a sparse matrix's repeated entries add up. Frames are
            aligned by their labels, in the first one's order unless others have further names.
        layer_names, row_names, column_names : sequences of distinct ids, optional
            A dict's keys name its layers, and frames bring their own names.
        directed : bool, default False
            Take rows and columns for the same nodes, as senders and as receivers.
        backend : {"auto", "numpy", "native", "cupy"}, default "auto"

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_layers({"buy": [[1, 0], [0, 2]], "view": [[1, 1], [0, 0]]})
        <Network: 2 layers, 2 rows x 2 columns, 4 weighted edges>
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
            groups, tally = grouping.from_layers(builder, matrices)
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
        row_names: Any = None,
        column_names: Any = None,
        backend: str = "auto",
    ) -> Network:
        """Build a network from columns with one entry for each edge.

        Nodes and layers are sorted by id, with digits in text compared as numbers. Repeats of an
        unweighted edge count once, and repeats of a weighted one add up.

        Parameters
        ----------
        layer, row, column : equally long columns of ids
            `layer=None` makes one layer.
        weight : column of numbers, optional
            Weights must be finite and not negative. A weight of 0 is no edge.
        directed : bool, default False
            Take a row and a column with the same id for the same node.
        row_names, column_names : sequences of distinct ids, optional
            All nodes of a side, in the order to keep, such as `range(n)`. Those without edges keep
            their place. A directed network needs `row_names` alone.
        backend : {"auto", "numpy", "native", "cupy"}, default "auto"

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_edges(None, ["ann", "bob"], ["bob", "cy"], directed=True)
        <Network: 1 layer, 3 nodes, 2 directed edges>
        >>> edge_index = np.array([[0, 1], [1, 3]])
        >>> Network.from_edges(None, *edge_index, directed=True, row_names=range(5))
        <Network: 1 layer, 5 nodes, 2 directed edges>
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
        nodes = Pair(check_names("row_names", row_names), check_names("column_names", column_names))
        nodes = _shared(nodes) if directed else nodes
        encoded = Axes(encoded.layers, *map(among_nodes, encoded.sides, nodes, Side))
        edges = Positions(*(axis.codes[0] for axis in encoded))
        names = encoded.map(lambda axis: axis.names)
        groups, tally = grouping.from_edges(builder, Shape(*names.map(len)), edges, weights)
        return from_groups(groups, builder, Axes(*names), directed, tally)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Network:
        """Open a store. Its files are checked, and then memory-mapped rather than loaded.

        Parameters
        ----------
        path : str or path
            A folder that `save`, `coblock convert` or `coblock sample` wrote.

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_layers([[1, 0], [1, 1]]).save("shop.store")
        >>> Network.open("shop.store").n_edges
        3
        """
        return open_store(Path(path))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the network as a store. A failure leaves the old store, or none.

        Parameters
        ----------
        path : str or path
            The folder to write.
        overwrite : bool, default False
            Replace an existing store. Any other existing folder must be empty.

        Examples
        --------
        >>> Network.from_layers([[1, 0], [1, 1]]).save("shop.store")
        >>> Network.open("shop.store").n_edges
        3
        """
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
        """The number of edges in all layers. An undirected tie counts once in each direction."""
        return count_edges(self._edges.runs)

    @property
    def weighted(self) -> bool:
        """True if any edge has a weight other than 1."""
        return self._edges.weight_range is not None

    @cached_property
    def symmetric(self) -> bool:
        """True if rows and columns have the same names, and every layer equals its transpose.

        Weights may differ from the eighth digit on. `CoBlock` takes such a network as undirected.
        """
        return has_shared_nodes(self) and is_symmetric(self._edges)

    @property
    def layer_names(self) -> HostArray:
        """The layers' names, or their numbers if they have none."""
        return _or_numbers(self._names.layers, axis_lengths(self).layers)

    @property
    def row_names(self) -> HostArray:
        """The rows' names, or their numbers if they have none."""
        return _or_numbers(self._names.rows, axis_lengths(self).rows)

    @property
    def column_names(self) -> HostArray:
        """The columns' names, or their numbers if they have none."""
        return _or_numbers(self._names.columns, axis_lengths(self).columns)

    def layer(self, index: int) -> scipy.sparse.csr_array:
        """Return a copy of one layer as a sparse matrix.

        Parameters
        ----------
        index : int
            The layer's position. A negative one counts from the end.

        Returns
        -------
        (n_rows, n_columns) scipy.sparse.csr_array of float64

        Examples
        --------
        >>> Network.from_layers([[[1, 0]], [[0, 2]]]).layer(-1).toarray().tolist()
        [[0.0, 2.0]]
        """
        n_layers = axis_lengths(self).layers
        if check_count("index", index, least=-n_layers) >= n_layers:
            raise ValueError(f"index is {index}, but the network has {counted(n_layers, 'layer')}.")
        return as_matrix(groups_in(self, range(n_layers)[index:][:1]))

    def binarize(self) -> Network:
        """Return the same edges without weights.

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_layers([[3, 0]]).binarize().layer(0).toarray().tolist()
        [[1.0, 0.0]]
        """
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
    """The same network, without the copies of its edges that back ends and workers hold."""
    return with_edges(network, edges_of(network).bare())


def given_names(network: Network) -> Names:
    return network._names  # noqa: SLF001


def titles_of(network: Network) -> Pair[str]:
    return network._titles  # noqa: SLF001


def read_options_of(network: Network) -> Mapping[str, Any]:
    """The arguments of `read` for another table like the network's, if it came from one."""
    return network._read_options  # noqa: SLF001


def axis_lengths(network: Network) -> Axes[int]:
    return Axes(*network.shape)


def layer_sizes(network: Network) -> HostArray:
    """The number of edges in each layer."""
    return edges_by_layer(edges_of(network).runs, axis_lengths(network).layers)


def as_matrix(groups: Groups, is_chosen: HostArray | None = None) -> scipy.sparse.csr_array:
    layers, rows, columns = grouping.to_edges(get_backend("numpy"), groups)
    values = np.ones(len(rows)) if groups.weights is None else groups.weights.astype(np.float64)
    if is_chosen is not None and not is_chosen.all():
        values, rows, columns = (array[is_chosen[layers]] for array in (values, rows, columns))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=groups.shape[1:])


def groups_in(network: Network, layers: range) -> Groups:
    """The groups of some layers in a row, which are numbered from 0."""
    groups = concatenate([part for at in layers for part in edges_of(network).layer(at)], np)
    runs = groups.runs.copy()
    runs[:, LAYER] -= layers.start
    return replace(groups, shape=groups.shape._replace(n_layers=len(layers)), runs=runs)


def has_shared_nodes(network: Network) -> bool:
    """True if row i may be column i: the network is directed, or both sides have equal names."""
    return network.directed or np.array_equal(network.row_names, network.column_names)


def has_one_mode(network: Network) -> bool:
    """True if row i is column i: the network is directed or symmetric."""
    return network.directed or network.symmetric


def check_symmetry(network: Network, backend: Backend) -> None:
    """Compute and cache `symmetric` within a job, on that job's back end."""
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
    """Run a job on the named back end. "auto" chooses one for this network."""
    return edges_of(network).run(job, backend)


def open_store(path: Path, *, check_all: bool = True, cpu: str = "auto") -> Network:
    contents = read_contents(path, check_all=check_all)
    edges = Stored(contents.shards, contents.weight_range, cpu)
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
    return Axes(names.layers, *_shared(names.sides))


def _shared(names: Pair[HostArray | None]) -> Pair[HostArray | None]:
    rows, columns = names
    if rows is not None and columns is not None and not np.array_equal(rows, columns):
        raise ValueError("A directed network has one list of nodes: give row_names alone.")
    nodes = columns if rows is None else rows
    return Pair(nodes, nodes)


def _or_numbers(names: HostArray | None, count: int) -> HostArray:
    names = np.arange(count) if names is None else names.view()
    names.flags.writeable = False
    return names
