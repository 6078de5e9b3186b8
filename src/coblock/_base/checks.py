"""Checks of arguments, and warnings that point at the user's code."""

import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array

from coblock._base.types import Pair, RandomState, Side

_kept_warnings: ContextVar[list[str] | None] = ContextVar("kept_warnings", default=None)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, but got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but got {value}.")
    return int(value)


def as_pair(name: str, value: Any) -> Pair[Any]:
    """Return a value for the rows and one for the columns; a single one serves both."""
    value = value.tolist() if is_cupy_array(value) else value
    if not isinstance(value, tuple | list | np.ndarray):
        return Pair(value, value)
    if len(value) != 2:
        raise ValueError(f"{name} must be one number or (rows, columns), but got {value!r}.")
    return Pair(*value)


def check_pair(name: str, value: Any) -> Pair[int]:
    return as_pair(name, value).map(lambda count: check_count(name, count))


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but got {value!r}.")


def check_side(side: Any) -> Side:
    check_choice("side", side, [known.value for known in Side])
    return Side(side)


def check_random_state(random_state: RandomState) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_count("random_state", random_state, least=0)
    return np.random.default_rng(random_state)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Collect the texts of `warn`, which still warns."""
    token = _kept_warnings.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept_warnings.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's line that called into the package."""
    if (kept := _kept_warnings.get()) is not None:
        kept.append(message)
    package = str(Path(__file__).parent.parent)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(message: str) -> None:
    from sklearn.exceptions import ConvergenceWarning  # slow to import

    warn(message, ConvergenceWarning)
