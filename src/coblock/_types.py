"""Names for the kinds of value that travel between modules."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of a back end: NumPy's on a CPU, CuPy's on a GPU."""

HostArray: TypeAlias = NDArray[Any]
"""A NumPy array, whatever the back end."""

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Side: TypeAlias = Literal["rows", "columns"]

SIDES: tuple[Side, Side] = ("rows", "columns")
