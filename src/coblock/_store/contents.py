"""What a store holds."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from coblock._backends.shards import Shard
from coblock._base.types import Names, Pair

S = TypeVar("S", bound=Shard)


class Contents(NamedTuple, Generic[S]):
    shards: Pair[Sequence[S]]  # for each side, the groups whose members are its nodes
    names: Names
    weight_range: tuple[float, float] | None
    directed: bool
    notes: tuple[str, ...]
    titles: Pair[str]
