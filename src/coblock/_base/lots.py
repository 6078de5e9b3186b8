"""Gathering a stream of items into lots."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def lots(
    items: Iterable[T], size: Callable[[T], int], room: Callable[[], int]
) -> Iterator[list[T]]:
    """Lists of items, each ended by the one whose size fills the room that there is by then.

    >>> list(lots(["ab", "c", "def", "g"], len, lambda: 3))
    [['ab', 'c'], ['def'], ['g']]
    """
    lot: list[T] = []
    total = 0
    for item in items:
        lot.append(item)
        total += size(item)
        if total >= room():
            yield lot
            lot = []
            total = 0
    if lot:
        yield lot
