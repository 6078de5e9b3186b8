"""The quality of a fit and how its communities differ, in figures and in sentences."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from coblock import metrics
from coblock._base.types import Pair, Side
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import Network, run_on
from coblock._report.wording import edge_word, noun, sides_shown

SURE = 0.8  # the probability of a node's community
_SOME, _STRONG = 3, 20  # nats of evidence
_SLIGHT, _MOSTLY = 0.02, 2  # a share of the edges; and how many times the other one must be
_AGREEMENTS = (0.9, "nearly the same"), (0.6, "similar"), (-np.inf, "quite different")  # by ARI


def quality_of(network: Network, fit: Fit, *, is_thorough: bool) -> dict[str, Any]:
    """The modularity, evidence and verdict.

    The paper's methods get evidence only if `is_thorough`.
    """
    labels = fit.labels
    paired = fit.rows.partners[labels.rows]
    modularity = round(metrics.modularity(network, paired, labels.columns), 4) + 0.0
    evidence, contrasts = None, Pair[Any](None, None)
    if not (parted := [side for side in Side if labels.on(side).any()]):
        evidence = 0.0
    elif isinstance(fit, BlockFit):
        evidence = max(fit.on(side).evidence[labels.on(side).max()] for side in parted)
        contrasts = Pair(fit.rows.contrasts, fit.columns.contrasts)
    elif is_thorough:
        from coblock._blockmodel.predict.scoring import (
            judged,  # the paper's methods need none of it
        )

        evidence, contrasts = run_on(network, partial(judged, network, labels), fit.asked_backend)
    return {
        "modularity": modularity,
        "evidence": None if evidence is None else round(float(evidence), 1),
        "verdict": "\n".join(_verdict(network, fit, evidence, contrasts)) if parted else _NONE,
    }


_NONE = "No communities were found: no grouping of the nodes did better than chance."


def figures(quality: dict[str, Any]) -> str:
    text = f"The modularity is {quality['modularity']:.2f}, where 0 is chance and 1 is fully apart."
    if (evidence := quality["evidence"]) is None:
        return text
    shown = f"{evidence:,.0f}" if abs(evidence) > 100 else f"{evidence:g}"
    return f"The evidence is {shown}, where {_SOME} counts and {_STRONG} is strong. {text}"


def _verdict(network: Network, fit: Fit, evidence: float | None, contrasts: Any) -> Iterator[str]:
    if evidence is None:
        yield "These communities have not been weighed against chance. With -o, they are."
        return
    if evidence < _SOME:
        yield "These communities may be chance: the evidence for them is weak."
        return
    strength = "far beyond chance" if evidence >= _STRONG else "probably more than chance"
    yield f"These communities are {strength}."
    for side in (sides := sides_shown(network, fit)):
        if fit.on(side).labels.any():
            they = f"The {noun(network, fit, side)} communities" if sides[1:] else "They"
            yield _difference(network, they, *contrasts.on(side))
    chances = [q.max(1) for side in Side if (q := fit.on(side).probabilities) is not None]
    if any(np.mean(certainty < SURE) > 0.25 for certainty in chances):
        yield "Many nodes are hard to place: on one side, over a quarter are under 80% certain."
    if (
        isinstance(fit, BlockFit)
        and (agreement := fit.stability) is not None
        and not np.isnan(agreement)
    ):
        groups = next(words for least, words in _AGREEMENTS if agreement >= least)
        yield (
            f"Of {fit.settings['n_init']} fits from different starts, the others found {groups} "
            f"communities. On the less stable side their agreement is {agreement:.2f}, where 0 is "
            "chance and 1 is complete."
        )


def _difference(network: Network, they: str, by_ties: float, by_layers: float) -> str:
    whom, when = "whom they meet", "which layers they are busy in"
    edges = f"of their {edge_word(network)}s"
    elsewhere = f"{by_ties:.0%} {edges} go elsewhere than chance would send them"
    if network.shape[0] == 1:
        return f"{they} differ in {whom}: {elsewhere}."
    what = f"both in {whom} and in {when}"
    if by_ties > _MOSTLY * by_layers or by_layers > _MOSTLY * by_ties:
        how = "only" if min(by_ties, by_layers) < _SLIGHT else "mostly"
        what = f"{how} in {whom if by_ties > by_layers else when}"
    return (
        f"{they} differ {what}. Within the layers, {elsewhere}, and "
        f"{by_layers:.0%} lie in other layers than chance would put them in."
    )
