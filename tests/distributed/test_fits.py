import io
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from bench.planted import Planted, draw
from coblock import metrics
from coblock._base.types import Pair
from coblock._network.edges.dask.scattered import _RemoteSums
from coblock._network.edges.dask.shares import even_shares
from tests.blockmodel import cases
from tests.blockmodel.test_afterwards import moving
from tests.reference import dense, labels_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning:distributed"
)


@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.NcSum, coblock.CoBlock])
@pytest.mark.parametrize("source", ["network", "store"])
def test_workers_give_the_partition_from_memory(request, client, network, estimator, source):
    scattered = coblock.distributed.scatter(request.getfixturevalue(source), client)
    found, expected = (estimator((2, 3), random_state=0).fit(net) for net in (scattered, network))
    assert min(map(metrics.ari, labels_of(found), labels_of(expected))) >= 0.999


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("n_layers", [1, 8])
def test_workers_take_codes_and_samples(client, n_layers):
    """The shares of one layer are not whole, so scores come from the other order's shares."""
    real = draw(Planted(1500, 1200, n_layers, 9e4, (4,), (0.5, 0.5)))
    scattered = coblock.distributed.scatter(real.layers, client)
    assert real.nmi(coblock.CoBlock(random_state=0).fit(scattered).row_labels_) > 0.99


@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_check_is_alike_in_memory_in_a_store_and_on_workers(
    client, network, store, monkeypatch, is_sampled
):
    if is_sampled:
        monkeypatch.setattr("coblock._check.check._WHOLE_EDGES", 0)
        monkeypatch.setattr("coblock._check.check._SAMPLE_EDGES", (network.n_edges // 2,) * 2)
    model = coblock.NcDSoS((2, 3), random_state=0).fit(network)
    holders = network, coblock.Network.open(store), coblock.distributed.scatter(store, client)
    first, *others = map(model.check, holders)
    assert first.p_value < 0.01
    for other in others:
        assert np.log(other.p_value + 1e-300) == pytest.approx(
            np.log(first.p_value + 1e-300), rel=1e-3
        )
        assert_array_equal(other.row_stability, first.row_stability)


def test_weights_and_dropping_them(client):
    layers = np.random.default_rng(0).poisson(0.7, (2, 9, 8))
    scattered = coblock.distributed.scatter(layers, client)
    for net, given in ((scattered, layers), (scattered.binarize(), layers > 0)):
        assert_allclose(coblock.debiased_gram(net, backend="native"), coblock.debiased_gram(given))
        assert_array_equal(dense(pickle.loads(pickle.dumps(net))), given)


def test_one_huge_layer_is_shared_evenly():
    layers = np.random.default_rng(0).random((3, 400, 300)) < [[[0.001]], [[0.5]], [[0.001]]]
    net = coblock.Network.from_layers(layers)
    shares = even_shares(Pair.by_side(lambda side: net._edges.shards(side)[0].split(2)), 5)
    sizes = [sum(part.load().n_edges for part in share.sides.rows) for share in shares]
    assert not any(share.is_whole for share in shares)
    assert sum(sizes) == net.n_edges
    assert max(sizes) < 1.05 * min(sizes)


def test_the_command(client, store, command):
    arguments = "fit", store, "-k", "2,3", "--method", "NcDSoS"
    assert (
        command(*arguments, "--scheduler", client.scheduler.address).stdout
        == command(*arguments).stdout
    )


def test_a_killed_worker_changes_nothing(client, store, monkeypatch):
    scattered, total, calls = coblock.distributed.scatter(store, client), _RemoteSums.total, []
    expected = coblock.CoBlock((2, 3), random_state=0).fit(scattered)
    victim = min(client.run(os.getpid).values())

    def total_with_a_kill(*arguments):
        calls.append(arguments[1])
        if len(calls) == 12:
            psutil.Process(victim).kill()
        return total(*arguments)

    monkeypatch.setattr(_RemoteSums, "total", total_with_a_kill)
    found = coblock.CoBlock((2, 3), random_state=0).fit(scattered)
    assert len(calls) > 20
    assert_array_equal(found.row_probabilities_, expected.row_probabilities_)
    assert_array_equal(found.column_probabilities_, expected.column_probabilities_)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.parametrize(
    "name", ["groups_that_last", "tables_with_their_own_columns", "layers_of_a_few_edges_each"]
)
def test_coblock_adapts_to_edges_in_a_store_and_on_workers(client, tmp_path, monkeypatch, name):
    layers, _, true = cases.CASES[name](np.random.default_rng(0))
    network = coblock.Network.from_layers(layers)
    monkeypatch.setattr("coblock._store.writing.MOST_SHARD", network.n_edges // 3 + 1)
    network.save(tmp_path / "store")
    for net in (
        coblock.Network.open(tmp_path / "store"),
        coblock.distributed.scatter(tmp_path / "store", client),
    ):
        assert net.symmetric == (name == "groups_that_last")
        assert cases.is_right(
            true, coblock.CoBlock(int(true.max()) + 1, random_state=0).fit(net).row_labels_
        )


def test_all_around_a_fit_works_on_workers(client):
    layers, true = moving(0, 0.3, 0.2)
    given = {"known_rows": {0: 0, 1: 1, 2: 2}, "column_attributes": np.arange(90) % 3}
    networks = coblock.Network.from_layers(layers), coblock.distributed.scatter(layers, client)
    model = coblock.CoBlock(3, random_state=0).fit(networks[1], **given)
    assert_array_equal(model.row_labels_[30:], true[0, 30:])
    assert_array_equal(*map(model.predict_by_layer, networks))
    assert model.recommend(2).equals(model.recommend(2, network=networks[0]))
    assert_allclose(*map(model.score, networks), rtol=1e-3)
    labels = model.row_partners_[model.row_labels_], model.column_labels_
    assert_allclose(*(metrics.modularity(network, *labels) for network in networks))


@pytest.mark.parametrize("method", ["CoBlock", "NcDSoS"])
@pytest.mark.parametrize("output", [[], ["-o", "out"], ["-o", "out", "--graphml"]], ids=len)
@pytest.mark.parametrize("holder", ["memory", "store", "memory on Dask", "store on Dask"])
def test_every_holder_of_edges_with_every_output(client, command, holder, output, method):
    command("sample", "--rows", 80, "--columns", 90, "--layers", 12, "--rho", 1, "-o", "edges.csv")
    command("convert", "edges.csv", "-o", "edges.store")
    options = "-k", "2,3", "--method", method
    expected = pd.read_csv(io.StringIO(command("fit", "edges.csv", *options).stdout))
    source = "edges.store" if "store" in holder else "edges.csv"
    cluster = ["--scheduler", client.scheduler.address] * ("Dask" in holder)
    result = command("fit", source, *options, *cluster, *output)
    found = pd.read_csv("out/labels.csv" if output else io.StringIO(result.stdout))
    assert (found.community == expected.community).mean() > 0.97
    if output:
        assert coblock.load("out").to_frame().community.tolist() == found.community.tolist()
        assert Path("out/report.html").read_text("utf-8").count("<svg") > 4
        assert Path("out/network.graphml").exists() == ("--graphml" in output)
