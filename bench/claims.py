"""Studies of what a fit and its check claim: false discoveries, power and stability."""

import time

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix

import coblock
from bench.real import LABELLED, MULTILAYER, MULTIPLEX, load
from coblock._estimators.base import fit_of
from coblock._network.network import bare
from tests import nulls
from tests.blockmodel import cases

FIRST_SEED = 2000  # the tests and the design used smaller ones
WITH_MARGINS = [
    "aucs", "email_eu", "polblogs", "politics_uk", "school", "sources3", "alpine_pollinators",
    "bike_share", "chilean_shore", "europe_routes", "fleas", "portal_rodents", "world_football",
    "lazega_2571", "celegans",
]  # fmt: skip


def outcomes(network, seed):
    """What a default fit and its check say. The command's first line makes a claim if both do."""
    model = coblock.CoBlock(random_state=seed).fit(network)
    is_parted, p_value = max(model.n_clusters_) > 1, model.check().p_value
    is_unwarned = is_parted and fit_of(model).differ_only_in is None
    return {
        "K > 1": is_parted,
        "and no warning": is_unwarned,
        "p < 0.05": p_value < 0.05,
        "p < 0.01": p_value < 0.01,
        "claimed": is_unwarned and p_value < 0.01,
    }


def _shares(draw, n_draws):
    seeds = range(FIRST_SEED, FIRST_SEED + n_draws)
    return pd.DataFrame(outcomes(draw(np.random.default_rng(seed)), seed) for seed in seeds).mean()


def synthetic_nulls(n_draws=40):
    """Shares of 40 draws of networks whose nodes have nothing but a size."""
    for null in nulls.SYNTHETIC:
        yield null.__name__, _shares(null, n_draws)
    yield "nested, 400 x 300", _shares(lambda rng: nulls.nested(rng, (400, 300)), n_draws)
    yield "saturated, 1,200 x 800", _shares(lambda rng: nulls.saturated(rng, (1200, 800)), n_draws)


def real_margins(n_draws=2):
    """Shares of two draws for each of 15 real networks, with the margins of each of its layers."""
    for name, null in nulls.OF_MARGINS.items():

        def shares(real, null=null):
            def draw(rng):
                return real._replace(
                    layers=[null(rng, a, real.kind) for a in real.layers]
                ).network()

            return _shares(draw, n_draws)

        yield name, pd.DataFrame(map(shares, map(load, WITH_MARGINS))).mean()


def power(n_draws=40):
    """Shares of 40 draws of two communities among 300 x 200 nodes, by the ratio of odds."""
    for sigma, title in ((0.5, "sparse"), (1.5, "saturated")):
        for ratio in (2, 3, 4, 6):

            def draw(rng, sigma=sigma, ratio=ratio):
                odds = 0.1 * nulls.sizes(rng, sigma) * np.where(cases.alike(300, 200), ratio, 1)
                return nulls.drawn(rng, odds / (odds + 1 + ratio))

            yield f"{title}, {ratio} to 1", _shares(draw, n_draws)


def real_checks():
    """The p-value, the check's time in fits, and the rows that stay under two other seeds."""
    networks = {name: load(name).network() for name in LABELLED + MULTILAYER + MULTIPLEX}
    networks["karate club"] = coblock.read(nx.karate_club_graph()).binarize()
    networks["Southern Women"] = coblock.read(nx.davis_southern_women_graph())
    outcomes(networks["aucs"], 0)  # so that imports are not timed
    for name, network in networks.items():
        began = time.perf_counter()
        model, *others = (
            coblock.CoBlock(random_state=FIRST_SEED + i).fit(bare(network)) for i in range(3)
        )
        fitted = time.perf_counter()
        check = model.check()
        ratio = 3 * (time.perf_counter() - fitted) / (fitted - began)
        stays = np.mean([_stays(model.row_labels_, other.row_labels_) for other in others], axis=0)
        is_stable = check.row_stability == 1
        counts = {
            "rows": len(stays),
            "stable": is_stable.sum(),
            "stable that stay": stays[is_stable].sum(),
            "others that stay": stays[~is_stable].sum(),
        }
        yield name, {"p": check.p_value, "p < 0.01": check.p_value < 0.01, "ratio": ratio, **counts}


def _stays(labels, others):
    ours, theirs = linear_sum_assignment(contingency_matrix(labels, others), maximize=True)
    return pd.Series(theirs, ours).reindex(labels).to_numpy() == others


STUDIES = synthetic_nulls, real_margins, power, real_checks
