"""Times as people and machines write them, and the periods that they fall in."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import HostArray
from coblock._network.ids import as_text
from coblock._read.options import flag

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = r"(?P<hour>\d\d?)(?:[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)? ?(?P<half>[ap]\.?m\.?)?"
_ZONE = r"(?: ?(?:z|[a-z]{3,4})?(?: ?[-+]\d\d(?::?\d\d)?)?)"
_TIME = rf"(?:(?:t|:|,? +|,? at ){_CLOCK}{_ZONE})?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_FORMS = [
    rf"^{form}$"
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
        rf"(?P<one>\d\d?)[-/.] ?(?P<two>\d\d?)[-/.] ?(?P<year>\d{{4}}){_TIME}",
        rf"(?P<one>\d\d?)[/.](?P<two>\d\d?)[/.](?P<year>\d\d){_TIME}",
        rf"{_WEEKDAY}{_DAY}[-/ ]+{_NAME}[-/, ]+(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_WEEKDAY}{_NAME} +{_DAY},? +(?P<year>\d{{4}}){_TIME}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        rf"{_NAME}[-, ]+(?P<year>\d{{4}})",
    )
]
# These are times only where the user says so.
_NUMBERS = [
    r"^(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:t?(?P<hour>[012]\d)\d{4}z?)?$",
    r"^(?P<year>(?:1[5-9]|2[01])\d\d)$",
]
_EPOCH = r"^\d{8,19}(?:\.\d*)?$"
_UNITS = {"hour": "h", "day": "D", "week": "D", "month": "M", "year": "Y"}
_NEEDS = {"hour": "day", "day": "day", "week": "day", "month": "month", "year": "year"}


def is_date(text: str) -> bool:
    return len(text) < 50 and any(re.match(form, text.lower()) for form in _FORMS)


def is_epoch(text: str) -> bool:
    """True for a Unix time from 1989 to 2039, in seconds or in milli-, micro- or nanoseconds."""
    if not re.match(_EPOCH, text, re.ASCII):
        return False
    return any(6e8 <= float(text) / 1000**power <= 2.2e9 for power in range(4))


class Times(NamedTuple):
    """The parts of each time. A month or day of 0 was not written."""

    texts: pa.Array
    year: HostArray
    month: HostArray
    day: HostArray
    hour: HostArray
    is_unsettled: HostArray  # day and month are the first and second number, and may be swapped
    codes: HostArray  # of each row, among these distinct ones


class Periods:
    """Names the periods of one input's times. No time is converted to another zone."""

    def __init__(self, source: str, every: str, day_first: bool | None) -> None:
        self._source = source
        self._every = every
        self._day_first = day_first
        self._example: str | None = None  # of a date that could be read in either order

    @property
    def is_in_doubt(self) -> bool:
        return self._day_first is None and self._example is not None

    def doubt(self) -> ValueError:
        return ValueError(
            f"{self._source}: in {self._example!r} the day may come first or second, and no date "
            "shows which. Say it with --day-first or --month-first (day_first= in Python)."
        )

    def parsed(self, column: pa.ChunkedArray) -> Times:
        """Read a column, and learn from it which of day and month comes first."""
        encoded = as_text(column).combine_chunks().dictionary_encode()
        times = self._parts(encoded.dictionary, encoded.indices.to_numpy())
        day, month = times.day[times.is_unsettled], times.month[times.is_unsettled]
        if self._day_first is None and max(day.max(initial=0), month.max(initial=0)) > 12:
            self._day_first = bool(day.max() > 12)
        matters = times.is_unsettled & (times.day != times.month)
        if self._every != "year" and matters.any():
            self._example = self._example or times.texts[int(matters.argmax())].as_py()
        return times

    def names(self, times: Times) -> pa.ChunkedArray:
        swaps = times.is_unsettled & (self._day_first is False)
        day = np.where(swaps, times.month, times.day)
        month = np.where(swaps, times.day, times.month)
        months = ((times.year - 1970) * 12 + month.clip(1) - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day.clip(1) - 1)
        is_real = (month <= 12) & (days.astype("M8[M]") == months) & (times.hour < 24)
        self._check(times.texts, is_real, "is not on the calendar. Correct it")
        needed = {"day": day, "month": month, "year": times.year}[_NEEDS[self._every]]
        self._check(times.texts, needed > 0, f"has no {_NEEDS[self._every]}. Use a longer period")
        starts = (days.astype("M8[h]") + times.hour).astype(f"M8[{_UNITS[self._every]}]")
        starts, places = np.unique(starts, return_inverse=True)
        names = pa.array(list(map(self._name, starts)), pa.string())
        return pa.chunked_array([names.take(places[times.codes])])

    def _name(self, start: np.datetime64) -> str:
        if self._every == "week":
            return "{}-W{:02}".format(*date.fromisoformat(str(start)).isocalendar()[:2])
        return str(start).replace("T", " ") + ":00" * (self._every == "hour")

    def _parts(self, texts: pa.Array, codes: HostArray) -> Times:
        parts = np.zeros((4, len(texts)), np.int64)
        is_unsettled, rest = np.zeros(len(texts), bool), np.arange(len(texts))
        plain = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        for form in [*_FORMS[:1], *_NUMBERS, _EPOCH, *_FORMS[1:]]:
            fits = pc.match_substring_regex(plain, form).to_numpy(zero_copy_only=False)
            if fits.any():
                some = plain.filter(fits)
                parts[:, rest[fits]] = _of_epoch(some) if form is _EPOCH else _of_form(some, form)
                is_unsettled[rest[fits]] = "<one>" in form
                plain, rest = plain.filter(~fits), rest[~fits]
        is_known = (parts[0] >= 1000) & (parts[0] <= 9999)
        self._check(texts, is_known, "is no date or time. Write it like 2024-03-31 14:05")
        year, month, day, hour = parts
        return Times(texts, year, month, day, hour, is_unsettled, codes)

    def _check(self, texts: pa.Array, is_good: HostArray, problem: str) -> None:
        if not is_good.all():
            raise ValueError(
                f"{self._source}: the layer {texts[int(is_good.argmin())].as_py()[:60]!r} "
                f"{problem}, or leave out {flag('every', self._every)}."
            )


def _of_epoch(texts: pa.Array) -> list[HostArray]:
    """The UTC year, month, day and hour. The unit is the one that gives a year before 5000."""
    values = texts.cast(pa.float64()).to_numpy()
    for _ in range(3):
        values = np.where(values > 1e11, values / 1000, values)
    hours = (values // 3600).astype(np.int64).astype("M8[h]")
    days, months = hours.astype("M8[D]"), hours.astype("M8[M]")
    years, month = np.divmod(months.astype(np.int64), 12)
    return [years + 1970, month + 1, (days - months).astype(int) + 1, (hours - days).astype(int)]


def _of_form(texts: pa.Array, form: str) -> list[HostArray]:
    found = pc.extract_regex(texts, form)

    def number(*names: str) -> HostArray:
        for name in names:
            with suppress(KeyError):
                return pc.utf8_lpad(found.field(name), 1, "0").cast(pa.int64()).to_numpy()
        return np.zeros(len(texts), np.int64)

    year, month, hour = number("year"), number("month", "two"), number("hour")
    year = np.where(year < 100, 1969 + (year - 69) % 100, year)
    if "<name>" in form:
        month = pc.index_in(found.field("name"), pa.array(_MONTHS, texts.type)).to_numpy() + 1
    if "<half>" in form:
        is_am, is_pm = (
            pc.starts_with(found.field("half"), half).to_numpy(zero_copy_only=False)
            for half in "ap"
        )
        hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    return [year, month, number("day", "one"), hour]
