"""Keeping every share on a worker, while workers come and go.

A worker keeps its share in a plugin, and the client reassigns shares itself. Dask would spill what
is prepared, and does not restart a task that is tied to a lost worker.
"""

import logging
import operator
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import KilledWorker, fire_and_forget

from coblock._backends.sums import Shard
from coblock._base.progress import announce
from coblock._base.types import Pair, Side
from coblock._network.edges.dask import shares
from coblock._network.edges.dask.shares import Job, Payload, Share, ShareMissingError

_TICK = 0.5  # seconds between looks at the cluster
_NO_WORKER, _SLOW_PASS = 2.0, 60.0  # seconds after which a wait is first told of
_MOST_LOSSES = 10  # in one pass
_submitting = threading.Lock()  # the filter on warnings is the whole process's

logger = logging.getLogger("coblock")


class _InterruptedError(Exception):
    """A worker has gone, and with it a part of the pass."""


@dataclass
class _Assignment:
    share: Share
    worker: str | None = None
    handle: Any = None


class _Placed(NamedTuple):
    worker: str
    future: Any


class WorkerPool:
    """The workers that hold a network. A pass that loses one begins anew on those that are left.

    Shares are cut anew only for more workers than ever before, and are added up in a fixed order,
    so a loss does not change the result.
    """

    def __init__(self, client: Any, shards: Callable[[Side], Sequence[Shard]]) -> None:
        self._client = client
        self._shards = shards
        self._assignments: list[_Assignment] = []
        self._lock = threading.Lock()
        workers = self._present()
        client.register_plugin(shares.WorkerCache())
        with suppress(_InterruptedError):
            if workers:
                self._assigned(workers)

    def ask(self, job: Job, order: Callable[..., Any]) -> Any:
        """Run a request on each share, and return the sum, which the workers add up."""
        for _ in range(_MOST_LOSSES):
            with suppress(_InterruptedError):
                return self._pass(Payload((job, order)))
        raise RuntimeError(
            f"Workers were lost {_MOST_LOSSES} times in one pass over the edges. If they run out "
            "of memory, add workers or raise their limit; their logs will say."
        )

    def finish(self, job: Job) -> None:
        """Let the workers drop what they have prepared for a job."""
        with suppress(RuntimeError):  # without a cluster, there is nothing to drop
            for worker in self._present():
                fire_and_forget(self._submit(worker, shares.finish, Payload(job)).future)

    def _pass(self, payload: Payload) -> Any:
        handles = self._assigned(self._some_workers())
        order = self._submit(handles[0].worker, shares.deliver, payload).future
        totals = [self._submit(worker, shares.work, handle, order) for worker, handle in handles]
        while len(totals) > 1:
            pairs = zip(totals[::2], totals[1::2], strict=False)
            added = [self._submit(a.worker, operator.add, a.future, b.future) for a, b in pairs]
            totals = added + totals[2 * len(added) :]
        try:
            return self._awaited(totals[0].future, {worker for worker, _ in handles})
        except ShareMissingError:
            with self._lock:
                self._assignments = [_Assignment(old.share) for old in self._assignments]
            raise _InterruptedError from None

    def _assigned(self, workers: set[str]) -> list[_Placed]:
        """Reassign shares whose worker is gone or overloaded.

        Return each share's worker and handle.
        """
        with self._lock:
            if len(workers) > len(self._assignments):
                cut = shares.even_shares(Pair.by_side(self._shards), len(workers))
                self._assignments = list(map(_Assignment, cut))
            assignments = self._assignments
            loads = Counter(dict.fromkeys(sorted(workers), 0))
            for assignment in assignments:
                if assignment.worker in workers and assignment.handle.status in (
                    "pending",
                    "finished",
                ):
                    loads[assignment.worker] += 1
                else:
                    assignment.worker = None
            for assignment in assignments:
                idlest = min(loads, key=loads.__getitem__)
                if assignment.worker is None or loads[assignment.worker] > loads[idlest] + 1:
                    loads.subtract([assignment.worker] if assignment.worker else [])
                    loads[idlest] += 1
                    assignment.handle = self._sent(assignment.share, idlest)
                    assignment.worker = idlest
            return [
                _Placed(str(assignment.worker), assignment.handle) for assignment in assignments
            ]

    def _sent(self, share: Share, worker: str) -> Any:
        wait = _Wait(f"the worker {worker} to take its edges", _NO_WORKER)
        while True:
            try:
                sent = self._client.scatter(
                    Payload(share.to_send()), [worker], hash=False, timeout=2
                )
                return self._submit(worker, shares.adopt, sent).future
            except TimeoutError:  # it has paused, for lack of memory
                wait.go_on()
            except (OSError, KeyError):
                raise _InterruptedError from None

    def _some_workers(self) -> set[str]:
        if workers := self._present():
            return workers
        # An adaptive cluster grows for a task that waits. One tied to a worker would never start.
        call = self._client.submit(int, pure=False)
        wait = _Wait("a worker: the Dask cluster has none", _NO_WORKER)
        announce("waiting for a worker")
        while not (workers := self._present()):
            wait.go_on()
            time.sleep(_TICK)
        call.release()
        return workers

    def _awaited(self, future: Any, workers: set[str]) -> Any:
        wait = _Wait(f"a pass over the edges on {', '.join(sorted(workers))}", _SLOW_PASS)
        patience = _TICK
        while True:
            try:
                return future.result(timeout=patience)
            except (CancelledError, KilledWorker):
                raise _InterruptedError from None
            except TimeoutError:
                if future.status == "error":
                    raise
            patience = 2 * patience if future.done() else _TICK  # a large result is on its way
            if not workers <= self._present():
                raise _InterruptedError
            wait.go_on()

    def _present(self) -> set[str]:
        with suppress(OSError):
            if self._client.status == "running":
                return set(self._client.nthreads())
        raise RuntimeError(
            "The Dask client is closed, or has lost its scheduler. Connect a new one, and scatter "
            "the network again."
        )

    def _submit(self, worker: str, task: Callable[..., Any], *arguments: Any) -> _Placed:
        with _submitting, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return _Placed(
                worker, self._client.submit(task, *arguments, workers=[worker], pure=False)
            )


class _Wait:
    """Logs what is being waited for after a while, and again whenever the wait has doubled."""

    def __init__(self, what: str, seconds: float) -> None:
        self._what = what
        self._next = seconds
        self._began = time.monotonic()

    def go_on(self) -> None:
        if (waited := time.monotonic() - self._began) >= self._next:
            logger.warning(
                "coblock has waited %.0f s for %s. It goes on waiting.", waited, self._what
            )
            self._next = 2 * waited
