"""Pictures of networks and fitted models.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns them. Large networks
are binned or sampled, never made dense.
"""

from coblock.plot._pictures import (
    agreement,
    alluvial,
    blocks,
    choice_of_k,
    degrees,
    embedding,
    layer,
    network,
    sending_receiving,
    spectrum,
    tree,
)

__all__ = [
    "agreement",
    "alluvial",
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
