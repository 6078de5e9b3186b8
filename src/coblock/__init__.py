"""Fast community detection in multi-layer bipartite and directed networks."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from coblock import metrics
    from coblock._estimators.agreement import scan_agreement
    from coblock._estimators.kmeans import KMeans
    from coblock._estimators.loading import load
    from coblock._estimators.public import CoBlock, DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum
    from coblock._network.network import Network
    from coblock._read.read import read
    from coblock._sampling.draws import make_network, sample
    from coblock._stages.eigenpairs import top_eigenpairs
    from coblock._stages.gram import debiased_gram, gram_operator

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
    "load",
    "make_network",
    "metrics",
    "read",
    "sample",
    "scan_agreement",
    "top_eigenpairs",
]

# Each name is imported on first use, so that nobody waits for a library that they do not need.
_MODULES = ("distributed", "metrics", "plot")
_HOMES = {
    **dict.fromkeys(
        ("CoBlock", "DSoG", "NcDSoS", "NcSoS", "NcSum", "SoG", "Sum"), "_estimators.public"
    ),
    "KMeans": "_estimators.kmeans",
    "Network": "_network.network",
    "debiased_gram": "_stages.gram",
    "gram_operator": "_stages.gram",
    "load": "_estimators.loading",
    "make_network": "_sampling.draws",
    "read": "_read.read",
    "sample": "_sampling.draws",
    "scan_agreement": "_estimators.agreement",
    "top_eigenpairs": "_stages.eigenpairs",
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"coblock.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"coblock.{_HOMES[name]}"), name)
    if name == "__version__":
        return _import_module("importlib.metadata").version("coblock")
    raise AttributeError(f"module 'coblock' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_MODULES, "__version__"})
