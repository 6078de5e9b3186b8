"""Gathering a stream of items into batches."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def batched(
    items: Iterable[T], size: Callable[[T], int], room: Callable[[], int]
) -> Iterator[list[T]]:
    """Lists of items, each ended by the one whose size fills the room that there is by then.

    >>> list(batched(["ab", "c", "def", "g"], len, lambda: 3))
    [['ab', 'c'], ['def'], ['g']]
    """
    batch: list[T] = []
    total = 0
    for item in items:
        batch.append(item)
        total += size(item)
        if total >= room():
            yield batch
            batch = []
            total = 0
    if batch:
        yield batch
