"""`load`: wrap a saved model in its estimator."""

from os import PathLike
from pathlib import Path
from typing import Any

from coblock._estimators.coblock import CoBlock
from coblock._estimators.kmeans import KMeans
from coblock._estimators.spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum
from coblock._fit.saving import SavedKMeans, load_model

_ESTIMATORS = {kind.__name__: kind for kind in (CoBlock, NcDSoS, DSoG, NcSoS, SoG, NcSum, Sum)}


def load(path: str | PathLike[str]) -> Any:
    """Open a model that this or an earlier release saved.

    The file is checked for damage, and nothing in it is run. A model that was fitted on a GPU opens
    without one. If it names that back end, `set_params(backend="auto")` lets it predict on the CPU.

    Parameters
    ----------
    path : str or path
        A file that `save` wrote, or the folder that `coblock fit -o` wrote.

    Returns
    -------
    The fitted estimator.

    Examples
    --------
    >>> NcSoS(1).fit([[1, 2]]).save("shop.coblock")
    >>> load("shop.coblock").column_degrees_.tolist()
    [1.0, 2.0]
    """
    saved = load_model(Path(path))
    if isinstance(saved, SavedKMeans):
        model = KMeans(**saved.settings)
        model.__dict__.update(saved.attributes)
        return model
    if saved.method not in _ESTIMATORS:
        raise ValueError(
            f"{path} holds a model of {saved.method}. This version has none such: upgrade coblock."
        )
    return _ESTIMATORS[saved.method](**saved.settings)._show(saved)  # noqa: SLF001
