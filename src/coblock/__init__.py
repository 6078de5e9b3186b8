"""Fast community detection in multi-layer bipartite and directed networks."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from types import ModuleType as _ModuleType

from coblock import metrics
from coblock._agreement import scan_agreement
from coblock._eigen import top_eigenpairs
from coblock._gram import debiased_gram, gram_operator
from coblock._io import read
from coblock._kmeans import KMeans
from coblock._likelihood.estimator import CoBlock
from coblock._network import Network
from coblock._sampling import make_network, sample
from coblock._spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum

__version__ = _version("coblock")

__all__ = [
    "CoBlock",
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
    "scan_agreement",
    "top_eigenpairs",
]


def __getattr__(name: str) -> _ModuleType:
    """Load `plot` and `distributed` on first use, as their libraries are slow to import."""
    if name in ("plot", "distributed"):
        return _import_module(f"coblock.{name}")
    raise AttributeError(f"module 'coblock' has no attribute {name!r}")
