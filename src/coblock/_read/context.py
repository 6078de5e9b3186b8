"""The state that all readers of one call share: its options, its limits, and its notes."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from coblock._backends import HostBackend, host_backend
from coblock._base.messages import counted, in_bytes, listed
from coblock._base.resources import usable_bytes
from coblock._base.types import UNTITLED, Pair
from coblock._read.options import ROLES, Options, flag

_OF_TABLES = "every", "day_first", "format", "header", "delimiter", "decimal", "encoding", "sheet"
_OF_SOME_FORMATS = *ROLES, *_OF_TABLES, "variable", "layer_axis"
_OF_FRAMES = (
    *ROLES, "directed", "undirected", "binary", "count_repeats", "signed", "every", "day_first",
    "drop_missing",
)  # fmt: skip
MERGED_NAMES = "Merged {} of a name within a matrix."
_MOST_INFLATED = 2000  # cells for each one that is stored; deflate reaches 1,032
_BYTES_A_NAME = 200  # at the peak of reading


class ReadError(ValueError):
    """A fault of an input that coblock has already put into words, unlike another library's."""


@dataclass
class ReadContext:
    options: Options
    host: HostBackend = field(default_factory=lambda: host_backend("auto"))
    titles: Pair[str] = UNTITLED
    columns: dict[str, list[str]] = field(default_factory=dict)  # the first table's, by role
    head: tuple[object, bytes] = None, b""  # the file that was last looked at, and its first bytes
    _remarks: dict[str, dict[str, str]] = field(default_factory=dict)
    _counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _unpacked: int = 0
    _heeded: set[str] = field(default_factory=set)

    def heed(self, *options: str) -> None:
        """Record that a reader has used some options. The user is told of those that none used."""
        self._heeded.update(options)

    def unheeded(self) -> list[str]:
        given = (name for name in _OF_SOME_FORMATS if getattr(self.options, name) is not None)
        return [name for name in given if name not in self._heeded]

    def remark(self, source: str, text: str) -> None:
        """Add a note about one input. Inputs with the same note share one line."""
        names = self._remarks.setdefault(text, {})
        names[source] = PurePath(source).name or source

    def count(self, template: str, noun: str, count: int = 1) -> None:
        """Add to a total for all inputs, as in ("Skipped {}.", "blank line")."""
        if count:
            self._counts[template, noun] += count

    @property
    def table_options(self) -> dict[str, Any]:
        """The options that read a frame as the first table was read; none without such a table."""
        given = {name: getattr(self.options, name) for name in _OF_FRAMES}
        changed = {name: x for name, x in given.items() if x is not getattr(Options, name)}
        named = {role: names if names[1:] else names[0] for role, names in self.columns.items()}
        return named and changed | named

    @property
    def notes(self) -> tuple[str, ...]:
        remarks = [f"{listed([*of.values()], 3)}: {text}" for text, of in self._remarks.items()]
        totals = [text.format(counted(n, noun)) for (text, noun), n in self._counts.items()]
        idle = [f"--{x.replace('_', '-')} does not apply to this input." for x in self.unheeded()]
        return (*remarks, *totals, *idle)

    def unpack(self, source: str, n_bytes: int) -> None:
        """Account for bytes that come out of a compressed input."""
        self.check_bytes(source, self._unpacked + n_bytes)
        self._unpacked += n_bytes

    def check_bytes(self, source: str, n_bytes: int) -> None:
        if n_bytes > self.options.max_bytes:
            raise ReadError(
                f"{source} unpacks to more than the limit of {in_bytes(self.options.max_bytes)}. "
                f"If that is expected, raise it with {flag('max_bytes')}."
            )

    def check_stored(self, source: str, n_declared: int, n_stored: int, way_out: str) -> None:
        """Refuse a table of cells that is nearly all absent, as reading would fill it in."""
        if n_declared > 2**22 + _MOST_INFLATED * n_stored:
            raise ReadError(f"{source} spans {n_declared:,} cells, nearly all empty. {way_out}")

    def check_nodes(self, source: str, *counts: int) -> None:
        if max(counts) > self.options.max_nodes:
            raise ReadError(
                f"{source} has {max(counts):,} nodes or layers along one axis, more than the limit "
                f"of {self.options.max_nodes:,}. If that is expected, raise it with "
                f"{flag('max_nodes')}."
            )

    def check_declared(self, source: str, *counts: int) -> None:
        """Check the counts in a header against the limits and the free memory."""
        self.check_nodes(source, *counts)
        needed = _BYTES_A_NAME * sum(counts)
        if needed > 10**8 and needed > (free := usable_bytes()):
            raise ReadError(
                f"{source} declares {' x '.join(f'{count:,}' for count in counts)} nodes and "
                f"layers. Memory would run out: their names take about {in_bytes(needed)}, and "
                f"{in_bytes(free)} are free. Check those sizes, or list just the edges in a table."
            )
