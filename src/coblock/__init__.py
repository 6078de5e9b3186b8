"""Fast community detection in multi-layer bipartite and directed networks."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from coblock import metrics
    from coblock._estimators.coblock import CoBlock
    from coblock._estimators.kmeans import KMeans
    from coblock._estimators.loading import load
    from coblock._estimators.spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum, scan_agreement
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
_NAMES = {
    "_estimators.coblock": "CoBlock",
    "_estimators.kmeans": "KMeans",
    "_estimators.loading": "load",
    "_estimators.spectral": "DSoG NcDSoS NcSoS NcSum SoG Sum scan_agreement",
    "_network.network": "Network",
    "_read.read": "read",
    "_sampling.draws": "make_network sample",
    "_stages.eigenpairs": "top_eigenpairs",
    "_stages.gram": "debiased_gram gram_operator",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}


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
