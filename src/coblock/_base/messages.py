"""Numbers and lists as they appear in messages."""

import os
import re
import shlex
from collections.abc import Sequence
from typing import Any

from coblock._base.types import HostArray

# Names that already start with apostrophes get one more, so that the change can be undone.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)'*(\s*[-=+@＝＋－＠]|[\t\r])")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1, "edge"), counted(1200, "community", "communities")
    ('1 edge', '1,200 communities')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def in_bytes(count: float) -> str:
    """
    >>> in_bytes(2.5e9), in_bytes(12)
    ('2.5 GB', '12 bytes')
    """
    for power, unit in ((12, "TB"), (9, "GB"), (6, "MB"), (3, "kB")):
        if count >= 10**power:
            return f"{count / 10**power:,.1f} {unit}"
    return f"{count:.0f} bytes"


def listed(items: Sequence[Any] | HostArray, most: int = 12) -> str:
    """
    >>> listed(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    shown = ", ".join(repr(str(item)[:60]) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def for_shell(word: str) -> str:
    """As one word of a command. Windows' command prompt knows only double quotes."""
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:/-]+", word) else '"' + word.replace('"', '\\"') + '"'


def numbered(numbers: list[int], most: int = 8) -> str:
    """
    >>> numbered([0, 3, 4], most=2)
    '0, 3 and 1 more'
    """
    return listed(numbers, most).replace("'", "")


def shortened(name: Any, most: int) -> str:
    """
    >>> shortened("destination", 5), shortened(7, 5)
    ('dest…', '7')
    """
    return text if len(text := str(name)) <= most else text[: most - 1] + "…"


def in_xml(text: str) -> str:
    """Replace the control characters that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def inert(name: str) -> str:
    """
    >>> inert("=1+1"), inert("-5"), original(inert("'=x"))
    ("'=1+1", '-5', "'=x")
    """
    return "'" + name if _FORMULA.match(name) else name


def original(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name[1:]) else name
