"""`load`."""

from os import PathLike
from pathlib import Path
from typing import Any

from coblock._estimators.kmeans import KMeans
from coblock._estimators.public import CoBlock, DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum
from coblock._estimators.saving import restore


def load(path: str | PathLike[str]) -> Any:
    """The estimator that `save` wrote to a file, or `coblock fit -o` to a folder.

    The file is checked, and nothing in it is run. A model that was fitted on a GPU opens without
    one; if it names that back end, `set_params(backend="auto")` lets it predict there.
    """
    estimators = CoBlock, NcDSoS, DSoG, NcSoS, SoG, NcSum, Sum, KMeans
    return restore(Path(path), estimators, "This version has none such: upgrade coblock.")
