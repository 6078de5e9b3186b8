"""Fast community detection in multi-layer bipartite and directed networks."""

from importlib.metadata import version as _version

from coblock import metrics
from coblock._eigen import top_eigenpairs
from coblock._gram import debiased_gram, gram_operator
from coblock._io import read
from coblock._kmeans import KMeans
from coblock._network import Network
from coblock._sampling import make_network, sample
from coblock._spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum

__version__ = _version("coblock")

__all__ = [
    "DSoG",
    "KMeans",
    "NcDSoS",
    "NcSoS",
    "NcSum",
    "Network",
    "SoG",
    "Sum",
    "debiased_gram",
    "gram_operator",
    "make_network",
    "metrics",
    "read",
    "sample",
    "top_eigenpairs",
]
