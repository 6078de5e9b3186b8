import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

import coblock
from bench.planted import Planted, draw
from coblock import Network, metrics
from coblock._store import format as store_format
from tests.reference import dense, edge_set, labels_of
from tests.strategies import small_layers

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version-1.store"
VERSION_1_EDGES = {
    ("buy", "007", 5): 0.1,
    ("buy", "é", 5): 2,
    ("buy", "é", 2**53 + 1): 1,
    ("view", "NA", 5): 3,
}


@pytest.fixture
def shards_of(monkeypatch):
    return lambda n_edges: monkeypatch.setattr("coblock._store.writing.MOST_SHARD", n_edges)


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copytree(VERSION_1, tmp_path / "store"))


def test_a_store_of_version_1_opens_whole():
    net = coblock.read(VERSION_1)
    assert edge_set(net) == VERSION_1_EDGES
    assert net.notes == ("Merged 1 repeat of edges: their weights were added up.",)
    assert coblock.debiased_gram(net).tolist() == [[0, 0, 0.2], [0, 0, 0], [0.2, 0, 0]]
    assert not coblock.read(VERSION_1, binary=True).weighted
    with pytest.raises(ValueError, match="settled when it was written"):
        coblock.read(VERSION_1, directed=True)


@given(layers=small_layers())
def test_round_trip(tmp_path_factory, shards_of, layers):
    shards_of(20)
    folder, net = tmp_path_factory.mktemp("stores"), Network.from_layers(layers)
    net.save(folder / "a")
    Network.open(folder / "a").binarize().save(folder / "b")
    opened = pickle.loads(pickle.dumps(Network.open(folder / "a")))
    assert (opened.shape, opened.n_edges, opened.weighted) == (net.shape, net.n_edges, net.weighted)
    assert_array_equal(dense(opened), layers)
    assert_array_equal(dense(Network.open(folder / "b")), layers > 0)
    assert_array_equal(coblock.debiased_gram(opened), coblock.debiased_gram(net))


@pytest.fixture(scope="module")
def network():
    return coblock.make_network(300, 400, 12, rho=0.5, random_state=0)[0]


def assert_same_partition(one, other, estimator, backend):
    found, expected = (
        estimator((2, 3), backend=b, random_state=0).fit(n)
        for n, b in ((one, backend), (other, "native"))
    )
    assert min(map(metrics.ari, labels_of(found), labels_of(expected))) >= 0.999


@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.CoBlock])
def test_a_store_gives_the_partition_from_memory(backend, network, estimator, tmp_path, shards_of):
    shards_of(30_000)
    network.save(tmp_path / "s")
    assert_same_partition(Network.open(tmp_path / "s"), network, estimator, backend)


@pytest.mark.usefixtures("short_cuts")
def test_codes_and_samples_come_from_a_store_too(tmp_path, shards_of):
    shards_of(10_000)
    real = draw(Planted(1500, 1200, 5, 9e4, (4,), (0.5, 0.5), 0.3, is_weighted=True))
    real.network().save(tmp_path / "s")
    model = coblock.CoBlock(random_state=0).fit(Network.open(tmp_path / "s"))
    assert real.nmi(model.row_labels_) > 0.97


def test_owners_that_do_not_rise_within_a_run_are_refused(tmp_path):
    """Threads take ranges of the owners, and would otherwise write to each other's."""
    network = Network.from_layers(np.eye(5))
    groups = network._edges.groups
    groups.owners[:] = groups.owners[::-1].copy()
    network.save(tmp_path / "s")
    with pytest.raises(ValueError, match="does not rise within a run"):
        coblock.NcDSoS().fit(Network.open(tmp_path / "s"))


def test_sampling_to_a_store_gives_the_same_network(command, shards_of):
    shards_of(5000)
    command("sample", "--layers", 3, "--rho", 0.9, "--seed", 4, "-o", "a.store")
    assert len(list(Path("a.store").glob("*/rows-*-members.npy"))) > 3
    expected = coblock.make_network(200, 300, 3, rho=0.9, random_state=4)[0]
    assert_array_equal(dense(Network.open("a.store")), dense(expected))
    assert_array_equal(
        coblock.debiased_gram(Network.open("a.store")), coblock.debiased_gram(expected)
    )
    assert command("fit", "a.store", "-k", 2).stdout.count("\n") == 501


@pytest.mark.parametrize("flags", [[], ["--directed"], ["--binary"]])
def test_converting_in_small_steps_equals_reading(command, shards_of, monkeypatch, flags):
    shards_of(200)
    monkeypatch.setattr("coblock._read.assembly.BATCH_EDGES", 150)
    monkeypatch.setattr("coblock._read.files.decoding.BLOCK_BYTES", 1000)
    edges = np.random.default_rng(0).integers([3, 30, 25, 3], size=(900, 4))
    Path("a.csv").write_text(
        "layer,from,to,weight\n" + "".join("L{},n{},n{},{}\n".format(*e) for e in edges)
    )
    command("convert", "a.csv", "-o", "a.store", *flags)
    stored, read = (
        Network.open("a.store"),
        coblock.read("a.csv", **{flag[2:]: True for flag in flags}),
    )
    assert (stored.directed, stored.row_names.tolist()) == (read.directed, read.row_names.tolist())
    assert edge_set(stored) == edge_set(read)
    assert set(stored.notes) <= set(read.notes)
    assert_array_equal(coblock.debiased_gram(stored), coblock.debiased_gram(read))


@pytest.mark.parametrize("harm", ["cut", "altered", "removed"])
def test_any_damaged_file_is_refused_by_name(store, harm):
    for path in [*store.glob("*/*.npy"), store / "manifest.json"]:
        whole = path.read_bytes()
        path.write_bytes(
            whole[:-9] if harm == "cut" else whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:]
        )
        if harm == "removed":
            path.unlink()
        with pytest.raises((ValueError, FileNotFoundError), match=path.name):
            Network.open(store)
        path.write_bytes(whole)


def test_damage_after_opening_is_noticed(store):
    net, path = Network.open(store), next(store.glob("*/columns-0-members.npy"))
    path.write_bytes(path.read_bytes()[:-4] + b"\xff" * 4)
    with pytest.raises(ValueError, match=r"columns-0-members\.npy does not match"):
        coblock.NcDSoS(1).fit(net)


def test_an_index_out_of_range_is_refused_despite_its_checksum(store):
    manifest = store_format.read_manifest(store)
    files = manifest["shards"]["rows"][0]
    wrong = np.load(store / files["members"]["path"]) - 1
    files["members"] = store_format.write_array(store, files["members"]["path"], wrong)
    store_format.write_manifest(store / "manifest.json", manifest)
    with pytest.raises(ValueError, match="out of range"):
        Network.open(store)


def test_a_newer_version_is_refused(store):
    (store / "manifest.json").write_text(json.dumps({"format": "coblock-store", "version": 2}))
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        coblock.read(store)


def test_only_a_store_is_overwritten_and_only_when_asked(store, tmp_path):
    net = Network.from_layers(np.eye(2))
    with pytest.raises(FileExistsError, match="--overwrite"):
        net.save(store)
    with pytest.raises(FileExistsError, match="not a store"):
        net.save(tmp_path, overwrite=True)
    net.save(store, overwrite=True)
    assert Network.open(store).n_edges == 2
    assert len(list(store.iterdir())) == 2


@pytest.mark.parametrize("step", ["write_array", "write_manifest", "publish"])
def test_a_full_disk_leaves_the_old_store_or_none(store, tmp_path, monkeypatch, step):
    def full_disk(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(f"coblock._store.writing.{step}", full_disk)
    before = sorted(tmp_path.rglob("*"))
    for path in (store, tmp_path / "new"):
        with pytest.raises(OSError, match="No space"):
            Network.from_layers(np.eye(2)).save(path, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before
    assert edge_set(Network.open(store)) == VERSION_1_EDGES


def test_a_kill_at_the_last_moment_leaves_the_old_store(store):
    script = f"""
import os, coblock, coblock._store.writing as writing
publish = writing.publish
writing.publish = lambda new, old: os._exit(9) if old.name == "manifest.json" else publish(new, old)
coblock.Network.from_layers([[1]]).save({str(store)!r}, overwrite=True)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert edge_set(Network.open(store)) == VERSION_1_EDGES
