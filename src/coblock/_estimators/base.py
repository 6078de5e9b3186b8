"""What all co-clustering estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from inspect import signature
from typing import Any, Self

import numpy as np
import pyarrow as pa

from coblock._backends import Backend
from coblock._base.checks import check_pair, check_random_state, warn
from coblock._base.messages import counted
from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, RandomState, Side
from coblock._network.network import Network, as_network, axis_lengths, run_on
from coblock._stages.lanczos import block_width
from coblock._stages.nodes import reserve_blocks


class CoClustering(ABC):
    """Checks the input, chooses the back end, and keeps what a subclass found."""

    backend: str
    backend_: str
    random_state: RandomState
    row_labels_: HostArray
    column_labels_: HostArray

    def fit(self, network: Any, y: None = None) -> Self:
        """Find the communities of a `Network`, or of anything that `Network.from_layers` takes."""
        announce("grouping edges")
        network = as_network(network, self.backend)
        if not network.n_edges:
            raise ValueError("The network has no edges, so it has no communities to find.")

        def fit(backend: Backend) -> dict[str, Any]:
            rng = check_random_state(self.random_state)
            return {"backend_": backend.name, **self._fit(network, backend, rng)}

        for name, value in run_on(network, fit, self.backend).items():
            setattr(self, name, value)
        self.row_names_, self.column_names_ = network.row_names, network.column_names
        return self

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


def check_fitted(model: Any) -> None:
    if not hasattr(model, "row_labels_"):
        from sklearn.exceptions import NotFittedError  # slow to import

        if not isinstance(model, CoClustering):
            raise TypeError(f"Expected a fitted estimator, but got {type(model).__name__}.")
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet. Call fit first.")


def settings_of(model: CoClustering) -> dict[str, Any]:
    """The arguments that it was made with."""
    return {name: getattr(model, name) for name in sorted(signature(type(model)).parameters)}


def labels_table(model: CoClustering) -> pa.Table:
    check_fitted(model)
    rows, columns = (_side_table(model, side) for side in Side)
    if rows.schema != columns.schema:  # one column holds both sides' names
        rows, columns = (
            t.set_column(1, "node", t["node"].cast(pa.string())) for t in (rows, columns)
        )
    return pa.concat_tables([rows, columns])


def _side_table(model: CoClustering, side: Side) -> pa.Table:
    labels = fitted(model, side, "labels")
    probability = pa.nulls(len(labels), pa.float64())
    if (chances := probabilities_of(model, side)) is not None:
        probability = chances[np.arange(len(labels)), labels].astype(float).round(6)
    table = pa.table(
        {
            "side": pa.repeat(side.singular, len(labels)),
            "node": pa.array(fitted(model, side, "names")),
            "community": labels,
            "degree": fitted(model, side, "degrees"),
            "probability": probability,
            "isolated": fitted(model, side, "isolated"),
        }
    )
    fine = getattr(model, f"{side.singular}_fine_labels_", None)
    return table if fine is None else table.append_column("fine_community", [fine])


def reserve_least(network: Network, k: int, backend: Backend) -> None:
    """Refuse at once a job whose blocks would not fit even in single precision."""
    reserve_blocks(network, block_width(k), backend.xp.float32, backend)


def fitted(model: CoClustering, side: Side, name: str) -> HostArray:
    """A side's fitted attribute: "labels" of the rows is `row_labels_`."""
    check_fitted(model)
    return getattr(model, f"{side.singular}_{name}_")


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


def twins(rows: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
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
