"""How good a fit is: in figures, and in a sentence."""

from typing import Any

import numpy as np

from coblock import metrics
from coblock._base.types import Pair, Side
from coblock._estimators.base import CoClustering, fitted, probabilities_of
from coblock._network.network import Network, run_on

_SOME, _STRONG = 3, 20  # nats of evidence
_SEPARATE = 0.3  # modularity
_SURE = 0.8
_AGREEMENTS = (0.9, "nearly the same"), (0.6, "similar"), (-np.inf, "quite different")  # by ARI


def quality_of(network: Network, model: CoClustering, *, is_thorough: bool) -> dict[str, Any]:
    """Unless `is_thorough`, evidence that the fit has not already weighed is left out."""
    labels = Pair.by_side(lambda side: fitted(model, side, "labels"))
    paired = fitted(model, Side.ROWS, "partners")[labels.rows]
    modularity = round(metrics.modularity(network, paired, labels.columns), 4) + 0.0
    evidence = None
    if not (parted := [side for side in Side if labels.on(side).any()]):
        evidence = 0.0
    elif hasattr(model, "row_evidence_"):
        evidence = max(fitted(model, s, "evidence")[labels.on(s).max()] for s in parted)
    elif is_thorough:
        from coblock._estimators.coblock.results.scoring import evidence_for  # slow to import

        evidence = run_on(network, lambda own: evidence_for(network, labels, own), model.backend)
    return {
        "modularity": modularity,
        "evidence": None if evidence is None else round(float(evidence), 1),
        "verdict": _verdict(model, modularity, evidence) + _stability(model) if parted else _NONE,
    }


_NONE = "No communities: each side is one group."


def figures(quality: dict[str, Any]) -> str:
    evidence = quality["evidence"]
    text = f"Modularity of partners {quality['modularity']:.2f}"
    return text + ("." if evidence is None else f"; evidence {evidence:,.0f} nats against chance.")


def _stability(model: Any) -> str:
    if np.isnan(agreement := getattr(model, "stability_", np.nan)):
        return ""
    groups = next(words for least, words in _AGREEMENTS if agreement >= least)
    return (
        f" Of {model.n_init} fits from different starts, the others found {groups} groups: they "
        f"agree with this one at {agreement:.2f}, where 1 is fully and 0 is by chance."
    )


def _verdict(model: CoClustering, modularity: float, evidence: float | None) -> str:
    if evidence is not None and evidence < _SOME:
        return "These communities may be chance: degrees alone explain the edges about as well."
    shape = (
        "keep largely to their partners"
        if modularity >= _SEPARATE
        else "spread beyond their partners"
    )
    if evidence is None:
        return f"These communities {shape}. With -o, they are also weighed against chance."
    strength = "far beyond chance" if evidence >= _STRONG else "probably more than chance"
    chances = [own.max(1) for side in Side if (own := probabilities_of(model, side)) is not None]
    is_unsure = any(np.mean(own < _SURE) > 0.25 for own in chances)
    doubt = " Over a quarter of a side's nodes cannot be placed with confidence." * is_unsure
    link = "and" if modularity >= _SEPARATE else "though they"
    return f"These communities are {strength}, {link} {shape}.{doubt}"
