"""The frozen result that every method returns, and that charts, reports and saving read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._fit.predictors import PooledTables, Predictor, Scorer
from coblock._stages.kmeans import by_falling_size

ONLY_DEGREE, ONLY_ACTIVITY = "degree", "activity"
"""The values of `BlockFit.differ_only_in`, for groups whose ties show nothing beyond that."""

_DEFAULT_TITLES = "rows", "columns", "senders", "receivers", "nodes"


@dataclass(frozen=True, eq=False)
class Check:
    """The result of an estimator's `check`, which documents each field."""

    p_value: float
    test: str
    n_refits: int
    share_of_edges: float
    row_stability: HostArray = field(repr=False)
    column_stability: HostArray = field(repr=False)
    row_community_stability: HostArray
    column_community_stability: HostArray


@dataclass(frozen=True, eq=False)
class EarlierCommunities:
    """One side of the model that a warm start began from."""

    labels: HostArray  # for each of the new nodes; −1 if it had none
    sizes: HostArray  # (K,): without the isolated nodes


@dataclass(frozen=True, eq=False)
class LayerGroups:
    """The layers that are alike: `layer_labels_` and `layer_tree_`."""

    labels: HostArray
    tree: HostArray


@dataclass(frozen=True, eq=False, kw_only=True)
class SideFit:
    """The communities of the rows or of the columns. The estimators document each array."""

    title: str  # what the input calls these nodes, such as "aircraft", or else such as "rows"
    names: HostArray
    labels: HostArray
    degrees: HostArray
    isolated: HostArray
    partners: HostArray
    embedding: HostArray
    eigenvalues: HostArray
    probabilities: HostArray | None = None  # the paper's methods have none
    fine_labels: HostArray | None = None
    classes: HostArray | None = None  # the known labels' words, by their communities' numbers
    earlier: EarlierCommunities | None = None

    @property
    def n_clusters(self) -> int:
        """The number of communities, including any that a warm start has left empty."""
        return int(self.labels.max()) + 1

    @property
    def default_label(self) -> int:
        """The label of the isolated nodes, if there are any."""
        return int(self.labels[self.isolated.argmax()])

    @property
    def n_found(self) -> int:
        """The number of communities that have nodes."""
        return int(np.count_nonzero(np.bincount(self.labels)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The result of one of the paper's methods, and the base of CoBlock's. It holds no edges."""

    method: str  # the estimator's name
    settings: Mapping[str, Any]  # the estimator's arguments
    backend: str  # the back end that ran, where `settings` may say "auto"
    rows: SideFit
    columns: SideFit
    read_options: Mapping[str, Any] = field(default_factory=dict)  # see `read_options_of`
    layer_groups: LayerGroups | None = None  # they take a pass over the edges, so are found later

    def on(self, side: Side) -> SideFit:
        return Pair(self.rows, self.columns).on(side)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings={**self.settings, **changes})

    @property
    def asked_backend(self) -> str:
        return self.settings["backend"]

    @property
    def labels(self) -> Pair[HostArray]:
        return Pair(self.rows.labels, self.columns.labels)

    @property
    def has_communities(self) -> bool:
        """True if either side has more than one community."""
        return max(self.rows.n_found, self.columns.n_found) > 1

    @property
    def has_one_label(self) -> bool:
        """True if both sides have the same nodes in the same communities."""
        return np.array_equal(*self.labels) and np.array_equal(self.rows.names, self.columns.names)

    @property
    def is_undirected(self) -> bool:
        return np.array_equal(self.rows.degrees, self.columns.degrees) and self.has_one_label

    def title(self, side: Side) -> str:
        """The word for a side's nodes in a chart, such as "senders" or "aircraft"."""
        return "nodes" if self.is_undirected else self.on(side).title

    @property
    def layer_noun(self) -> str:
        """The word for a layer: the name of their column, such as "month", if that says more."""
        name = self.read_options.get("layer", "")
        name = name if isinstance(name, str) else " / ".join(name)
        return name[:40] if any(map(str.isalpha, name)) else "layer"

    def noun(self, side: Side) -> str:
        """The title as it stands in "3 row communities" or "3 aircraft communities"."""
        return title[:-1] if (title := self.title(side)) in _DEFAULT_TITLES else title


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockSideFit(SideFit):
    """One side of CoBlock's result, with its tree and with what it takes to place new nodes."""

    probabilities: HostArray
    fine_labels: HostArray
    tree: HostArray
    theta: HostArray
    evidence: HostArray
    predictor: Predictor
    uses_attributes: bool
    uses_labels: bool = False  # known ones
    contrasts: tuple[float, float] | None = None  # see `Blocks.contrasts`; not in format version 1

    @property
    def communities_of_leaves(self) -> HostArray:
        """The fitted community that each fine community lies in."""
        communities = np.zeros(self.fine_labels.max() + 1, int)
        communities[self.fine_labels] = self.labels
        return communities

    def leaves_at(self, k: int) -> HostArray:
        """Each fine community's label when the tree is cut into k communities.

        At the fitted level these are the fitted labels. At others they go by falling size.
        """
        if k == self.n_found:
            return self.communities_of_leaves
        n_leaves = len(self.tree) + 1
        branches = np.arange(n_leaves)
        for step, (first, second) in enumerate(self.tree[: n_leaves - k, :2]):
            branches[(branches == first) | (branches == second)] = n_leaves + step
        groups = np.unique(branches, return_inverse=True)[1]
        return np.argsort(by_falling_size(groups[self.fine_labels], k)[1])[groups]


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockFit(Fit):
    """CoBlock's result. Fields with a default may be missing from older saved models."""

    rows: BlockSideFit
    columns: BlockSideFit
    layer_names: HostArray
    layer_importance: HostArray
    blocks: PooledTables
    scorer: Scorer
    n_edges: int
    layer_activity: str | None = None
    converged: bool | None = None
    n_iter: int | None = None
    stability: float | None = None
    differ_only_in: str | None = None

    def on(self, side: Side) -> BlockSideFit:
        return Pair(self.rows, self.columns).on(side)
