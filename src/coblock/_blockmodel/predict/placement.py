"""Placing the nodes of another network, by their edges in both directions and their attributes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from coblock._backends import Backend, host_of
from coblock._base.checks import warn
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.predict.alignment import Aligned, MismatchError, align
from coblock._fit.fit import BlockFit
from coblock._fit.predictors import Predictor
from coblock._fit.table import Labelled
from coblock._network.names import positions_among
from coblock._network.network import (
    Network,
    axis_lengths,
    given_names,
    has_shared_nodes,
    node_names,
    run_on,
)
from coblock._read.nodes.columns import columns_of
from coblock._stages.nodes import Nodes

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Placement:
    predictor: Predictor
    network: Network
    backend: Backend
    attributes: Pair[Any]  # the user's tables, or None

    @cached_property
    def aligned(self) -> Aligned:
        found, used_anyway = align(self.predictor.neighbours, self.network, self.backend), None
        if self._reversed is not None:
            has_twin = np.isin(np.arange(len(found.nodes)), self._twins)
            used_anyway = Pair(has_twin, has_twin).with_(self._side, self._reversed.nodes >= 0)
        found.warn_of_unused(used_anyway)
        return found

    @cached_property
    def probabilities(self) -> HostArray:
        odds = self.aligned.scores(self.predictor.tables) + self._by_attributes
        if self._reversed is not None:
            odds += self._by_reversed(self._reversed)
        found = self._softmax(odds, self.predictor.log_prior)
        found[self.isolated] = self.predictor.shares
        return found

    @cached_property
    def isolated(self) -> HostArray:
        """Marks the nodes that have no usable edge and no attribute."""
        degrees = self.aligned.degrees
        if self._reversed is not None:
            degrees = degrees + self._of_twins(self._reversed.degrees)
        return (degrees <= 0) & ~self._by_attributes.any(1)

    def fine_odds(self) -> HostArray:
        forward, reverse = self.predictor, self.predictor.reverse
        odds = self.aligned.scores(forward.fine_tables) + forward.fine_log_prior
        if reverse is not None and self._reversed is not None and forward.pairing is None:
            odds += self._of_twins(self._reversed.scores(reverse.fine_tables))
        return odds

    @property
    def _side(self) -> Side:
        return self.predictor.neighbours.side

    @property
    def _n_nodes(self) -> int:
        return axis_lengths(self.network).sides.on(self._side)

    @cached_property
    def _twins(self) -> HostArray:
        """Each node's position on the other side, or −1 if it does not occur there."""
        if has_shared_nodes(self.network):
            return np.arange(self._n_nodes)
        names = given_names(self.network).sides
        if names.rows is None or names.columns is None:
            return np.full(self._n_nodes, -1)
        return positions_among(names.on(self._side), names.on(self._side.other))

    def _of_twins(self, values: HostArray) -> HostArray:
        return (values[self._twins].T * (self._twins >= 0)).T

    @cached_property
    def _reversed(self) -> Aligned | None:
        """The edges in the opposite direction, if the fit used those and any can be matched."""
        if (reverse := self.predictor.reverse) is not None and self._twins.max() >= 0:
            with suppress(MismatchError):
                return align(reverse.neighbours, self.network, self.backend)
        return None

    def _by_reversed(self, edges: Aligned) -> HostArray:
        forward, reverse = self.predictor, self.predictor.reverse
        assert reverse is not None
        if forward.pairing is not None:  # summed over the node's other label
            others = self._softmax(edges.scores(reverse.fine_tables), reverse.fine_log_prior)
            return self._of_twins(np.log(others @ forward.pairing))
        odds = self._of_twins(edges.scores(reverse.tables))
        if forward.direction is not None and reverse.direction is not None:
            odds += np.outer(self.aligned.degrees * (self._twins >= 0), forward.direction)
            odds += np.outer(self._of_twins(edges.degrees), reverse.direction)
        return odds

    @cached_property
    def _by_attributes(self) -> HostArray:
        """The (n, K) log odds from the attributes, or a column of zeros if they are not used."""
        side, fitted, none = self._side, self.predictor.attributes, np.zeros((self._n_nodes, 1))
        if fitted is None:
            if self.attributes.on(side) is not None:
                warn(
                    f"The fit did not use attributes of the {side}, so the new ones were left out."
                )
            return none
        sides = (
            (side, side.other) if fitted.is_shared and has_shared_nodes(self.network) else [side]
        )
        if not (given := [end for end in sides if self.attributes.on(end) is not None]):
            warn(
                f"The fit used attributes, but these {side} are placed by their edges alone. Give "
                f"{side.singular}_attributes (--{side.singular}-attributes), as in the fit."
            )
            return none
        columns = (columns_of(self.attributes.on(end), self.network, end) for end in given)
        odds = fitted.coding.totals(chain(*columns), fitted.by_level, self._n_nodes)
        return odds + np.outer(odds.any(1), fitted.offsets)

    def _softmax(self, odds: HostArray, log_prior: HostArray) -> HostArray:
        return host_of(self.backend).softmax(odds, log_prior, np.ones(len(odds))).probabilities


def place(
    fit: BlockFit,
    network: Network,
    side: Side,
    attributes: Pair[Any],
    job: Callable[[Placement], R],
) -> R:
    """Match a side of another network with the fit, and run `job` on the fit's back end."""
    placement = partial(Placement, fit.on(side).predictor, network)
    return run_on(network, lambda b: job(placement(b, attributes)), fit.asked_backend)


def predict(fit: BlockFit, network: Network, side: Side, attributes: Pair[Any]) -> Labelled:
    """Give each node its likeliest community, and its likeliest fine community within that."""

    def labelled(found: Placement) -> Labelled:
        labels = found.probabilities.argmax(1)
        is_inside = fit.on(side).communities_of_leaves == labels[:, None]
        return Labelled(
            names=node_names(network).on(side),
            labels=labels,
            degrees=found.backend.to_numpy(Nodes(network, side, found.backend).degrees),
            probabilities=found.probabilities,
            isolated=found.isolated,
            fine_labels=np.where(is_inside, found.fine_odds(), -np.inf).argmax(1),
        )

    return place(fit, network, side, attributes, labelled)
