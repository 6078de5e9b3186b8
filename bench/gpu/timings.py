"""The measurements of `make gpu-report`. Each prints its results as it goes."""

import argparse
import statistics
import time
from contextlib import suppress
from functools import partial

import numpy as np

import coblock
from bench.workloads import MAIN, Workload, parameters
from coblock._backends import get_backend
from coblock._backends.cuda import start_up
from coblock._base.threads import thread_count
from coblock._network.network import bare
from tests.reference import labels_of, worse_error

K = 4, 6
SIZES, SMALL_SIZES = (3e5, 1e6, 3e6, 1e7, 3e7, 1e8, 3e8), (3e4, 6e4)  # edges
_EDGES_A_NODE = 300
_SHORT = 1.0  # seconds, below which a fit is timed three times


def drawn(workload):
    true, thetas, blocks = parameters(workload, np.random.default_rng(0))
    blocks = blocks.clip(max=1)
    return true, coblock.sample(*true, blocks, *thetas, backend="native", random_state=0)


def raced(jobs, true):
    """The median seconds and the error of each job, in interleaved runs. Each gives labels."""
    seconds, errors = {name: [] for name in jobs}, {}
    for _ in range(3):
        for name, job in jobs.items():
            began = time.perf_counter()
            labels = job()
            seconds[name].append(time.perf_counter() - began)
            errors[name] = worse_error(true, labels)
        if min(map(max, seconds.values())) > _SHORT or max(map(min, seconds.values())) > 5 * _SHORT:
            break
    return {name: statistics.median(times) for name, times in seconds.items()}, errors


def first_fit(estimator, n_clusters, backend, network):
    """With the edges' upload and transposition."""
    return labels_of(estimator(n_clusters, backend=backend, random_state=0).fit(bare(network)))


def start(is_small):
    assumed = start_up.seconds()
    began = time.perf_counter()
    get_backend("cupy")
    cache = "warm" if assumed == start_up.WARM_SECONDS else "empty"
    took = time.perf_counter() - began
    print(f"With CuPy's cache {cache}, the start took {took:.1f} s; auto assumes {assumed:g}.")


def sizes(is_small):
    models = {"NcDSoS": (coblock.NcDSoS, K), "CoBlock()": (coblock.CoBlock, "auto")}
    gains = {name: {} for name in models}  # seconds, by the number of edges
    print(f"First fits of 20 layers, on the device and on {thread_count()} threads:")
    print("edges       estimator  device s    CPU s  ratio  errors")
    began = time.perf_counter()
    get_backend("cupy")
    start_seconds = time.perf_counter() - began
    with suppress(KeyboardInterrupt):
        for size in SMALL_SIZES if is_small else SIZES:
            n = max(300, round(size / _EDGES_A_NODE))
            true, network = drawn(Workload(n, n, 20, size, K))
            for name, model in models.items():
                jobs = {b: partial(first_fit, *model, b, network) for b in ("cupy", "native")}
                seconds, errors = raced(jobs, true)
                (device, cpu), n_edges = seconds.values(), network.n_edges
                gains[name][n_edges] = cpu - device
                figures = f"{device:8.3f} {cpu:8.3f} {cpu / device:6.2f}"
                both = f"{errors['cupy']:.4f} {errors['native']:.4f}"
                print(f"{n_edges:<11,} {name:10} {figures}  {both}")
    for name, by_size in gains.items():
        started, new = (_from_where(by_size, least) for least in (0, start_seconds))
        print(f"{name} wins on a started device {started}; in a new process, {new}.")


def _from_where(gains, least):
    """The size from which all gains are above `least`."""
    last_loss = max((size for size, gain in gains.items() if gain <= least), default=0)
    winners = [size for size in gains if size > last_loss]
    return f"from {min(winners):,} edges on" if winners else "at no size that was timed"


def cupyx(is_small):
    from bench.peers import tuned_cupyx

    small = {"small": Workload(300, 400, 5, 3e4, (2, 3))}
    for name, workload in (small if is_small else MAIN).items():
        true, network = drawn(workload)
        layers = [network.layer(index).astype("f4") for index in range(workload.n_layers)]
        model = coblock.NcDSoS(workload.k, backend="cupy", random_state=0)
        jobs = {
            "NcDSoS": lambda model=model, layers=layers: labels_of(model.fit(layers)),
            "cupyx": partial(tuned_cupyx, layers, workload.k),
        }
        if name in ("small", "mid"):  # the first, for which both compile
            for job in jobs.values():
                job()
        seconds, errors = raced(jobs, true)
        each = (f"{job} {seconds[job]:.3f} s (error {errors[job]:.4f})" for job in jobs)
        print(f"{name}, from SciPy's layers to labels: {', '.join(each)}")


def kernels(is_small):
    """For compute-sanitizer, which sees each array's bounds only without CuPy's pool."""
    import cupy

    cupy.cuda.set_allocator(None)
    get_backend("cupy").diagnose()
    network = drawn(Workload(400, 400, 4, 2e4, (2, 3)))[1]
    first_fit(coblock.CoBlock, "auto", "cupy", network)
    print("Every kernel has run, and a fit.")


if __name__ == "__main__":
    measurements = {function.__name__: function for function in (start, sizes, cupyx, kernels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="for the simulated device")
    parser.add_argument("measurement", choices=measurements)
    options = parser.parse_args()
    measurements[options.measurement](options.small)
