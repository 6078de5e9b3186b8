"""Timing beside peers, and measuring memory."""

import gc
import statistics
import sys
import threading
import time
import tracemalloc
from contextlib import contextmanager

import psutil


def _pool_in_use():
    """CuPy's memory pool, if a GPU has been used."""
    cupy = sys.modules.get("cupy")
    if (
        cupy
        and cupy.cuda.runtime.driverGetVersion()
        and cupy.cuda.is_available()
        and cupy.get_default_memory_pool().total_bytes()
    ):
        return cupy.get_default_memory_pool()
    return None


def synchronized(function):
    """`function`, returning only once any GPU has finished."""

    def call():
        result = function()
        if _pool_in_use():
            sys.modules["cupy"].cuda.runtime.deviceSynchronize()
        return result

    return call


class Bench:
    """pytest-benchmark's fixture, with peers run in between its rounds."""

    def __init__(self, benchmark):
        self.benchmark, self.info = benchmark, benchmark.extra_info

    def __call__(self, ours, *, peers=None, score=None, edges=None, rounds=3, warm_up=True):
        """Time `ours`. `score` turns its result, or a peer's, into an error."""
        ours, peers = synchronized(ours), peers or {}
        seconds, scores = {name: [] for name in peers}, {}
        if warm_up:  # this also shows the memory that arrays take
            with traced(self.info):
                ours()

        def run_peers():
            for name, peer in peers.items():
                began = time.perf_counter()
                result = synchronized(peer)()
                seconds[name].append(time.perf_counter() - began)
                scores[name] = score(result) if score else None
            gc.collect()
            time.sleep(0.2 * bool(peers))  # for the peers' spinning threads to go to sleep

        result = self.benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
        median = self.benchmark.stats.stats.median
        if score:
            self.info["error"] = score(result)
        if edges:
            self.info.update(edges=edges, edges_per_second=edges / median)
        self.info["peers"] = {
            name: {
                "seconds": statistics.median(times),
                "ratio": statistics.median(times) / median,
                "error": scores[name],
            }
            for name, times in seconds.items()
        }
        return result


@contextmanager
def traced(info):
    """Record the peak of NumPy's arrays, and of CuPy's pool."""
    if pool := _pool_in_use():
        pool.free_all_blocks()
    tracemalloc.start()
    try:
        yield
        info["peak_bytes"] = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    if pool := _pool_in_use():
        info["peak_device_bytes"] = pool.total_bytes()


@contextmanager
def resident(info, key="peak_resident_bytes"):
    """Record the process's peak memory, less the pages of files, by looking every 20 ms."""
    process, done = psutil.Process(), threading.Event()

    def watch():
        while not done.wait(0.02):
            memory = process.memory_info()
            info[key] = max(info.get(key, 0), memory.rss - getattr(memory, "shared", 0))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
