"""Large fits with default settings, beside parallel Louvain and beside the earlier release."""

from functools import partial

import pytest
from sklearn.base import clone

import coblock
from bench import peers, planted
from bench.workloads import MAIN, Workload, drawn
from tests.reference import labels_of, worse_error

WORKLOADS = MAIN | {"wide-K3-7": MAIN["wide"]._replace(k=(3, 7))}


@pytest.mark.parametrize("name", planted.LARGE)
def test_against_plm(bench, name):
    """The error is 1 − AMI. PLM's time includes building its graph, as ours does grouping."""
    pytest.importorskip("networkit")
    real = planted.drawn(planted.LARGE[name])
    bench(
        lambda: coblock.CoBlock(random_state=0).fit(real.network()).row_labels_,
        peers={"PLM": partial(peers.real_plm, real, 0)},
        score=lambda labels: 1 - real.ami(peers.with_crumbs_pooled(labels)),
        edges=sum(layer.nnz for layer in real.layers),
    )


@pytest.mark.parametrize("name", planted.LARGE)
def test_the_check(bench, name):
    """Its peer is the fit that it checks, and its error is the p-value."""
    real = planted.drawn(planted.LARGE[name])
    model = coblock.CoBlock(random_state=0).fit(real.network())
    bench(model.check, peers={"the fit": lambda: clone(model).fit(real.network())})
    bench.info["error"] = model.check().p_value


def race(bench, release, workload, estimator, n_clusters, rounds):
    layers, true = drawn(workload)
    model = getattr(coblock, estimator)(n_clusters, random_state=0)
    bench(
        lambda: labels_of(model.fit(layers)),
        peers=release.peer(drawn, workload, estimator, n_clusters),
        score=lambda found: worse_error(true, found),
        edges=sum(layer.nnz for layer in layers),
        rounds=rounds,
    )


@pytest.mark.parametrize(
    ("name", "job"),
    [
        (name, job)
        for name in WORKLOADS
        for job in ("auto", "K given", "NcDSoS")
        if name in MAIN or job != "NcDSoS"
    ],
)
def test_against_the_release(bench, release, name, job):
    workload, estimator = WORKLOADS[name], job if job == "NcDSoS" else "CoBlock"
    rounds = 9 if name == "mid" else 3 if job == "auto" else 5
    race(bench, release, workload, estimator, job if job == "auto" else workload.k, rounds)


def test_far_more_communities_than_there_are(bench, release):
    race(bench, release, Workload(5000, 5000, 3, 1e5, (4, 4), contrast=6), "CoBlock", 100, 3)
