"""Weights as people write them: with decimal commas, and with thousands separators."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import HostArray
from coblock._read.options import AS_NO_EDGE, SIGNED, Options, flag

_SPACING = r"[ '’\u00a0\u202f]"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}(({_SPACING}|[{other}])\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """True if a cell is empty, or holds a usual mark for a missing number."""
    return text.upper() in ("", "NA", "N/A", "#N/A", "NAN", "<NA>", "NULL", "NONE", "\\N")


def is_number(text: str) -> bool:
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def _values(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that it can have."""
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


@dataclass(frozen=True)
class Notation:
    decimal: str | None  # None while nothing has shown it
    trusts_point: bool  # whether 1.234 alone is taken for a fraction
    is_signed: bool = False
    no_number: str = "Write 0 for no edge."  # the way out, for a cell that holds none

    @classmethod
    def of(cls, samples: Iterable[str], options: Options, delimiter: str) -> "Notation":
        """The notation that the user gave, or else the one that the samples show."""
        if (decimal := options.decimal) is None:
            marked = (_values(text) for text in samples if not text.isdecimal())
            shown = {next(iter(values)) for values in marked if len(values) == 1}
            decimal = shown.pop() if len(shown) == 1 else None
        # Semicolons come from the countries where a point sets thousands apart.
        return cls(decimal, trusts_point=delimiter != ";", is_signed=options.signed)

    def weight(self, text: str) -> float:
        """Parse one weight, or raise a ValueError that says why it is none."""
        if text.isascii() and text.isdecimal() and len(text) < 16:
            return float(text)
        if text.lower() in ("true", "false"):
            return float(text.lower() == "true")
        values = _values(text)
        if self.decimal is not None:
            values = {mark: value for mark, value in values.items() if mark == self.decimal}
        elif self.trusts_point and "," not in text and "." in values:
            values = {".": values["."]}
        if len(set(values.values())) > 1:
            raise ValueError(
                f"the weight {text!r} could be {values['.']:g} or {values[',']:g}. "
                f"Name the decimal mark with {flag('decimal')}."
            )
        value = next(iter(values.values()), math.nan)
        if not math.isfinite(value):
            way_out = AS_NO_EDGE if is_missing(text) else self.no_number
            raise ValueError(f"the weight {text[:40]!r} is not a finite number. {way_out}")
        if value < 0 and not self.is_signed:
            raise ValueError(f"the weight {text[:40]!r} is negative. {SIGNED}")
        return value

    def weights(self, column: pa.ChunkedArray) -> HostArray | None:
        """Parse a column of plain weights at once. Return None if some need `weight`'s checks."""
        is_wary = self.decimal == "," or (self.decimal is None and not self.trusts_point)
        if is_wary and pc.any(pc.match_substring(column, ".")).as_py():
            return None
        if self.decimal == ",":
            column = pc.replace_substring(column, ",", ".")
        try:
            values = column.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        return values if (np.isfinite(values) & (self.is_signed | (values >= 0))).all() else None
