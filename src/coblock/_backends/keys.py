"""An edge as one integer, so that sorting edges is sorting numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from coblock._backends.groups import Shape
from coblock._base.types import Array


class Positions(NamedTuple):
    """Edges in any order, by their place along each axis."""

    layers: Array
    owners: Array
    members: Array

    def select(self, chosen: Array) -> Positions:
        return Positions(self.layers[chosen], self.owners[chosen], self.members[chosen])


@dataclass(frozen=True)
class KeyCoding:
    """Packs (layer, owner, member) into one int64 that sorts in that order."""

    shape: Shape
    first_layer: int = 0

    @property
    def member_bits(self) -> int:
        return max(self.shape.n_members - 1, 0).bit_length()

    @property
    def owner_bits(self) -> int:
        return max(self.shape.n_owners - 1, 0).bit_length()

    @property
    def n_layers(self) -> int:
        """The number of layers, from `first_layer` on, that fit in the key's remaining bits."""
        return 2 ** min(63 - self.owner_bits - self.member_bits, 31)

    def pack(self, edges: Positions, xp: Any) -> Array:
        keys = xp.astype(edges.layers, xp.int64)
        keys -= self.first_layer
        keys <<= self.owner_bits
        keys |= edges.owners
        keys <<= self.member_bits
        keys |= edges.members
        return keys

    def unpack(self, keys: Array) -> Positions:
        slots = keys >> self.member_bits
        layers = (slots >> self.owner_bits) + self.first_layer
        return Positions(layers, slots & (2**self.owner_bits - 1), keys & (2**self.member_bits - 1))
