"""The few special functions that a fit needs. Importing SciPy's takes longer than a small fit."""

from math import lgamma
from typing import Any

import numpy as np

from coblock._base.types import HostArray


def xlogy(x: Any, y: Any) -> Any:
    """x log y, for x and y that are not negative. It is 0 where both are.

    >>> xlogy(np.array([0.0, 2.0]), np.array([0.0, np.e])).tolist()
    [-0.0, 2.0]
    """
    return x * np.log(y + 1e-300)


def softmax(x: HostArray) -> HostArray:
    """exp(x), scaled to add up to 1 along the last axis."""
    found = np.exp(x - x.max(-1, keepdims=True))
    return found / found.sum(-1, keepdims=True)


def entr(x: Any) -> Any:
    return -xlogy(x, x)


def digamma(x: HostArray) -> HostArray:
    """The derivative of log Γ, for x ≥ 1, to about eight digits.

    >>> digamma(np.array([1.0, 2.0])).round(7).tolist()  # −γ and 1 − γ
    [-0.5772157, 0.4227843]
    """
    rises = [lgamma(1.0001 * value) - lgamma(0.9999 * value) for value in x.tolist()]
    return np.array(rises) / (2e-4 * x)
