"""The back ends by name. Each registers itself when its package is imported."""

import re
from collections.abc import Callable
from typing import NamedTuple

from coblock._backends.protocol import Backend


class Opener(NamedTuple):
    open: Callable[[int | None], Backend]  # takes a device; a RuntimeError says why it cannot run
    has_devices: bool


OPENERS: dict[str, Opener] = {}


def register(
    name: str, open: Callable[[int | None], Backend], *, has_devices: bool = False
) -> None:
    """Make `backend=name` known. If it `has_devices`, "name:1" is known too."""
    OPENERS[name] = Opener(open, has_devices)


def parse_backend(name: str) -> tuple[str, int | None]:
    """Split a name such as "cupy:1" into its back end and its device, or refuse it."""
    if isinstance(name, str) and (match := re.fullmatch(r"(\w+)(?::([0-9]+))?", name)):
        kind, device = match.groups()
        if name in ("auto", "numba", *OPENERS) or (kind in OPENERS and OPENERS[kind].has_devices):
            return kind, None if device is None else int(device)
    known = ", ".join(map(repr, ["auto", *OPENERS]))
    raise ValueError(f"backend must be {known} or a device such as 'cupy:1', but got {name!r}.")
