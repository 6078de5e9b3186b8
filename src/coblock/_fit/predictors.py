"""The fitted parameters that CoBlock keeps for predictions. `_blockmodel/predict` applies them."""

from __future__ import annotations

from dataclasses import dataclass

from coblock._base.types import HostArray, Side
from coblock._network.scaling import EdgeScaling
from coblock._read.nodes.coding import AttributeCoding


@dataclass(frozen=True, eq=False)
class PooledTables:
    """One table for each pool of layers. A layer's table is its share of its pool's."""

    tables: HostArray
    pools: HostArray | None  # (L,): each layer's pool; None if no layers are pooled
    shares: HostArray  # (L,): each layer's share of the edges of its pool

    def expanded(self) -> HostArray:
        if self.pools is None:
            return self.tables
        return self.tables[self.pools] * self.shares.reshape(-1, *[1] * (self.tables.ndim - 1))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The fitted layers, and the fitted nodes that the edges of `side` lead to."""

    side: Side
    layer_names: HostArray
    names: HostArray  # of the other side's nodes
    responsibilities: HostArray  # of those nodes; zero for an isolated one
    scaling: EdgeScaling


@dataclass(frozen=True, eq=False)
class AttributeOdds:
    """The log odds that a node's attributes add to each community."""

    coding: AttributeCoding
    by_level: HostArray  # (levels, K): τ log ρ, as in `_blockmodel/model/side_information.py`
    offsets: HostArray  # (K,)
    is_shared: bool  # rows and columns are the same nodes, so either side's attributes will do


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parameters of an E step for new nodes of one side.

    Fields with a default may be missing from older saved models.
    """

    neighbours: Neighbours
    tables: HostArray  # (pools + 1, K of the other side, K): the log odds that an edge adds
    log_prior: HostArray
    shares: HostArray  # the probabilities of a node without edges or attributes
    layer_tables: HostArray  # as `tables` but without layer activity, for one layer on its own
    fine_tables: HostArray  # as `tables`, for the fine communities
    fine_log_prior: HostArray
    direction: HostArray | None = None  # (K,): the log odds that an edge adds by its direction
    reverse: Predictor | None = None  # in a directed network, for the edges that go the other way
    pairing: HostArray | None = None  # (fine K of `reverse`, K): rates between a node's two labels
    attributes: AttributeOdds | None = None
    design_effect: float = 1.0  # that the tables have been divided by


@dataclass(frozen=True, eq=False)
class Scorer:
    """The parameters of the held-out log-likelihood, with both sides at the reported level.

    Its edge scaling does not depend on the communities, so scores for different K compare.
    """

    neighbours: Neighbours  # of the rows
    tables: HostArray
    shares: HostArray
    row_names: HostArray
    row_responsibilities: HostArray
