"""Missing links: the expected weight of any cell, and each row's likeliest absent columns.

    E x_ij = d_i d_j / m · Σ_ab q_ia λ_ab q_jb κ_ja

q are the responsibilities of the fine communities. The degrees d and the rates λ are estimated in
the layer that is asked about. So is κ, the factor by which column j attracts rows of community a
more than its own community does. Each is shrunk toward what the other layers and the communities
predict.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy

from coblock._backends import off_device
from coblock._backends.groups import batches
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.special import softmax
from coblock._base.types import NOTHING_GIVEN, HostArray, Pair, Side
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.tables import TableMath
from coblock._blockmodel.predict.alignment import MismatchError, matched_nodes
from coblock._blockmodel.predict.placement import Placement, place
from coblock._fit.fit import BlockFit
from coblock._network.binning import are_negative
from coblock._network.derived import summed_layers
from coblock._network.names import positions_among
from coblock._network.network import Network, axis_lengths, has_one_mode, node_names

_CELLS_AT_ONCE = 2**21
_IMPUTATIONS = 2  # each leaves 1 / n of the error in a community of n nodes


class _Totals(NamedTuple):
    by_row: HostArray  # (n,)
    by_column: HostArray  # (m, K): from each community of rows


@dataclass(frozen=True, eq=False)
class Links:
    """Link prediction on one network, computed on demand. It holds edges, so it pickles as None."""

    network: Network
    fit: BlockFit

    def expected(self, layer: Any, row: Any, column: Any) -> HostArray:
        names = node_names(self.network)
        ends = _positions(row, names.rows, "row"), _positions(column, names.columns, "column")
        cells = _broadcast(self._layers(layer), *ends)
        layers, rows, columns = (axis.ravel() for axis in cells)
        found = np.zeros(len(layers))
        order = np.argsort(layers, kind="stable")
        indices, firsts = np.unique(layers[order], return_index=True)
        for index, chosen in zip(indices, np.split(order, firsts[1:]), strict=False):
            found[chosen] = self._expected_in(index, rows[chosen], columns[chosen])
        return found.reshape(cells[0].shape)[()]

    def likeliest(self, n: int, layer: Any, rows: Any = None) -> pa.Table:
        if np.ndim(index := self._layers(layer)):
            raise ValueError(f"layer must be one name, or None for all, but got {layer!r}.")
        target = self._weights(int(index))
        present = self._n_edges if index < 0 and are_negative(self.network).any() else target
        if has_one_mode(self.network):
            present = present + scipy.sparse.eye_array(present.shape[0], format="csr")
        factors = self._factors(target.sign(), int(index))
        names, chosen = node_names(self.network), np.arange(present.shape[0])
        if rows is not None:
            chosen = _positions(
                list(rows) if isinstance(rows, set) else rows, names.rows, "row"
            ).ravel()
            factors, present = factors._replace(rows=factors.rows[chosen]), present[chosen]
        columns, scores = _best_absent(factors, present, min(n, present.shape[1]))
        places, ranks = np.nonzero(scores >= 0)
        self._warn_of_few_columns(n_found=len(places), n_rows=len(chosen))
        return pa.table(
            {
                "row": pa.array(names.rows).take(chosen[places]),
                "column": pa.array(names.columns).take(columns[places, ranks]),
                "probability": scores[places, ranks].clip(max=1),
            }
        )

    def _warn_of_few_columns(self, *, n_found: int, n_rows: int) -> None:
        n_columns, n_fitted = self.network.shape[2], len(self.fit.columns.names)
        if 2 * n_columns < n_fitted:
            warn(
                f"Only the {counted(n_columns, 'column')} of this network can be recommended, of "
                f"the {n_fitted:,} that were fitted. For some rows alone, give all edges as "
                "network=, and name those rows in rows=."
            )
        elif not n_found:
            cause = "these rows have an edge to every column" if n_rows else "rows= names no row"
            warn(f"There is nothing to recommend, as {cause}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> Links:
        return self

    def _layers(self, layer: Any) -> HostArray:
        """The positions of named layers. None, for all layers together, becomes −1."""
        return (
            np.array(-1) if layer is None else _positions(layer, self.network.layer_names, "layer")
        )

    def _weights(self, index: int) -> scipy.sparse.csr_array:
        if index >= 0:
            return self.network.layer(index)
        return summed_layers(self.network, ~are_negative(self.network))

    def _expected_in(self, index: int, rows: HostArray, columns: HostArray) -> HostArray:
        factors = self._factors(weights := self._weights(index), index)
        found = np.zeros(len(rows))
        for part in batches(np.full(len(rows), factors.rows.shape[1]), _CELLS_AT_ONCE):
            found[part] = np.einsum(
                "ik,ik->i", factors.rows[rows[part]], factors.columns[columns[part]]
            )
        if has_one_mode(self.network) and not weights.diagonal().any():
            found[rows == columns] = 0
        n_layers = len(self.network.layer_names) if index < 0 else 1
        return found if self.network.weighted else found.clip(max=n_layers)

    def _factors(self, weights: scipy.sparse.csr_array, index: int) -> Pair[HostArray]:
        """Factor the expected weights as `rows @ columns.T`. Weights are scaled like counts."""
        if not weights.nnz:
            return Pair(*(np.zeros((n, 1)) for n in weights.shape))
        totals, rest = self._totals(weights), []
        if index >= 0 and weights.nnz < self.network.n_edges:
            others = map(np.subtract, self._overall, self._totals(weights.sign()))
            rest = [_Totals(*(margin.clip(0) for margin in others))]

        if has_one_mode(self.network) and not weights.diagonal().any():
            totals, *rest = map(self._with_loops, [totals, *rest])

        def in_unit(unit: float) -> tuple[HostArray, HostArray]:
            counts = _Totals(*(margin / unit for margin in totals))
            rows, columns = _posterior_means([*rest, counts], self._responsibilities)
            return unit * rows, columns

        squares, total = weights.data @ weights.data, weights.sum()
        rows, columns = in_unit(squares / total)  # as if all of them were noise
        fitted = 2 * np.vdot(rows, weights @ columns) - np.vdot(rows.T @ rows, columns.T @ columns)
        rows, columns = in_unit(max(squares - fitted, 1e-6 * squares) / total)
        if self.network.symmetric:  # the mean of both ways
            return Pair(np.hstack([rows, columns]) / 2, np.hstack([columns, rows]))
        return Pair(rows, columns)

    def _totals(self, counts: scipy.sparse.csr_array) -> _Totals:
        return _Totals(counts.sum(1), counts.T @ self._responsibilities.rows)

    def _with_loops(self, totals: _Totals) -> _Totals:
        """Add the self-loops that the model expects, to a network that cannot have any.

        Left at zero, they would lower the rate within a community of n nodes by the share 1 / n.
        """
        filled, q = totals, self._responsibilities
        for _ in range(_IMPUTATIONS if totals.by_row.any() else 0):
            loops = np.einsum("ik,ik->i", *_posterior_means([filled], q))
            filled = _Totals(totals.by_row + loops, totals.by_column + loops[:, None] * q.rows)
        return filled

    @cached_property
    def _overall(self) -> _Totals:
        return self._totals(self._n_edges)

    @property
    def _n_edges(self) -> scipy.sparse.csr_array:
        return summed_layers(self.network.binarize())

    @cached_property
    def _responsibilities(self) -> Pair[HostArray]:
        """The fitted responsibilities of the network's nodes. New ones are placed by their edges.

        A node without any edge to go by gets their mean.
        """
        known = Pair.by_side(lambda side: self.fit.on(side.other).predictor.neighbours)
        places, errors = axis_lengths(self.network).sides.map(lambda n: np.full(n, -1)), []
        for side in Side:
            try:
                places = places.with_(side, matched_nodes(self.network, side, known.on(side).names))
            except MismatchError as error:  # all of one side may be new
                errors.append(error)
        if errors[1:]:
            raise errors[0]

        def responsibilities(side: Side) -> HostArray:
            fitted, is_new = known.on(side).responsibilities, places.on(side) < 0
            q = fitted[places.on(side)].astype(float) * ~is_new[:, None]
            try:
                q[is_new] = self._placed(side, fitted)[is_new] if is_new.any() else 0
            except MismatchError as error:
                warn(f"The new {side} cannot be placed, so they go by degrees alone. {error}")
            q[~q.any(1)] = fitted.sum(0, float)
            return q / q.sum(1, keepdims=True)

        return Pair.by_side(responsibilities)

    def _placed(self, side: Side, fitted: HostArray) -> HostArray:
        """Responsibilities like the `fitted` ones for a side's nodes, by their edges alone."""
        fine = self.fit.on(side).fine_labels
        means = np.zeros((fine.max() + 1, fitted.shape[1]))  # the tree numbers its leaves anew
        np.add.at(means, fine, fitted)
        means /= means.sum(1, keepdims=True).clip(1e-300)

        def job(found: Placement) -> HostArray:
            chances = softmax(found.fine_odds())
            return chances @ means * (found.aligned.degrees > 0)[:, None]

        return place(self.fit, self.network, side, NOTHING_GIVEN, job)


def _posterior_means(tables: list[_Totals], q: Pair[HostArray]) -> Pair[HostArray]:
    """The factors of the last table, where each table's fit is the prior of the next."""
    blocks = Blocks(np.array([table.by_column.T @ q.columns for table in tables]))
    degrees, departures = q.map(lambda side: np.ones(len(side))), np.ones(1)
    for table, rates in zip(tables, blocks.rates(), strict=True):
        degrees = Pair(*map(_degrees, (table.by_row, table.by_column.sum(1)), degrees, q))
        rows = degrees.rows[:, None] * q.rows
        columns = (degrees.columns / degrees.columns.sum())[:, None] * (q.columns @ rates.T)
        expected = departures * (columns @ (q.rows.T @ rows))
        departures = departures * _rates(table.by_column, expected)
    return Pair(rows, departures * columns)


def _degrees(counts: HostArray, expected: HostArray, q: HostArray) -> HostArray:
    """Correct expected degrees toward the counts: for the whole side, by community, and by node."""
    expected = expected * counts.sum() / expected.sum()
    expected *= q @ _rates(counts @ q, expected @ q)
    return expected * _rates(counts, expected)


def _rates(counts: HostArray, expected: HostArray) -> HostArray:
    """The ratios of counts to their expectations, shrunk toward 1 under a Gamma prior."""
    fit = TableMath().gamma_poisson(counts.reshape(1, 1, -1), expected.reshape(1, 1, -1))
    return fit.means.reshape(counts.shape)


def _best_absent(
    factors: Pair[HostArray], present: scipy.sparse.csr_array, n: int
) -> tuple[HostArray, HostArray]:
    """Each row's n best absent columns and their scores, which are −1 if it has fewer than n.

    This is Fagin's threshold algorithm. The candidates are the best few columns of each community,
    and a row is done once its n-th best beats what any other column could score. That bound is
    loose for a row in several communities, and for every row of an undirected network, whose
    factors have two halves. So a row is also done once four times as many candidates bring it no
    better one.
    """
    n_rows, n_columns = present.shape
    by_community = np.ascontiguousarray(factors.columns.T)
    best, scores = np.zeros((n_rows, n), int), np.zeros((n_rows, n))
    waiting, depth = np.arange(n_rows), 2 * n
    while len(waiting):
        depth = min(depth, n_columns)
        leaders = np.argpartition(by_community, -depth)[:, -depth:]
        candidates = np.unique(leaders)
        before = scores[waiting].sum(1)
        by_candidate, is_present = by_community[:, candidates], present[waiting][:, candidates]
        for part in batches(np.full(len(waiting), len(candidates)), _CELLS_AT_ONCE):
            rows = waiting[part]
            candidate_scores = factors.rows[rows] @ by_candidate
            candidate_scores[is_present[part].nonzero()] = -1
            places = np.argpartition(candidate_scores, -n)[:, -n:]
            best[rows] = candidates[places]
            scores[rows] = np.take_along_axis(candidate_scores, places, 1)
        if len(candidates) == n_columns:
            break
        bounds = factors.rows[waiting] @ np.take_along_axis(by_community, leaders, 1).min(1)
        least, has_gained = scores[waiting].min(1), scores[waiting].sum(1) > (1 + 1e-9) * before
        is_open = (least < (1 - 1e-9) * bounds) & (has_gained | (least < 0))
        waiting, depth = waiting[is_open], 4 * depth
    order = np.lexsort((best, -scores))
    return np.take_along_axis(best, order, 1), np.take_along_axis(scores, order, 1)


def _broadcast(layers: HostArray, rows: HostArray, columns: HostArray) -> tuple[HostArray, ...]:
    try:
        return np.broadcast_arrays(layers, rows, columns)
    except ValueError:
        raise ValueError(
            f"layer, row and column have the shapes {layers.shape}, {rows.shape} and "
            f"{columns.shape}. Give each as one name, or as one name for each cell."
        ) from None


def _positions(given: Any, names: HostArray, kind: str) -> HostArray:
    """The positions of names among `names`, in the shape of `given`."""
    given = off_device(given)
    flat = np.asarray(given, object if isinstance(given, list | tuple) else None).ravel()
    if flat.dtype == object and names.dtype.kind == "u":  # Arrow would take them for signed
        flat = flat.astype(str)
    if ((found := positions_among(flat, names)) < 0).any():
        raise ValueError(
            f"The network has no {kind} {listed(flat[found < 0], 3)}. Give {kind}s by their names, "
            f"such as {listed(names, 3)}."
        )
    return found.reshape(np.shape(given))
