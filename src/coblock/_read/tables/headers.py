"""Deciding whether a first line of unknown words is a header, or a row like the rest."""

import math
import re
from collections.abc import Sequence

from coblock._read.tables.fields import Field
from coblock._read.tables.notation import is_missing, is_number
from coblock._read.tables.roles_by_name import is_usual_name, simplified
from coblock._read.tables.times import is_date

_HEADINGS = re.compile(
    r"(id|name|node|vertex|species|plant|animal|pollinator|host|parasite|site|gene|cell|author|paper"
    r"|person|actor|group|word|document|tag|origin|destination|date|time|who|what)s?(id|name)?[12ab]?"
)
_MANY = 20  # ids of one shape, beside which another shape stands out


def is_header_by_evidence(first: Sequence[str], fields: Sequence[Field]) -> bool | None:
    """Compare a first line with the `fields` of the others. Return None if it could be either."""
    cells = zip(first, fields, strict=False)
    pairs = [(cell, field) for cell, field in cells if field.counts and not is_missing(cell)]
    if not pairs:
        return False if any(map(is_number, first)) else None
    if any(_is_word(cell) and (f.is_numeric or f.is_date) for cell, f in pairs):
        return True
    if not first[0] and fields[0].is_whole and fields[0].is_distinct:
        return True  # above an index
    if list(first) == list(map(str, range(len(first)))) and any(f.is_text for f in fields):
        return True  # pandas' default
    if not all(_is_word(cell) for cell, _ in pairs):
        return False
    if any(cell in f.counts for cell, _ in pairs for f in fields):
        return False
    numbered = [(cell, set(map(pattern, f.counts))) for cell, f in pairs]
    if any("0" in pattern(cell) and pattern(cell) in seen for cell, seen in numbered):
        return False
    if any(is_usual_name(cell) or _HEADINGS.fullmatch(simplified(cell)) for cell in first):
        return True
    if any("0" not in pattern(cell) and all("0" in s for s in seen) for cell, seen in numbered):
        return True
    return _by_looks(pairs)


def _by_looks(pairs: Sequence[tuple[str, Field]]) -> bool | None:
    shapes = [(_shape(cell), set(map(_shape, f.counts)), f.variety) for cell, f in pairs]
    if any(shape not in seen and len(seen) == 1 and n >= _MANY for shape, seen, n in shapes):
        return True
    # Headings are written in one style, and each column's ids in their own.
    if len({top for top, _, _ in shapes}) > 1 and all(top in seen for top, seen, _ in shapes):
        return False
    # The chance that a row has only ids which never come again.
    once = ((sum(n == 1 for n in f.counts.values()) + 1) / (f.counts.total() + 1) for _, f in pairs)
    return True if math.prod(once) < 0.002 else None


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_date(cell)


def pattern(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _shape(cell: str) -> str:
    kinds = "".join("A" if c.isupper() else "a" if c.isalpha() else c for c in pattern(cell[:80]))
    return re.sub(r"(.)\1+", r"\1", kinds)
