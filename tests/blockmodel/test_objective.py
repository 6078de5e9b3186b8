"""The test mode: every move's gain, against the ELBO computed afresh by dense algebra."""

from collections import Counter

import numpy as np
import pytest
from scipy.special import gammaln, rel_entr

from coblock import CoBlock, Network
from coblock._blockmodel.constants import DIVERGENCE_PENALTY
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.labels import Kind
from coblock._blockmodel.model.likelihood import bernoulli_gain, loop_gain
from coblock._blockmodel.search.search import Search
from tests.blockmodel import cases


def labels_term(q, prior_ratios):
    sizes, k = q.sum(0), q.shape[1]
    n, shares = sizes.sum(), sizes / sizes.sum()
    priors = shares * (1 if prior_ratios is None else prior_ratios)
    divergence = rel_entr(q, priors / priors.sum(-1, keepdims=True)).sum()
    partition = gammaln(k) - gammaln(k + n) + gammaln(1 + sizes).sum()
    prior_on_k = sum(max(0, np.log(1 + n) / 2 - np.log(a)) for a in range(2, k + 1))
    return partition - sizes @ np.log(shares) - (1 + DIVERGENCE_PENALTY) * divergence - prior_on_k


def elbo_afresh(state, layers):
    """From the responsibilities alone. test_parts.py checks the formulas for one table."""
    model, kind = state.model, state.kind
    rows, columns = q = [model.on_host(own) for own in state.posteriors]
    values, places = np.zeros(layers.shape), np.nonzero(layers)
    values[places] = model.edges.scaling.values(places[0], layers[places])
    blocks = Blocks(rows.T @ values @ columns)
    total = blocks.evidence + bernoulli_gain(blocks, model.edges.dispersion.fills)
    if kind.has_one_label and not layers.diagonal(0, 1, 2).any():
        total += loop_gain(blocks, rows.sum(0))
    activities = values.sum(2) @ rows, values.sum(1) @ columns
    for weight, table in zip(model.activity_weights, activities, strict=True):
        total += Blocks(weight * table[None]).evidence
    total /= 2 if kind is Kind.UNDIRECTED else 1
    if kind is Kind.PAIRED:
        total += Blocks((rows.T @ columns)[None]).evidence
    terms = [labels_term(own, p.prior_ratios) for own, p in zip(q, state.posteriors, strict=True)]
    return total + sum(terms[: len(kind.sides)])


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("has_side_information", [False, True])
@pytest.mark.parametrize("kind", ["bipartite", "weighted", "directed", "undirected"])
def test_every_move_reports_its_true_gain_and_only_gains_are_kept(
    backend, monkeypatch, request, kind, has_side_information, is_large
):
    if is_large:
        request.getfixturevalue("short_cuts")
    rng, moves, accept = np.random.default_rng(0), Counter(), Search._accept
    layers = np.array([cases.planted(rng, 60, 60, p, 0.04, 3) * 1.0 for p in (0.2, 0.12)])
    layers *= rng.lognormal(0, 1, layers.shape) if kind == "weighted" else 1
    layers = np.array(list(map(cases.undirected, layers))) if kind == "undirected" else layers

    def checked(search, move, state, proposal):
        moves[move] += 1
        gain = elbo_afresh(proposal, layers) - elbo_afresh(state, layers)
        assert proposal.elbo - state.elbo == pytest.approx(gain, abs=0.02)
        kept = accept(search, move, state, proposal)
        assert kept is state or gain > -0.02
        assert kept is proposal or gain < 1.02
        return kept

    monkeypatch.setattr(Search, "_accept", checked)
    true = cases.groups(60, 3)
    given = {"known_rows": np.where(np.arange(60) < 12, true, -1), "column_attributes": true}
    network = Network.from_layers(layers, directed=kind == "directed")
    CoBlock(backend=backend, random_state=0).fit(network, **given if has_side_information else {})
    assert {"sweep", "merge"} <= moves.keys()
    assert is_large or {"split", "restart"} & moves.keys()
