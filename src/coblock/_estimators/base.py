"""What all co-clustering estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from coblock._backends import Backend
from coblock._base.checks import check_pair, check_random_state, warn
from coblock._base.messages import counted
from coblock._base.progress import announce
from coblock._base.types import UNTITLED, HostArray, Pair, RandomState, Side
from coblock._estimators.saving import Saved, not_fitted
from coblock._network.network import Network, axis_lengths, run_on, titles_of
from coblock._read.objects import as_network
from coblock._stages.lanczos import block_width
from coblock._stages.nodes import reserve_blocks

_OUR_TITLES = "rows", "columns", "senders", "receivers", "nodes"


class CoClustering(Saved, ABC):
    """Checks the input, chooses the back end, and keeps what a subclass found."""

    backend: str
    backend_: str
    random_state: RandomState
    row_labels_: HostArray
    column_labels_: HostArray
    _titles: Pair[str]
    _private: ClassVar[tuple[str, ...]] = ("_titles",)

    def fit(self, network: Any, y: None = None) -> Self:
        """Find the communities of a `Network`, of matrices, or of a table of edges or a graph."""
        return self._run(self._checked(network), self._fit)

    def fit_predict(self, network: Any, y: None = None, **options: Any) -> HostArray:
        """Fit, and return `row_labels_`."""
        return self.fit(network, y, **options).row_labels_

    def to_frame(self) -> Any:
        """A pandas frame with a line for each node: side, node, community, degree, probability.

        `degree` is the node's total weight, `probability` that of its community (NaN unless the
        estimator has probabilities), and `isolated` marks the nodes without evidence. `CoBlock`
        adds `fine_community`, the node's leaf of the tree.
        """
        return labels_table(self).to_pandas()

    @abstractmethod
    def _fit(self, network: Network, backend: Backend, rng: np.random.Generator) -> dict[str, Any]:
        """The fitted attributes, by name."""

    def _checked(self, network: Any) -> Network:
        announce("grouping edges")
        network = as_network(network, self.backend)
        if not network.n_edges:
            raise ValueError("The network has no edges, so it has no communities to find.")
        return network

    def _run(self, network: Network, fit: Callable[..., dict[str, Any]]) -> Self:
        def job(backend: Backend) -> dict[str, Any]:
            rng = check_random_state(self.random_state)
            return {"backend_": backend.name, **fit(network, backend, rng)}

        for name, value in run_on(network, job, self.backend).items():
            setattr(self, name, value)
        self.row_names_ = network.row_names
        self.column_names_ = network.column_names
        self.n_features_in_ = axis_lengths(network).columns
        is_plain = network.directed and titles_of(network) == UNTITLED
        self._titles = Pair("senders", "receivers") if is_plain else titles_of(network)
        return self


def check_fitted(model: Any) -> None:
    if not hasattr(model, "row_labels_"):
        if not isinstance(model, CoClustering):
            raise TypeError(f"Expected a fitted estimator, but got {type(model).__name__}.")
        raise not_fitted(model)


def has_one_label(model: CoClustering) -> bool:
    """Whether both sides have the same nodes in the same communities."""
    return _are_alike(model, "labels") and _are_alike(model, "names")


def is_undirected(model: CoClustering) -> bool:
    return _are_alike(model, "degrees") and has_one_label(model)


def _are_alike(model: CoClustering, name: str) -> bool:
    return np.array_equal(fitted(model, Side.ROWS, name), fitted(model, Side.COLUMNS, name))


def title_of(model: CoClustering, side: Side) -> str:
    """What a side was called in its source, or else such as "rows" or "senders"."""
    return "nodes" if is_undirected(model) else model._titles.on(side)  # noqa: SLF001


def noun_of(model: CoClustering, side: Side) -> str:
    """As in "3 row communities", or "3 aircraft communities"."""
    return title[:-1] if (title := title_of(model, side)) in _OUR_TITLES else title


class Placed(NamedTuple):
    """One side's nodes, with their communities."""

    names: HostArray
    labels: HostArray
    degrees: HostArray
    probabilities: HostArray | None
    isolated: HostArray
    fine_labels: HostArray | None

    def table(self, side: Side) -> pa.Table:
        probability = pa.nulls(len(self.labels), pa.float64())
        if self.probabilities is not None:
            own = self.probabilities[np.arange(len(self.labels)), self.labels]
            probability = own.astype(float).round(6)
        columns = {
            "side": pa.repeat(side.singular, len(self.labels)),
            "node": pa.array(self.names),
            "community": self.labels,
            "degree": self.degrees,
            "probability": probability,
            "isolated": self.isolated,
        }
        fine = {} if self.fine_labels is None else {"fine_community": self.fine_labels}
        return pa.table(columns | fine)


def labels_table(model: CoClustering) -> pa.Table:
    check_fitted(model)

    def placed(side: Side) -> Placed:
        values: Any = (getattr(model, f"{side.singular}_{name}_", None) for name in Placed._fields)
        return Placed(*values)

    return one_below_another([placed(side).table(side) for side in Side])


def one_below_another(tables: list[pa.Table]) -> pa.Table:
    if len({table.schema for table in tables}) > 1:  # one column holds both sides' names
        tables = [own.set_column(1, "node", own["node"].cast(pa.string())) for own in tables]
    return pa.concat_tables(tables)


def reserve_least(network: Network, k: int, backend: Backend) -> None:
    """Refuse at once a job whose blocks would not fit even in single precision."""
    reserve_blocks(network, block_width(k), backend.xp.float32, backend)


def fitted(model: CoClustering, side: Side, name: str) -> HostArray:
    """A side's fitted attribute: "labels" of the rows is `row_labels_`."""
    check_fitted(model)
    return getattr(model, f"{side.singular}_{name}_")


def communities_of_leaves(model: CoClustering, side: Side) -> HostArray:
    """For each fine community of a `CoBlock`, the one that it lies in."""
    fine = fitted(model, side, "fine_labels")
    communities = np.zeros(fine.max() + 1, int)
    communities[fine] = fitted(model, side, "labels")
    return communities


def probabilities_of(model: CoClustering, side: Side) -> HostArray | None:
    return getattr(model, f"{side.singular}_probabilities_", None)


def check_n_clusters(n_clusters: Any, network: Network) -> Pair[int]:
    counts = check_pair("n_clusters", n_clusters)
    for side, k in counts.items():
        if k > (n := axis_lengths(network).sides.on(side)):
            raise ValueError(
                f"n_clusters asks for {k} {side.singular} communities, but the network has only "
                f"{counted(n, side.singular)}. Ask for at most {n}, giving (rows, columns) if they "
                "differ."
            )
    return counts


def fitted_attributes(rows: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
    """Both sides' results as attributes: "labels" becomes `row_labels_` and `column_labels_`."""
    return {
        f"{side.singular}_{name}_": value
        for side, results in Pair(rows, columns).items()
        for name, value in results.items()
    }


def warn_if_fewer(labels: HostArray, k: int, side: Side) -> None:
    if (n_found := int(labels.max()) + 1) < k:
        warn(
            f"The {side} fall into only {n_found} of the {k} communities asked for: the network "
            "does not tell more of them apart. Ask for fewer."
        )
