"""`check_fit`: refit without some pairs of nodes, test on those pairs, and compare the labels.

A large network is tested on a sample of its nodes. If its communities are strong, the refit sees
only that sample. Weak ones cannot be found in a sample, so their refit sees all other edges too.
"""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from coblock._base.checks import as_pair, check_random_state
from coblock._base.progress import announce, listening
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.fitting import memberships
from coblock._blockmodel.model.inference import NO_SIDE_INFORMATION
from coblock._blockmodel.model.labels import contingency, label_cost, matches
from coblock._blockmodel.model.side_information import SideInformation
from coblock._blockmodel.predict.alignment import matched_nodes
from coblock._check.held_out import Folds
from coblock._check.rewiring import is_tiny, rewiring_p_value
from coblock._check.sample import Sample
from coblock._fit.fit import BlockFit, Check, Fit, SideFit
from coblock._network.network import Network, axis_lengths
from coblock._spectral import fit_spectral

_N_REFITS = 3
_WHOLE_EDGES = 2**20  # up to which a network is tested whole
_SAMPLE_SHARE = 1 / 64  # of the edges of a larger one, but within the next two bounds
_SAMPLE_EDGES = 2**16, 2**20
_REPEATED_EDGES = 2**22  # up to which a refit to all edges is repeated, for the stabilities
_COPIED_EDGES = 2**28  # the most that a refit may hold in memory
_DECISIVE = 8.0  # a z that ends the testing. Chance gives it once in 10¹⁵ times.
_RIVAL_SHARE = 1 / 3  # of a community's matched nodes, from which another part splits or joins it


def check_fit(
    fit: Fit, network: Network, given: Pair[SideInformation] = NO_SIDE_INFORMATION
) -> Check:
    """Check a fit on the network that it was fitted to, with the same side information."""
    announce("checking")
    if not network.n_edges:
        raise ValueError("The network has no edges to check. Give the one that was fitted.")
    places = Pair.by_side(lambda side: matched_nodes(network, side, fit.on(side).names))
    rng = check_random_state(fit.settings["random_state"])
    with listening(lambda stage: None), warnings.catch_warnings(action="ignore"):
        refits = _refits_for(fit, network, given, places.rows, rng)
        p_value, test = refits.p_value()
        stabilities = Pair.by_side(lambda side: refits.stability(side, places.on(side)))
    rows, columns = map(_means_by_community, stabilities, fit.labels)
    share = 1.0 if refits.sees_all else refits.sample.share
    return Check(p_value, test, refits.count, share, *stabilities, rows, columns)


def _refits_for(
    fit: Fit, network: Network, given: Pair[SideInformation], places: HostArray, rng: Generator
) -> "_Refits":
    """Choose the cheapest refits that can show the communities. `places` are those of the rows."""

    def sampled(n_edges: int) -> Sample:
        return Sample.of(network, n_edges, fit.asked_backend, rng)

    if (n_edges := network.n_edges) <= _WHOLE_EDGES:
        return _Refits(fit, sampled(n_edges), given, rng, _N_REFITS)
    sample = sampled(size := int(np.clip(_SAMPLE_SHARE * n_edges, *_SAMPLE_EDGES)))
    refits = _Refits(fit, sample, given, rng, 1)
    if not fit.has_communities or n_edges > _COPIED_EDGES:
        return refits
    if not _is_weak(fit, sample.share) and refits.reproduces(places):
        return refits
    count = _N_REFITS if n_edges <= _REPEATED_EDGES else 1
    refits = _Refits(fit, sample, given, rng, count, sees_all=True)
    if refits.z_score(0) >= _DECISIVE or (larger := min(_SAMPLE_EDGES[1], n_edges // 4)) <= size:
        return refits
    # In a small sample of a very sparse network, few nodes have two edges to test with.
    return _Refits(fit, sampled(larger), given, rng, 1, sees_all=True)


def _is_weak(fit: Fit, share: float) -> bool:
    """True if a sample is not worth a try. Its nodes keep about √share of their evidence."""
    if not isinstance(fit, BlockFit):
        return False
    sides = [Side.ROWS] if fit.has_one_label else Side
    cost = sum(label_cost(np.bincount(fit.labels.on(side))) for side in sides)
    return math.sqrt(share) * (np.nanmax(fit.rows.evidence) + cost) < cost / 2


@dataclass
class _Refits:
    """Refits without one fold of a sample each. They are made when they are needed."""

    fit: Fit
    sample: Sample
    given: Pair[SideInformation]
    rng: Generator
    count: int  # of those that the stabilities are from
    sees_all: bool = False  # the refits also have the edges outside the sample
    _found: dict[int, Pair[HostArray]] = field(default_factory=dict)
    _z_scores: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._leaving = self.sample.leaving() if self.sees_all else None
        self._folds = Folds(self.sample, self.rng, self._leaving)
        self._nodes = self.sample.nodes
        if self.sees_all:
            self._nodes = axis_lengths(self.sample.whole).sides.map(np.arange)
        self.given = Pair(*map(SideInformation.of_nodes, self.given, self._nodes))

    def p_value(self) -> tuple[float, str]:
        """The p-value, and the name of its test.

        The folds' z-scores are dependent, but their mean's variance is at most 1 however they are.
        """
        if is_tiny(self.sample):
            return rewiring_p_value(self.sample, max(2, min(self._counts)), self.rng), "rewiring"
        n_folds = 1 if self.sees_all or self.z_score(0) >= _DECISIVE else _N_REFITS
        z = np.mean([self.z_score(fold) for fold in range(n_folds)])
        return math.erfc(z / math.sqrt(2)) / 2, "held-out"

    def reproduces(self, places: HostArray) -> bool:
        """True if the first refit passes the test beyond doubt, and keeps most of the rows."""
        if self.z_score(0) < _DECISIVE:
            return False
        shares = self.stability(Side.ROWS, places)
        return bool(np.nansum(shares) > np.isfinite(shares).sum() / 2)

    def z_score(self, fold: int) -> float:
        if fold not in self._z_scores:
            q = self._memberships(fold)
            q = Pair(*map(np.take, q, self.sample.nodes, (0, 0))) if self.sees_all else q
            can_test = len(self.sample.edges.values) and q.rows.any()
            self._z_scores[fold] = self._folds.z_score(fold, q) if can_test else 0.0
        return self._z_scores[fold]

    def stability(self, side: Side, places: HostArray) -> HostArray:
        """The share of the refits in which each fitted node keeps its community.

        `places` are the positions of the network's nodes among the fitted ones.
        """
        fitted, nodes = self.fit.on(side), places[self._nodes.on(side)]
        counts = (nodes >= 0) & ~fitted.isolated[nodes]
        labels, found = fitted.labels[nodes[counts]], np.full(len(fitted.labels), np.nan)
        found[nodes[counts]] = 1
        if fitted.n_found > 1 and len(labels):
            refitted = (self._memberships(fold).on(side) for fold in range(self.count))
            refitted = (np.where(q.any(1), q.argmax(1), -1)[counts] for q in refitted)
            found[nodes[counts]] = np.mean([_is_kept(labels, z) for z in refitted], axis=0)
        return found

    def _memberships(self, fold: int) -> Pair[HostArray]:
        """Each side's (n, K) probabilities or 0/1 labels, which are all 0 for an isolated node."""
        if fold not in self._found:
            edges, backend = self._folds.visible(fold), self.fit.asked_backend
            if self._leaving is None:
                self._found[fold] = self._refit(self.sample.network(edges, backend))
            else:
                self._found[fold] = self._refit(
                    self.sample.whole_with(edges, self._leaving, backend)
                )
        return self._found[fold]

    def _refit(self, network: Network) -> Pair[HostArray]:
        fit, counts = self.fit, self._counts
        settings = {**fit.settings, "n_clusters": counts, "random_state": self.rng}
        if not network.n_edges:
            return self._nodes.map(lambda nodes: np.zeros((len(nodes), 1)))
        if not isinstance(fit, BlockFit):
            refit = fit_spectral(network, fit.method, settings)
            return Pair(_one_hot(refit.rows), _one_hot(refit.columns))
        if fit.has_communities and self.count > 1:  # a doubtful K then lowers the stability
            asked = zip(as_pair("n_clusters", fit.settings["n_clusters"]), counts, strict=True)
            settings["n_clusters"] = [k if isinstance(k, str) else count for k, count in asked]
        most = (len(nodes) // k for nodes, k in zip(self._nodes, counts, strict=True))
        sizes = as_pair("min_cluster_size", settings.get("min_cluster_size", 1))
        is_whole = network.shape == self.sample.whole.shape
        settings["min_cluster_size"] = list(map(min, sizes, most)) if is_whole else 1
        return memberships(network, settings, self.given)

    @property
    def _counts(self) -> Pair[int]:
        """The fitted numbers of communities, but at least 2, so that there is something to test."""

        def count(side: Side) -> int:
            known, most = self.given.on(side).known, len(self._nodes.on(side))
            if known is not None:
                most = known.max() + 1 + np.count_nonzero(known < 0)
            return int(min(max(2, self.fit.on(side).n_found), most))

        return Pair.by_side(count)


def _one_hot(side: SideFit) -> HostArray:
    return np.eye(side.n_clusters)[side.labels] * ~side.isolated[:, None]


def _is_kept(labels: HostArray, refitted: HostArray) -> HostArray:
    """Mark the nodes that a refit leaves in their community, once communities are matched.

    A community that it splits or joins with another is kept by no node, as it is chance which part
    gets the match.
    """
    overlaps = contingency(labels, refitted)
    heirs, each = matches(overlaps), np.arange(len(overlaps))
    matched = overlaps[each, heirs] * (heirs >= 0)
    overlaps[each, heirs] -= matched
    is_whole = np.maximum(overlaps.max(1), overlaps.max(0)[heirs]) < _RIVAL_SHARE * matched
    return is_whole[labels] & (heirs[labels] == refitted)


def _means_by_community(values: HostArray, labels: HostArray) -> HostArray:
    is_known = ~np.isnan(values)
    counts, totals = (np.bincount(labels, terms) for terms in (is_known, np.nan_to_num(values)))
    return np.divide(totals, counts, out=np.full(len(counts), np.nan), where=counts > 0)
