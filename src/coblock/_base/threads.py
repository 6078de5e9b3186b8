"""The shared thread pool, and a limit that keeps BLAS's threads from competing with it.

It is a plain pool, because OpenMP is not safe under both forks and concurrent callers.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from coblock._base.resources import usable_cores

T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or else NUMBA_NUM_THREADS or OMP_NUM_THREADS."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(variable, "")).isdecimal() and int(value) > 0:
            return int(value)
    return usable_cores()


def free_threads(n_threads: int) -> int:
    """The threads that a caller may use: `n_threads`, or 1 if it runs within the pool."""
    return 1 if getattr(_worker, "is_pooled", False) else n_threads


def prefetched(items: Iterator[T]) -> Iterator[T]:
    """The same items, each made on another thread while the one before is in use."""
    pool = ThreadPoolExecutor(1)
    try:
        coming = pool.submit(list, islice(items, 1))
        while found := coming.result():
            coming = pool.submit(list, islice(items, 1))
            yield found.pop()
    finally:
        # After an error, the garbage collector may end this within a thread that is just starting,
        # and that holds a lock which joining needs.
        pool.shutdown(wait=False)


def thread_map(function: Callable[[T], R], items: Iterable[T], n_threads: int) -> list[R]:
    """`map` on a pool of threads. It pays where `function` releases the interpreter's lock."""
    items = list(items)
    n_helpers = min(free_threads(n_threads), len(items)) - 1
    if n_helpers < 1:
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    results: dict[int, R] = {}
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors and (task := _take(waiting)):
            index, item = task
            try:
                results[index] = function(item)
            except Exception as error:
                errors[index] = error

    # The caller works too, and so never waits for a helper that has not woken in time.
    helpers = [_pool(n_threads - 1, os.getpid()).submit(work) for _ in range(n_helpers)]
    _worker.is_pooled = True
    try:
        work()
    finally:
        _worker.is_pooled = False
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]


def _take(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    # Threads do not survive a fork, hence one pool for each process.
    return ThreadPoolExecutor(n_threads, "coblock", setattr, (_worker, "is_pooled", True))


class _SerialBlas:
    """Holds BLAS to one thread: between calls its idle threads spin on the cores we need.

    The limit is the whole process's, so the last of several concurrent users lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


_controller = cache(ThreadpoolController)
serial_blas = _SerialBlas()
