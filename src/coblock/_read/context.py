"""What all readers of one call share: its options and limits, and the notes that they leave."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath

from coblock._backends import host_backend
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.memory import usable_bytes
from coblock._base.messages import counted, in_bytes, listed
from coblock._base.types import UNTITLED, Pair
from coblock._read.options import ROLES, Options, flag

_OF_SOME_FORMATS = (
    *ROLES,
    "every",
    "day_first",
    "format",
    "header",
    "delimiter",
    "decimal",
    "encoding",
    "sheet",
    "variable",
    "layer_axis",
)
_BYTES_A_NAME = 200  # at the peak of reading


@dataclass
class Reading:
    options: Options
    host: NumpyBackend = field(default_factory=lambda: host_backend("auto"))
    is_trial: bool = False  # of advice, on the head of an input
    titles: Pair[str] = UNTITLED
    _remarks: dict[str, dict[str, str]] = field(default_factory=dict)
    _counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _unpacked: int = 0
    _heeded: set[str] = field(default_factory=set)

    def heed(self, *options: str) -> None:
        """Say that some options have had their say. The user is told of those that never do."""
        self._heeded.update(options)

    def unheeded(self) -> list[str]:
        given = (name for name in _OF_SOME_FORMATS if getattr(self.options, name) is not None)
        return [name for name in given if name not in self._heeded]

    def remark(self, source: str, text: str) -> None:
        """Say something of one input. Inputs of which the same is said share a note."""
        names = self._remarks.setdefault(text, {})
        names[source] = PurePath(source).name or source

    def count(self, template: str, noun: str, count: int = 1) -> None:
        """Add to a total for all inputs, as in ("Skipped {}.", "blank line")."""
        if count:
            self._counts[template, noun] += count

    @property
    def notes(self) -> tuple[str, ...]:
        remarks = [
            f"{listed([*names.values()], 3)}: {text}" for text, names in self._remarks.items()
        ]
        totals = [text.format(counted(n, noun)) for (text, noun), n in self._counts.items()]
        idle = [
            f"--{name.replace('_', '-')} does not apply to this input." for name in self.unheeded()
        ]
        return (*remarks, *totals, *idle)

    def unpack(self, source: str, n_bytes: int) -> None:
        """Account for bytes that come out of a compressed input."""
        self.check_bytes(source, self._unpacked + n_bytes)
        self._unpacked += n_bytes

    def check_bytes(self, source: str, n_bytes: int) -> None:
        if n_bytes > self.options.max_bytes:
            raise ValueError(
                f"{source} unpacks to more than the limit of {in_bytes(self.options.max_bytes)}. "
                f"If that is expected, raise it with {flag('max_bytes')}."
            )

    def check_nodes(self, source: str, *counts: int) -> None:
        if max(counts) > self.options.max_nodes:
            raise ValueError(
                f"{source} has {max(counts):,} nodes or layers along one axis, more than the limit "
                f"of {self.options.max_nodes:,}. If that is expected, raise it with "
                f"{flag('max_nodes')}."
            )

    def check_declared(self, source: str, *counts: int) -> None:
        """Nodes and layers that a header merely declares take memory like any others."""
        self.check_nodes(source, *counts)
        needed = _BYTES_A_NAME * sum(counts)
        if needed > 10**8 and needed > (free := usable_bytes()):
            raise ValueError(
                f"{source} declares {' x '.join(f'{count:,}' for count in counts)} nodes and "
                f"layers. Memory would run out: their names take about {in_bytes(needed)}, and "
                f"{in_bytes(free)} are free. Check those sizes, or list just the edges in a table."
            )
