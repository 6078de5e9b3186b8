import threading
import time

import pytest

from coblock._base.threads import free_threads, prefetched, thread_map


def test_results_keep_their_order_and_nested_maps_stay_on_their_thread():
    def work(item):
        time.sleep(0.001 * (item % 3))
        inner = thread_map(lambda _: threading.get_ident(), range(3), 4)
        return item, set(inner) == {threading.get_ident()}

    assert thread_map(work, range(40), 4) == [(item, True) for item in range(40)]
    assert free_threads(4) == 4


def test_the_first_error_is_raised_once_all_work_has_stopped():
    running = set()

    def work(item):
        running.add(item)
        time.sleep(0.02 * (item == 2))
        running.remove(item)
        if item >= 2:
            raise ValueError(item)

    with pytest.raises(ValueError, match=r"^2$"):
        thread_map(work, range(50), 3)
    assert not running
    assert free_threads(3) == 3


def test_an_abandoned_prefetch_joins_no_thread(monkeypatch):
    """The garbage collector may close it in a thread that holds the lock for joining."""
    joined = []
    items = prefetched(iter(range(5)))
    assert next(items) == 0
    monkeypatch.setattr("threading.Thread.join", lambda thread: joined.append(thread))
    items.close()
    assert joined == []
