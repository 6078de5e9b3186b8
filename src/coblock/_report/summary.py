"""What an estimator's `summary` returns: a fit in sentences, in frames and as a page."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from coblock._base.atomic import publish, staging
from coblock._base.messages import counted
from coblock._report.findings import Findings
from coblock._report.levels import MOST_SHOWN
from coblock._report.methods import methods
from coblock._report.page.render import notebook_view, report
from coblock._report.wording import communities_in_words


class Summary:
    """The description of a fit that `summary` returns.

    Printing it gives the verdict and a line for each community, and a notebook adds a picture. In
    the frames, `side` is "row" or "column", as in `to_frame`. If every node has the same community
    on both sides, they list only the rows.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @cached_property
    def communities(self) -> Any:
        """A pandas DataFrame with a line for each community.

        Its columns are `side`, `community`, `name` (its strongest markers, or the word that it has
        among known labels), `size`, `weight_share`, `stability` (as in `check`) and `members` (a
        list of the most typical ones).
        """
        found = self._findings
        lines = [
            (
                side.singular,
                number,
                card.title,
                card.size,
                card.weight_share,
                found.stability(side, number),
                card.members,
            )
            for side in found.sides
            for number, card in found.cards(side).items()
        ]
        return _frame(lines, "side community name size weight_share stability members")

    @cached_property
    def markers(self) -> Any:
        """A pandas DataFrame of what each community favours, with the strongest of each kind first.

        Its columns are `side`, `community`, `kind`, `attribute`, `marker`, `share` and `lift`. A
        marker's `kind` is "neighbour" (a node of the other side), "neighbour attribute",
        "attribute" (of the community's own members) or "layer". A community has up to 20 of each
        kind. `attribute` says what the marker is a value of. `share` is of the community's weight,
        or for "attribute" of its members, and counts only nodes whose value is known. `lift` is
        that share over the same share for the whole side.
        """
        lines = [
            (side.singular, number, x.kind, x.attribute, x.value, x.share, x.lift)
            for side in self._findings.sides
            for number, card in self._findings.cards(side).items()
            for x in card.markers
        ]
        return _frame(lines, "side community kind attribute marker share lift")

    @cached_property
    def changes(self) -> Any:
        """A pandas DataFrame of what a warm start made of the communities; None without one.

        It has a line for each community, and for each that ended. Its columns are `side`,
        `community`, `change`, `earlier`, `size_before`, `size`, `came` and `went`. `change` is
        "grew" or "shrank" (by over a tenth), "steady", "split", "merged", "appeared" or "ended".
        `earlier` lists the communities that it stems from, and `size_before` is their size. `came`
        and `went` list the nodes that moved in from another community, or out to one. A side whose
        nodes are all new has no lines.
        """
        if not (changes := self._findings.changes):
            return None
        lines = [
            (side.singular, *change[:-2], *(names[nodes].tolist() for nodes in change[-2:]))
            for side, found in changes.items()
            for names in [self._findings.fit.on(side).names]
            for change in found
        ]
        return _frame(lines, "side community change earlier size_before size came went")

    @cached_property
    def methods(self) -> str:
        """A paragraph for a paper, with the settings, the check, versions and references."""
        return methods(self._findings.network, self._findings.fit, self._findings.check)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report, one page that needs no connection. It replaces a file of that name.

        Parameters
        ----------
        path : str or path
        """
        if (target := Path(path)).is_dir():
            raise IsADirectoryError(f"{target} is a folder. Name a file, such as report.html.")
        page = report(self._findings)
        with staging(target) as staged:
            (staged / target.name).write_text(page, "utf-8", errors="replace", newline="")
            publish(staged / target.name, target)

    def __repr__(self) -> str:
        found = self._findings
        lines = [found.quality["verdict"], *(f"Warning: {text}" for text in found.warnings)]
        for side in (side for side in found.sides if found.fit.on(side).n_found > 1):
            cards = list(found.cards(side).items())
            lines += ["", f"{communities_in_words(found.network, found.fit, side)}:"]
            lines += [
                f"{number:>4}  {_printable(card.title)} ({counted(card.size, 'member')})"
                for number, card in cards[:MOST_SHOWN]
            ]
            lines += [f"  and {len(cards) - MOST_SHOWN:,} more"] * (len(cards) > MOST_SHOWN)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return notebook_view(self._findings)


def _frame(lines: list[tuple[Any, ...]], columns: str) -> Any:
    import pandas  # the command does without it

    return pandas.DataFrame(lines, columns=columns.split())


def _printable(text: str) -> str:
    """A terminal would obey control characters in a name."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
