"""Pictures of networks and fitted models.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns them. Large networks
are binned or sampled, never made dense.
"""

from coblock.plot._curves import choice_of_k, spectrum
from coblock.plot._matrices import agreement, blocks, layer, sending_receiving
from coblock.plot._nodes import degrees, embedding, network
from coblock.plot._tree import tree

__all__ = [
    "agreement",
    "blocks",
    "choice_of_k",
    "degrees",
    "embedding",
    "layer",
    "network",
    "sending_receiving",
    "spectrum",
    "tree",
]
