"""What a new process compiles, when it does so, and when "auto" finds that worth it."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import coblock
from coblock._backends import choice, get_backend
from coblock._backends.cuda import probe
from tests.backends.cuda import simulator

FIRST_FITS = """
import json, numpy as np, coblock
from tests.backends.cuda import simulator
from coblock._blockmodel import schedule
from coblock._stages import nodes

schedule._COSTLY_EDGES = nodes._SMALL_JOB = 0  # as on a large network
labels, blocks = np.arange(5000) % 2, np.array([[[3, 1], [1, 3]]] * {n_layers}) / {n_layers} / 300
network = coblock.sample(labels, labels, blocks, backend="native", random_state=0)
layers = [network.layer(index) for index in range({n_layers})]
layers = [layer * (1 + index % 3 * {is_weighted}) for index, layer in enumerate(layers)]
for model in (coblock.CoBlock(), coblock.NcDSoS()):
    model.set_params(backend="cupy", random_state=0).fit(layers)
print(json.dumps([compilation.kernel for compilation in simulator.compilations]))
"""


@pytest.mark.parametrize(("n_layers", "is_weighted"), [(4, False), (4, True), (400, False)])
def test_large_fits_load_one_module_of_ours_and_one_of_cupys(cuda_tools, n_layers, is_weighted):
    script = FIRST_FITS.format(n_layers=n_layers, is_weighted=is_weighted)
    command = [sys.executable, "-m", simulator.__name__, "-c", script]
    _, *others = json.loads(subprocess.check_output(command))
    assert others == ["cupy_copy__int64_int64"]  # which its sorts and running sums begin with


@pytest.fixture
def new_process(gpu, quick, monkeypatch, tmp_path):
    """As far as the choice of a back end goes, with an empty cache and two cores."""
    monkeypatch.setattr(choice, "_has_started", threading.Event())
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    probe._tested.cache_clear()


def names(*sizes):
    return [get_backend("auto", size).name for size in sizes]


@pytest.mark.parametrize(("n_cores", "warm", "cold"), [(2, 34e6, 68e6), (32, 270e6, 540e6)])
def test_auto_counts_the_start_that_a_device_would_have(
    new_process, monkeypatch, n_cores, warm, cold
):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(n_cores))
    assert names(0.95 * cold, cold, 2e6, 1e6) == ["native", "cupy", "cupy", "native"]
    choice._has_started.clear()
    assert names(0.95 * warm, warm) == ["native", "cupy"]


def test_a_cache_in_memory_is_never_warm(new_process, monkeypatch):
    get_backend("cupy")
    choice._has_started.clear()
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    assert names(5e7) == ["native"]


def test_doctor_says_what_a_new_process_would_do(new_process, command):
    told = command("doctor").output.splitlines()[-1]
    assert told.startswith(
        "auto: native, and cupy from 34 million edges on. A new process needs 67"
    )
    choice._has_started.clear()
    assert names(33e6, 34e6) == ["native", "cupy"]


@pytest.mark.parametrize(
    ("name", "bytes_an_edge", "starts"),
    [("cupy", 12, True), ("auto", 1e-6, True), ("auto", 12, False), ("native", 1e-6, False)],
)
def test_kernels_are_compiled_while_a_large_file_is_read(
    new_process, monkeypatch, tmp_path, name, bytes_an_edge, starts
):
    edges = np.argwhere(np.random.default_rng(0).random((30, 30)) < 0.3)
    np.savetxt(path := tmp_path / "edges.csv", edges, "%d,%d", header="row,column", comments="")
    has_been_read, threads, kernels = threading.Event(), [], probe.DeviceKernels

    def compiled_after_reading(cupy):
        threads.append(threading.current_thread())
        assert has_been_read.wait(60)
        return kernels(cupy)

    monkeypatch.setattr(probe, "DeviceKernels", compiled_after_reading)
    monkeypatch.setattr(sys.modules[coblock.read.__module__], "_BYTES_AN_EDGE", bytes_an_edge)
    coblock.read(path, backend=name)
    has_been_read.set()
    for thread in threading.enumerate():
        if thread.name == "coblock-start-up":
            thread.join()
    assert names(2e6) == ["cupy" if starts else "native"]
    assert [thread.name for thread in threads] == ["coblock-start-up"] * starts


def test_reading_needs_no_device_but_the_command_misses_one_at_once(
    simulated, new_process, command
):
    simulator.settings().n_devices = 0
    assert coblock.read(np.eye(3), backend="cupy").n_edges == 3
    failed = command("fit", os.devnull, "--backend", "cupy", fails=True)
    assert "CUDA found no usable device" in failed.output
