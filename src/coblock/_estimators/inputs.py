"""What an estimator was fitted to, and the networks that it is given afterwards."""

from typing import Any, NamedTuple

from coblock._base.types import Pair
from coblock._blockmodel.model.inference import NO_SIDE_INFORMATION
from coblock._blockmodel.model.side_information import SideInformation
from coblock._fit.fit import Fit
from coblock._network.derived import in_order_of
from coblock._network.network import Network
from coblock._read.nodes.attributes import NO_TABLES, NodeTable
from coblock._read.objects import as_network


class Inputs(NamedTuple):
    """What a model was fitted to. It holds edges, so it pickles as None."""

    network: Network
    given: Pair[SideInformation] = NO_SIDE_INFORMATION
    tables: Pair[NodeTable] = NO_TABLES
    warnings: tuple[str, ...] = ()  # of the fit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> "Inputs":
        return self


def network_for(fit: Fit, network: Any) -> Network:
    """Take a table of edges as the fitted one was taken, on the fit's back end."""
    return as_network(network, fit.asked_backend, fit.read_options)


def fitted_network(fit: Fit, network: Any) -> Network:
    """The network of a fit, with its nodes in the fit's order. Other nodes are refused."""
    return in_order_of(network_for(fit, network), Pair(fit.rows.names, fit.columns.names))
