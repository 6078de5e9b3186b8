"""Finding a device, and taking data where it is."""

import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock._backends import device_of, get_backend
from coblock._backends.cuda import launch, probe
from tests.backends.cuda import simulator
from tests.backends.cuda.fits import assert_same_partition, fit, new_network
from tests.reference import dense, gram, planted


@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.CoBlock])
def test_a_device_gives_the_cpus_partition(gpu, quick, layers_are, estimator):
    network = new_network(is_weighted=estimator is coblock.CoBlock)
    assert_same_partition(fit(network, "cupy", estimator), fit(network, "numpy", estimator))


def test_c_elegans_gets_the_cpus_partition(gpu, quick, data):
    net = coblock.read(data / "celegans" / "edges.csv", directed=True)
    assert_same_partition(fit(net, "cupy"), fit(net, "numpy"))


@pytest.mark.parametrize("kind", ["array", sp.csr_matrix, sp.csc_matrix, sp.coo_matrix])
def test_cupy_inputs_are_taken_as_they_are(gpu, kind):
    layers = planted(200, 150, 3, 1, seed=0)[0] * 2.5
    given = gpu.cupy.asarray(layers) if kind == "array" else [gpu.sparse(kind(a)) for a in layers]
    net = coblock.Network.from_layers(given)
    assert device_of(net._edges.groups.members) == 0
    assert_array_equal(dense(net), layers)
    assert_array_equal(dense(coblock.Network.from_layers(given, backend="native")), layers)
    assert not net.binarize().weighted


def test_repeats_in_a_cupy_matrix_add_up(gpu):
    matrix = sp.coo_matrix((np.r_[np.arange(600.0), 0, 2], ([1] * 600 + [0, 0], [0] * 601 + [1])))
    net = coblock.Network.from_layers([gpu.sparse(matrix)])
    assert_array_equal(dense(net)[0], matrix.toarray())


def test_large_coo_layers_are_grouped_on_a_device_that_has_room(gpu, monkeypatch):
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 1000)
    layers = planted(200, 150, 3, 1, seed=0)[0]
    for room, home in ((10**8, 0), (10**4, None)):
        gpu.leave(room)
        net = coblock.Network.from_layers([sp.coo_array(layer) for layer in layers])
        assert device_of(net._edges.groups.members) == home
        assert_array_equal(dense(net), layers)


def test_a_second_device(gpu, quick):
    gpu.second_device()
    net, *_ = coblock.make_network(60, 90, 30, rho=1, backend="cupy", random_state=0)
    model = fit(net, "cupy:1")
    assert model.backend_ == "cupy:1"
    assert_same_partition(model, fit(net, "numpy"))
    product = coblock.gram_operator(net, backend="cupy:1") @ np.eye(60)
    assert_array_equal(product.get(), gram(dense(net)))


@pytest.mark.parametrize(("name", "expected"), [("auto", 1), ("cupy:1", 1), ("cupy:0", 0)])
def test_data_on_a_device_that_is_not_the_current_one(gpu, quick, name, expected):
    layer, matrix = planted(40, 30, 1, 1, seed=0)[0][0] * 1.0, np.diag(np.arange(200.0))
    with gpu.second_device():
        points, square = gpu.cupy.asarray([[0], [1], [9]]), gpu.cupy.asarray(matrix)
        sparse_square = gpu.sparse(sp.csr_matrix(matrix))
        layers = gpu.cupy.asarray(layer), gpu.sparse(sp.coo_matrix(layer))
    model = coblock.KMeans(2, backend=name).fit(points)
    assert model.backend_ == ("cupy", "cupy:1")[expected]
    assert model.predict(points).tolist() == [0, 0, 1]
    for operator in (square, sparse_square):
        values, _ = coblock.top_eigenpairs(operator, 1, backend=name)
        assert device_of(values) == expected
        assert_allclose(values.get(), 199)
    found = coblock.debiased_gram(list(layers), backend=name)
    assert device_of(found) == expected
    assert_array_equal(found.get(), 2 * gram(layer[None]))


def test_the_real_cupy_without_a_device(cuda_tools):
    script = "from coblock._backends import get_backend as get\n"
    script += "print(get('auto', 1e9).name); get('cupy')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "native\n"
    assert re.search("No NVIDIA driver|no usable device", done.stderr)


def test_auto_tells_of_an_old_driver_but_not_of_no_device(simulated):
    simulator.settings().n_devices = 0
    assert get_backend("auto", 1e10).name == "native"
    simulator.settings().driver = 11080
    with pytest.warns(UserWarning, match="Running on the CPU. The NVIDIA driver is too old"):
        assert get_backend("auto", 1e10).name == "native"


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r'CuPy is not installed.*pip install "\.\[cuda12\]"'):
        get_backend("cupy")


def test_a_device_that_is_not_there(gpu):
    with pytest.raises(RuntimeError, match="no device 99: CUDA sees"):
        get_backend("cupy:99")


def test_doctor_runs_every_kernel(simulated, command):
    assert "cupy: works; Simulator (sm_89)" in command("doctor").output
    assert set(simulated.launches) == set(launch.VARIANTS)


def test_a_device_that_fails_its_self_test(gpu, quick, monkeypatch, command):
    wrong = launch.source().replace("square += step * step", "square += step")
    monkeypatch.setattr(launch, "source", lambda: wrong)
    monkeypatch.setattr(probe, "_tested", probe._tested.__wrapped__)
    with pytest.warns(UserWarning, match="Running on the CPU.*disagree on K-means"):
        assert get_backend("auto", 1e9).name == "native"
    assert "disagree on K-means" in command("doctor").output
