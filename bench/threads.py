"""A model of a fit on many cores, made on few: `python -m bench.threads [--nodes N]`.

The fit is cut into tasks as it would be for so many threads, but they run one after another,
and each is timed. Their times are then dealt out to the threads, which are woken one by one. All
else is serial. Memory is taken to keep up with any number of cores, which it will not.
"""

import argparse
import heapq
import os
import time
from collections import Counter, defaultdict
from unittest import mock

import pandas as pd

import coblock
from bench.workloads import Workload, poisson_draw
from coblock._base import threads
from coblock._base.progress import listening

WAKING = 60e-6  # seconds for each task, under the interpreter's lock; measured with two threads


def longest_thread(seconds, n_threads):
    """When the last task ends, if each goes to the thread that is free first."""
    ends = [0.0] * n_threads
    for index, own in enumerate(seconds, 1):
        heapq.heappush(ends, max(heapq.heappop(ends), index * WAKING) + own)
    return max(ends)


class Ledger:
    """Seconds by stage: of all tasks, of the longest threads, and of the serial rest."""

    def __init__(self):
        self.stages, self._stage = defaultdict(Counter), "start"
        self._since = time.perf_counter()

    def begin(self, stage):
        self._lap("serial")
        self._stage = stage.split()[0] if stage[-1].isdigit() or " x " in stage else stage

    def map(self, function, items, n_threads):
        if len(items := list(items)) < 2 or threads.free_threads(n_threads) == 1:
            return list(map(function, items))
        self._lap("serial")
        results, seconds = [], []
        with mock.patch.object(threads._worker, "is_pooled", True, create=True):
            for item in items:
                results.append(function(item))
                seconds.append(self._lap("tasks"))
        self.stages[self._stage]["longest thread"] += longest_thread(seconds, n_threads)
        self._since = time.perf_counter()
        return results

    def _lap(self, kind):
        before, self._since = self._since, time.perf_counter()
        self.stages[self._stage][kind] += self._since - before
        return self._since - before


def modelled(model, layers, n_threads):
    """A table of seconds by stage, with their total last."""
    ledger = Ledger()
    with (
        mock.patch.dict(os.environ, NUMBA_NUM_THREADS=str(n_threads)),
        mock.patch("coblock._backends.numpy.backend.thread_map", ledger.map),
        listening(ledger.begin),
    ):
        model.fit(layers)
        ledger.begin("end")
    table = pd.DataFrame(ledger.stages, index=["tasks", "longest thread", "serial"]).T.fillna(0)
    table.loc["total"] = table.sum()
    return table.assign(modelled=table["longest thread"] + table["serial"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=3 * 10**6, help="a side, each with 20 edges")
    parser.add_argument("--layers", type=int, default=20)
    parser.add_argument("--threads", type=int, nargs="+", default=[8, 32, 64])
    parser.add_argument("--method", choices=["CoBlock", "NcDSoS"], default="CoBlock")
    given = parser.parse_args()
    workload = Workload(
        given.nodes, given.nodes, given.layers, 20 * given.nodes, (4, 6), contrast=12
    )
    layers, _ = poisson_draw(workload)
    print(f"A MODEL of {workload}. Nothing here ran on more than one thread.")
    model = getattr(coblock, given.method)(workload.k, backend="native", random_state=0)
    alone = modelled(model, layers, 1).loc["total", "modelled"]
    print(f"On one thread, {given.method} takes {alone:.1f} s.")
    for n_threads in given.threads:
        table = modelled(model, layers, n_threads)
        speed_up = alone / table.loc["total", "modelled"]
        print(f"\n{n_threads} threads: {speed_up:.1f} times as fast")
        print(table.round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
