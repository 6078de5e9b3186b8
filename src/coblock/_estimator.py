"""What all co-clustering estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pyarrow as pa
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from coblock._backends import Backend
from coblock._checks import check_pair, check_random_state, warn
from coblock._eigen import block_width
from coblock._network import Network, as_network, run_on
from coblock._progress import announce
from coblock._types import HostArray, RandomState, Side

PREFIXES = ("row", "column")


class CoClustering(BaseEstimator, ABC):
    """Checks the input, chooses the back end, and keeps what a subclass found."""

    backend: str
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
        estimator has probabilities), and a last column marks the `isolated` nodes.
        """
        return labels_table(self).to_pandas()

    @abstractmethod
    def _fit(self, network: Network, backend: Backend, rng: np.random.Generator) -> dict[str, Any]:
        """The fitted attributes, by name."""


def labels_table(model: CoClustering) -> pa.Table:
    check_is_fitted(model)
    sides = []
    for prefix in PREFIXES:
        labels, chances = (
            side_of(model, prefix, "labels"),
            getattr(model, f"{prefix}_probabilities_", None),
        )
        chosen = (
            None
            if chances is None
            else chances[np.arange(len(labels)), labels].astype(float).round(6)
        )
        columns = {
            "side": pa.repeat(prefix, len(labels)),
            "node": pa.array(side_of(model, prefix, "names")),
            "community": labels,
            "degree": side_of(model, prefix, "degrees"),
            "probability": pa.nulls(len(labels), pa.float64()) if chosen is None else chosen,
            "isolated": side_of(model, prefix, "isolated"),
        }
        sides.append(pa.table(columns))
    if sides[0].schema != sides[1].schema:  # one column holds both sides' names
        sides = [side.set_column(1, "node", side["node"].cast(pa.string())) for side in sides]
    return pa.concat_tables(sides)


def reserve_blocks(network: Network, k: int, backend: Backend) -> None:
    """Set memory aside for the solver's blocks and K-means' starts, with k communities."""
    n, width = max(network.shape[1:]), block_width(k)
    backend.reserve(8 * (16 * n * width + 150 * min(n, max(4096, 256 * k))), width)


def side_of(model: CoClustering, prefix: str, name: str) -> HostArray:
    """A fitted attribute of the "row" or the "column" side."""
    return getattr(model, f"{prefix}_{name}_")


def check_n_clusters(n_clusters: Any, network: Network) -> tuple[int, int]:
    counts = check_pair("n_clusters", n_clusters)
    for prefix, k, n in zip(PREFIXES, counts, network.shape[1:], strict=True):
        if k > n:
            raise ValueError(
                f"n_clusters asks for {k} {prefix} communities, but the network has only {n} "
                f"{prefix}{'s' * (n > 1)}. Ask for at most {n}, giving (rows, columns) if they "
                "differ."
            )
    return counts


def twins(rows: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
    """Both sides' results as attributes: "labels" becomes `row_labels_` and `column_labels_`."""
    sides = zip(PREFIXES, (rows, columns), strict=True)
    return {f"{prefix}_{name}_": value for prefix, side in sides for name, value in side.items()}


def warn_if_fewer(labels: HostArray, k: int, side: Side) -> None:
    if (n_found := int(labels.max()) + 1) < k:
        warn(
            f"The {side} fall into only {n_found} of the {k} communities asked for: the network "
            "does not tell more of them apart. Ask for fewer."
        )
