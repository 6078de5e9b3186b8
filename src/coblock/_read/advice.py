"""Refusing an ambiguous input, with the flags of the few readings that there is reason for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from coblock._base.messages import for_shell
from coblock._read.context import ReadError

MOST_OFFERS = 3


class Offer(NamedTuple):
    options: dict[str, Any]  # of `read`
    preview: str  # of what they give


class UnclearError(ReadError):
    """An ambiguous input. The offers come from what has been parsed, and are not tried."""

    def __init__(self, doubt: str, offers: Iterable[Offer] = (), remark: str = "") -> None:
        previews = {as_flags(options): preview for options, preview in offers}
        lines = [f"  {flags}\n      {shown}" for flags, shown in previews.items()][:MOST_OFFERS]
        asked = " Add the flags of the right reading:" * bool(lines)
        super().__init__("\n".join(filter(None, [doubt + asked, *lines, remark])))
        self.doubt = doubt


def as_flags(options: dict[str, Any]) -> str:
    """
    >>> as_flags({"row": "bee", "weight": [3, 4], "layer": "", "header": False, "signed": True})
    '--row bee --weight 3 --weight 4 --layer= --no-header --signed'
    """
    flags = []
    for name, given in options.items():
        name = name.replace("_", "-")
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, bool):
                flags.append(f"--{name}" if value else f"--no-{name}")
            else:  # PowerShell would drop an empty argument
                flags.append(f"--{name} {for_shell(str(value))}" if value != "" else f"--{name}=")
    return " ".join(flags)
