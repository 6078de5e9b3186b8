"""The scale of an axis: the positions of values along it, and its ticks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coblock._base.types import HostArray
from coblock._charts.chart import LINEAR_WITHIN, Axis

_MOST_TICKS = 7
_MARGIN = 0.05


@dataclass(frozen=True)
class Scale:
    axis: Axis
    start: float  # these two are stretched
    stop: float

    @staticmethod
    def around(axis: Axis, values: HostArray) -> Scale:
        """The axis's limits, or else a little more than the range of `values`."""
        stretched = _stretched(axis, values) if len(values) else np.zeros(1)
        margin = _MARGIN * (np.ptp(stretched) or abs(stretched[0]) or 1)
        found = stretched.min() - margin, stretched.max() + margin
        start, stop = (
            end if limit is None else _stretched(axis, limit)
            for limit, end in zip(axis.limits, found, strict=True)
        )
        return Scale(axis, float(start), float(stop))

    def shares(self, values: Any) -> HostArray:
        """The positions of values, from 0 at the axis's start to 1 at its end."""
        return (_stretched(self.axis, values) - self.start) / (self.stop - self.start)

    def ticks(self) -> dict[float, str]:
        if self.axis.ticks is not None:
            return self.axis.ticks
        low, high = sorted((self.start, self.stop))
        if self.axis.scale == "linear":
            values = _round_numbers(low, high, self.axis.is_whole)
        else:
            powers = _round_numbers(low, high, is_whole=True)
            symmetric = np.sign(powers) * LINEAR_WITHIN * 10 ** (abs(powers) - 1)
            values = 10**powers if self.axis.scale == "log" else symmetric
        return {value: _formatted(value) for value in values.tolist()}


def _stretched(axis: Axis, values: Any) -> HostArray:
    values = np.asarray(values, float)
    if axis.scale == "symlog":
        sizes = abs(values) / LINEAR_WITHIN
        return np.sign(values) * (np.minimum(sizes, 1) + np.log10(np.maximum(sizes, 1)))
    return np.log10(values) if axis.scale == "log" else values


def _round_numbers(low: float, high: float, is_whole: bool) -> HostArray:
    """
    >>> _round_numbers(-3, 47, False).tolist(), _round_numbers(-0.5, 1.5, True).tolist()
    ([0.0, 10.0, 20.0, 30.0, 40.0], [0.0, 1.0])
    """
    least = max((high - low) / _MOST_TICKS, is_whole)
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps >= least)]
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0


def _formatted(value: float) -> str:
    """
    >>> [_formatted(value) for value in (0.1 * 3, -25_000.0, 2e9)]
    ['0.3', '−25,000', '2e9']
    """
    digits, _, power = f"{value:,.6g}".partition("e")
    return (f"{digits}e{int(power)}" if power else digits).replace("-", "−")
