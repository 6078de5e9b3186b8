"""The quality of a fit and how its communities differ, in figures and in sentences."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from coblock import metrics
from coblock._base.messages import numbered
from coblock._base.types import Pair, Side
from coblock._fit.fit import ONLY_ACTIVITY, ONLY_DEGREE, BlockFit, Check, Fit
from coblock._network.network import Network, run_on
from coblock._report.wording import edge_word, noun, sides_shown

SURE = 0.8  # the probability of a node's community, given the communities
_LEVEL = 0.01  # that a p-value must be under
_SOME = 3  # nats of evidence
_STABLE = 0.8  # a community's mean stability
_SLIGHT, _MOSTLY = 0.02, 2  # a share of the edges; and how many times the other one must be
_AGREEMENTS = (0.9, "nearly the same"), (0.6, "similar"), (-np.inf, "quite different")  # by ARI
_ONLY = {
    ONLY_DEGREE: "These communities differ only in degree.",
    ONLY_ACTIVITY: "These communities differ only in which layers they are busy in, or in degree.",
}


def quality_of(
    network: Network, fit: Fit, check: Check | None, *, is_thorough: bool
) -> dict[str, Any]:
    """The modularity, evidence and verdict.

    The paper's methods get evidence only if `is_thorough`.
    """
    labels = fit.labels
    paired = fit.rows.partners[labels.rows]
    modularity = round(metrics.modularity(network, paired, labels.columns), 4) + 0.0
    evidence, contrasts = None, Pair[Any](None, None)
    if not (parted := [side for side in Side if fit.on(side).n_found > 1]):
        evidence = 0.0
    elif isinstance(fit, BlockFit):
        evidence = max(fit.on(side).evidence[fit.on(side).n_found - 1] for side in parted)
        contrasts = Pair(fit.rows.contrasts, fit.columns.contrasts)
    elif is_thorough:  # the paper's methods need no other part of the block model
        from coblock._blockmodel.predict.scoring import judged

        evidence, contrasts = run_on(network, partial(judged, network, labels), fit.asked_backend)
    lines = (
        _verdict(network, fit, check, evidence, contrasts) if parted else _none_found(fit, check)
    )
    return {
        "modularity": modularity,
        "evidence": None if evidence is None else round(float(evidence), 1),
        "verdict": "\n".join(lines),
    }


def figures(quality: dict[str, Any]) -> str:
    text = f"The modularity is {quality['modularity']:.2f}, where 0 is chance and 1 is fully apart."
    if (evidence := quality["evidence"]) is None:
        return text
    shown = f"{evidence:,.0f}" if abs(evidence) > 100 else f"{evidence:g}"
    return f"The evidence is {shown}; that is the model's score, not a test. {text}"


def _none_found(fit: Fit, check: Check | None) -> Iterator[str]:
    has_sizes = isinstance(fit, BlockFit) and fit.differ_only_in == ONLY_DEGREE
    yield f"No communities were found{': the nodes differ only in degree' * has_sizes}."
    if check and check.p_value < _LEVEL:
        yield f"Degrees do not explain all of the edges, though ({_outcome(check)})."
        yield "Try asking for two communities, with n_clusters=2 (-k 2)."


def _verdict(
    network: Network, fit: Fit, check: Check | None, evidence: float | None, contrasts: Any
) -> Iterator[str]:
    only = fit.differ_only_in if isinstance(fit, BlockFit) else None
    is_shown = check is not None and check.p_value < _LEVEL
    if only:
        yield _ONLY[only]
        if check and is_shown:
            yield f"Refits do find more than that in the ties ({_outcome(check)})."
    elif check is None:
        doubt = "may be chance, and " * bool(evidence is not None and evidence < _SOME)
        yield f"These communities {doubt}have not been tested. With --check, they are."
    elif is_shown:
        yield f"These communities go beyond what degrees explain ({_outcome(check)})."
        yield "That does not vouch for their number, or for their borders: a gradient passes too."
    else:
        activity = ", or only which layers they are busy in" * (network.shape[0] > 1)
        yield (
            f"These communities may be chance, or reflect only degrees{activity} "
            f"({_outcome(check)})."
        )
    # These shares would only lend weight to doubtful groups.
    if not only and evidence is not None and (is_shown if check else evidence >= _SOME):
        for side in (sides := sides_shown(network, fit)):
            if fit.on(side).n_found > 1:
                they = f"The {noun(network, fit, side)} communities" if sides[1:] else "They"
                yield _difference(network, fit, side, they, *contrasts.on(side))
    if check:
        yield from _stability(network, fit, check)
    chances = [q.max(1) for side in Side if (q := fit.on(side).probabilities) is not None]
    if any(np.mean(certainty < SURE) > 0.25 for certainty in chances):
        yield (
            "Many nodes are hard to place: even given these groups, over a quarter of one side "
            "have a probability under 80%."
        )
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


def _outcome(check: Check) -> str:
    sample = f" on {check.share_of_edges:.2%} of the edges" * (check.share_of_edges < 1)
    return f"{check.test} test{sample}, {p_in_words(check)}"


def p_in_words(check: Check) -> str:
    return "p < 0.0001" if check.p_value < 1e-4 else f"p = {check.p_value:.2g}"


def _stability(network: Network, fit: Fit, check: Check) -> Iterator[str]:
    by_node = Pair(check.row_stability, check.column_stability)
    by_community = Pair(check.row_community_stability, check.column_community_stability)
    for side in sides_shown(network, fit):
        shares = by_node.on(side)[~np.isnan(by_node.on(side))]
        if fit.on(side).n_found == 1 or not len(shares):
            continue
        nodes = f"{noun(network, fit, side)} nodes" if sides_shown(network, fit)[1:] else "nodes"
        kept = f"{np.floor(100 * np.mean(shares == 1)):.0f}% of the"
        if check.share_of_edges < 1:
            yield f"In a refit to that sample, {kept} sampled {nodes} keep their community."
            continue
        shaky = np.flatnonzero(by_community.on(side) < _STABLE).tolist()
        which = f" Unstable communities: {numbered(shaky)}." * bool(shaky)
        refits = f"all {check.n_refits} refits" if check.n_refits > 1 else "a refit"
        yield f"{kept} {nodes} keep their community in {refits}.{which}"


def _difference(
    network: Network, fit: Fit, side: Side, they: str, by_ties: float, by_layers: float
) -> str:
    edges, layer = f"{edge_word(network)}s", fit.layer_noun
    ties = f"their {edges} with each {noun(network, fit, side.other)}"
    if not sides_shown(network, fit)[1:]:
        ties = "the nodes that they are tied to"
    activity = f"how active they are in each {layer}"
    elsewhere = f"{by_ties:.0%} of their {edges} go elsewhere than chance would send them"
    if network.shape[0] == 1:
        return f"{they} differ in {ties}: {elsewhere}."
    what = f"both in {ties} and in {activity}"
    if by_ties > _MOSTLY * by_layers or by_layers > _MOSTLY * by_ties:
        how = "only" if min(by_ties, by_layers) < _SLIGHT else "mostly"
        what = f"{how} in {ties if by_ties > by_layers else activity}"
        if by_layers < _SLIGHT:
            return f"{they} differ {what}, not in {activity}: {elsewhere}."
    return (
        f"{they} differ {what}. Within each {layer}, {elsewhere}, and {by_layers:.0%} lie in "
        f"another {layer} than chance would put them in."
    )
