"""The passes over the edges that the algorithms may ask for."""

from typing import NamedTuple, Protocol

from coblock._backends.codes import Block
from coblock._backends.groups import Groups, Shape
from coblock._base.types import Array, HostArray


class Regularisation(NamedTuple):
    """Degree regularisation of the Gram product, with one value per layer.

    The fields are tuples so that the object can be a cache key.
    """

    offsets: tuple[float, ...]  # a group is weighted by 1 / (its total weight + offset)
    diagonal_shares: tuple[float, ...]  # the fraction of the diagonal that is removed


class GroupSums(Protocol):
    """Sums over a set of groups. Each is additive, so shards can be worked on apart.

    Below, an edge has layer l, owner o, member m and weight w. Blocks are 2-D arrays of the back
    end, float32 or float64.
    """

    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray:
        """The table of runs, as in `Groups`."""

    def degrees(self, power: int, alone: bool) -> Array:
        """(n_members,) float64: Σ w ** power over the groups of one if `alone`, else the rest."""

    def gram(self) -> Array:
        """(n_members, n_members) float64: Σ w w' over the groups that two members share."""

    def gram_product(self, block: Array, regularisation: Regularisation | None) -> Array:
        """Compute `gram() @ block` without forming the matrix. Groups of one member add nothing."""

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        """(L, a, b) float64: Σ w · outer(owner_block[o], member_block[m]) in each layer."""


class Sums(GroupSums, Protocol):
    """All passes over the edges, for the side whose nodes are the groups' members."""

    def scores(self, owner_block: Block, tables: Array) -> Array:
        """(n_members, b): Σ w · owner_block[o] @ tables[l], for tables of shape (L, a, b).

        A block of None is one column of ones. Tables of None leave a block's rows as they are.
        """


class HostSums(GroupSums, Protocol):
    """The passes of a CPU, which computes a side's scores from the groups that the side owns."""

    def owner_scores(self, member_block: Block, tables: Array) -> Array:
        """(n_owners, b): as `Sums.scores`, with owners and members changing places."""


class Reweighting(Protocol):
    """A reweighted view of the edges, which is applied wherever they are held.

    An edge of layer l and weight w counts `factors[l] * w ** powers[l]`. Each power is 1, ½, ¼ and
    so on.
    """

    @property
    def factors(self) -> HostArray | None:
        """None makes every edge count 1."""

    @property
    def powers(self) -> HostArray | None:
        """None leaves the weights out."""

    @property
    def pools(self) -> HostArray | None:
        """The pool that each layer is merged into, in rising order. None keeps the layers apart."""


class Shard(Protocol):
    """Some whole groups, which may have to be loaded before use."""

    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray: ...

    def load(self) -> Groups: ...
