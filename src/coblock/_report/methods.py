"""The paragraph for a paper's methods: data, method, settings, check, versions and references."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

from coblock._base.checks import as_pair
from coblock._base.messages import counted
from coblock._base.types import Side
from coblock._fit.fit import BlockFit, Check, Fit
from coblock._network.network import Network, titles_of
from coblock._report.record import versions
from coblock._report.verdict import p_in_words
from coblock._report.wording import communities_in_words, described, sides_shown

_SPECTRAL = {
    "NcDSoS": "the row-normalised eigenvectors of the debiased sum of squared adjacency matrices",
    "DSoG": "the eigenvectors of the debiased sum of squared adjacency matrices",
    "NcSoS": "the row-normalised eigenvectors of the sum of squared adjacency matrices",
    "SoG": "the eigenvectors of the sum of squared adjacency matrices",
    "NcSum": "the row-normalised singular vectors of the sum of the adjacency matrices",
    "Sum": "the singular vectors of the sum of the adjacency matrices",
}
_REFERENCES = {
    "Daudin et al. 2008": "Daudin, Picard and Robin (2008). A mixture model for random graphs.",
    "Karrer and Newman 2011": (
        "Karrer and Newman (2011). Stochastic blockmodels and community structure in networks."
    ),
    "Qing 2024": (
        "Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711."
    ),
    "Shah and Peters 2020": (
        "Shah and Peters (2020). The hardness of conditional independence testing and the "
        "generalised covariance measure."
    ),
    "Ueda et al. 2000": (
        "Ueda, Nakano, Ghahramani and Hinton (2000). SMEM algorithm for mixture models."
    ),
}


def methods(network: Network, fit: Fit, check: Check | None) -> str:
    text = " ".join(_sentences(network, fit, check))
    return f"{text} References: {' '.join(x for key, x in _REFERENCES.items() if key in text)}"


def _sentences(network: Network, fit: Fit, check: Check | None) -> Iterator[str]:
    software, sides = versions(), sides_shown(network, fit)
    yield (
        f"We looked for communities in a network of {described(network)}{_roles(network, fit)}, "
        f"with {fit.method} from coblock {software['coblock']}."
    )
    if isinstance(fit, BlockFit):
        yield from _of_coblock(fit)
    else:
        yield f"It runs K-means on {_SPECTRAL[fit.method]} (Qing 2024)."
    asked = as_pair("n_clusters", fit.settings["n_clusters"]).map(
        lambda k: "chosen by the method" if isinstance(k, str) else f"{k} asked for"
    )
    found = (f"{communities_in_words(network, fit, side)} ({asked.on(side)})" for side in sides)
    yield f"It gave {' and '.join(found)}."
    if check:
        yield from _of_check(check)
    settings = ", ".join(f"{name}={_shown(value)}" for name, value in fit.settings.items())
    yield (
        f"The settings were {settings}. It ran on the {fit.backend} back end, "
        f"with Python {software['python']}, NumPy {software['numpy']} and SciPy "
        f"{software['scipy']}."
    )


def _roles(network: Network, fit: Fit) -> str:
    """The user's words for the axes, such as " (layers: year; rows: plot)"."""
    words = [("layers", fit.layer_noun), *titles_of(network).items()]
    named = [f"{axis}: {word}" for axis, word in words if word not in (axis, "layer")]
    return f" ({'; '.join(named)})" if named else ""


def _of_coblock(fit: BlockFit) -> Iterator[str]:
    yield (
        "This is a multi-layer degree-corrected Poisson block model (Karrer and Newman 2011), "
        "fitted by variational EM (Daudin et al. 2008) with split and merge moves (Ueda et al. "
        "2000), from a debiased spectral start (Qing 2024)."
    )
    if len(fit.layer_names) > 1 and fit.layer_activity:
        verb = "informed" if fit.layer_activity == "signal" else "did not inform"
        yield f"Activity in each {fit.layer_noun} {verb} the {fit.noun(Side.ROWS)} communities."
    for side in [Side.ROWS] if fit.has_one_label else Side:
        found = fit.on(side)
        given = ["attributes"] * found.uses_attributes + ["some known labels"] * found.uses_labels
        if given:
            yield f"The {fit.noun(side)} communities were also informed by {' and '.join(given)}."
    if fit.rows.earlier is not None:
        yield "The fit started from the communities of an earlier one."


def _of_check(check: Check) -> Iterator[str]:
    sample = f", among a sample of {check.share_of_edges:.2%} of the edges" * (
        check.share_of_edges < 1
    )
    if check.test == "rewiring":
        how = "by comparison with rewired networks of the same degrees"
    else:
        how = f"on held-out pairs of nodes{sample} (Shah and Peters 2020)"
    yield (
        "We tested the communities against the null hypothesis that nodes differ only in their "
        f"degree in each layer, {how}: {p_in_words(check)}."
    )
    yield (
        f"Stability is the share of {counted(check.n_refits, 'refit')}, each without some pairs of "
        "nodes, in which a node kept its community."
    )


def _shown(value: Any) -> str:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    if hasattr(value, "standard_normal"):
        return "a generator"
    return repr(value.tolist() if hasattr(value, "tolist") else value)
