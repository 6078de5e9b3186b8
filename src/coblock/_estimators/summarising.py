"""From an estimator's fit and inputs to its `Summary`."""

from functools import partial
from typing import Any

import numpy as np

from coblock._base.types import Pair
from coblock._check.check import check_fit
from coblock._estimators.inputs import Inputs, fitted_network
from coblock._fit.fit import Check, Fit
from coblock._network.binning import count_between
from coblock._network.network import Network
from coblock._read.nodes.attributes import NodeTable, check_tables
from coblock._report.findings import Findings
from coblock._report.summary import Summary
from coblock._report.verdict import quality_of
from coblock._report.wording import notes_on_attributes


def summary_of(fit: Fit, inputs: Inputs | None, network: Any, descriptions: Pair[Any]) -> Summary:
    """A model has its `inputs` unless it was saved or pickled, and then it needs a `network`."""
    if network is not None or inputs is None:
        network = _with_fitted_edges(fit, network)
        inputs = inputs._replace(network=network) if inputs else Inputs(network)
    network, given, tables, warnings = inputs
    described = check_tables(descriptions, network, is_description=True)
    tables = Pair(*map(NodeTable.over, described, tables))
    notes = [*network.notes, *notes_on_attributes(fit, given.map(lambda x: bool(x.attributes)))]
    return Summary(Findings(network, fit, tables, partial(_judged, fit, inputs), notes, warnings))


def _with_fitted_edges(fit: Fit, given: Any) -> Network:
    weights = count_between(network := fitted_network(fit, given), None, fit.labels, weighted=True)
    if not np.allclose(weights.sum(1), np.bincount(fit.rows.labels, fit.rows.degrees), 1e-3, 0):
        raise ValueError(
            "The network's edges are not those that the model was fitted on. Pass those, or fit "
            "again with warm_start=True."
        )
    return network


def _judged(fit: Fit, inputs: Inputs) -> tuple[Check, dict[str, Any]]:
    check = check_fit(fit, inputs.network, inputs.given)
    return check, quality_of(inputs.network, fit, check, is_thorough=True)
