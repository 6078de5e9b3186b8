"""Refusing an ambiguous input, with the flags of each interpretation that can be read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from coblock._base.messages import for_shell
from coblock._read.context import ReadContext, ReadError
from coblock._read.pieces import Piece

_MOST_OFFERS, _MOST_TRIED = 12, 24
# What a reading may need as well, if it fails as it is.
_REMEDIES = {"drop_missing": True}, {"signed": True}, {"decimal": "."}, {"decimal": ","}

Attempt = Callable[[ReadContext], Iterable[Piece]]


class Offer(NamedTuple):
    options: dict[str, Any]  # of `read`
    preview: str  # of what they give


class UnclearError(ReadError):
    """An ambiguous input. `refusal` adds the offers that work to its message, and then `remark`."""

    def __init__(self, doubt: str, offers: Iterable[Offer], remark: str = "") -> None:
        super().__init__(doubt)
        self.offers, self.remark = offers, remark


def as_flags(options: dict[str, Any]) -> str:
    """
    >>> as_flags({"row": "bee", "weight": [3, 4], "layer": "", "header": False, "signed": True})
    '--row bee --weight 3 --weight 4 --layer "" --no-header --signed'
    """
    flags = []
    for name, given in options.items():
        name = name.replace("_", "-")
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, bool):
                flags.append(f"--{name}" if value else f"--no-{name}")
            else:
                flags.append(f"--{name} " + (for_shell(str(value)) if value != "" else '""'))
    return " ".join(flags)


def refusal(
    unclear: UnclearError, attempt: Attempt, context: ReadContext, *, is_alone: bool
) -> ValueError:
    """Build the error with the offers that work.

    `attempt` tries an offer on the inputs' first rows.
    """
    previews: dict[str, str] = {}
    errors: list[ValueError] = []

    def works(options: dict[str, Any]) -> bool:
        try:
            trial = ReadContext(replace(context.options, **options), context.host, is_trial=True)
            return sum(len(piece.rows) for piece in attempt(trial)) > 0
        except ValueError as error:
            errors.append(error)
            return False

    for options, preview in islice(unclear.offers, _MOST_TRIED):
        mended: Sequence[dict[str, Any]] = [options | remedy for remedy in _REMEDIES]
        for working in [options] if works(options) else filter(works, mended):
            previews.setdefault(as_flags(working), preview)
    lines = [str(unclear)]
    if previews:
        lines[0] += " Add the flags of the right reading:"
        lines += [f"  {flags}\n      {shown}" for flags, shown in previews.items()][:_MOST_OFFERS]
    elif is_alone and (
        causes := [error for error in errors if not isinstance(error, UnclearError)]
    ):
        lines.append(f"The likeliest reading fails too. {causes[0]}")
    if not is_alone:
        lines.append("Flags hold for all inputs. If this one is no layer, name just the others.")
    return ValueError("\n".join(filter(None, [*lines, unclear.remark])))
