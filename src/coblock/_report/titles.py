"""A community's title: its strongest markers in words."""

from coblock._base.messages import shortened
from coblock._report.markers import LAYER, NEIGHBOUR, Marker

_MOST_WORDS, _LONGEST_WORD = 3, 40
_LEAST_STRENGTH = 1 / 4  # of the strongest marker's, for another to join it in a short title
_ANSWERS = "true", "false", "yes", "none", "other", "low", "medium", "high"


def titles_of_markers(markers: list[Marker]) -> tuple[str, str]:
    """A short title, and a full one in case another community has the same short one.

    Bare ids come last, unless there is nothing else but layers.
    """
    ranked = sorted(markers, key=lambda marker: -marker.strength)
    telling = [x for x in ranked if x.kind != NEIGHBOUR or _has_letters(x.value)]
    if all(marker.kind == LAYER for marker in telling):
        telling = ranked
    strong = [x for x in telling if x.strength >= _LEAST_STRENGTH * telling[0].strength]
    return _in_words(strong), _in_words(telling + ranked)


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _in_words(markers: list[Marker]) -> str:
    """List the first markers. A value such as "3 to 5" or "yes" needs the name of its attribute."""
    parts = dict[str, list[str]]()
    distinct = {(marker.attribute, marker.value): marker for marker in markers}
    for kind, attribute, value, *_ in [*distinct.values()][:_MOST_WORDS]:
        is_word = _has_letters(value.replace(" to ", "")) and (
            kind == NEIGHBOUR or (len(value) > 2 and value.casefold() not in _ANSWERS)
        )
        prefix = f"{attribute} " if _has_letters(attribute) else f"attribute {attribute}: "
        parts.setdefault("" if is_word else prefix, []).append(shortened(value, _LONGEST_WORD))
    return "; ".join(prefix + ", ".join(values) for prefix, values in parts.items())
