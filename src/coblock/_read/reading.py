"""One act of reading: its limits, and what it has to report."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath

from coblock._backends import host_backend
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.messages import counted, in_bytes, listed
from coblock._read.options import Options, flag


@dataclass
class Reading:
    options: Options
    host: NumpyBackend = field(default_factory=lambda: host_backend("auto"))
    _remarks: dict[str, dict[str, str]] = field(default_factory=dict)
    _counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _unpacked: int = 0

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
        return (*remarks, *totals)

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
