from contextlib import contextmanager

import distributed
import pytest

import coblock

_LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@contextmanager
def connected(n_workers, **options):
    with (
        distributed.LocalCluster(
            n_workers=n_workers, **{"threads_per_worker": 1, **_LOCAL, **options}
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    """Two workers, each a process."""
    with connected(2) as client:
        yield client


@pytest.fixture
def threaded():
    """Two workers within this process, where a test can watch them. They still talk over TCP."""
    with connected(2, processes=False, protocol="tcp://", threads_per_worker=2) as client:
        yield client


@pytest.fixture(scope="module")
def network():
    return coblock.make_network(700, 600, 8, rho=0.2, random_state=1)[0]


@pytest.fixture(scope="module")
def store(network, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coblock._store.writing.MOST_SHARD", network.n_edges // 3 + 1)
        network.save(path := tmp_path_factory.mktemp("cluster") / "store")
    return path
