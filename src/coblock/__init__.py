"""Fast community detection in multi-layer bipartite and directed networks."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from types import ModuleType as _ModuleType

from coblock import metrics
from coblock._estimators.agreement import scan_agreement
from coblock._estimators.coblock.estimator import CoBlock
from coblock._estimators.kmeans import KMeans
from coblock._estimators.spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum
from coblock._network.network import Network
from coblock._read.read import read
from coblock._sampling.draws import make_network, sample
from coblock._stages.eigenpairs import top_eigenpairs
from coblock._stages.gram import debiased_gram, gram_operator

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
