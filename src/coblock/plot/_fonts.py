"""Fonts for any script. matplotlib falls back only on those that it is told of."""

from contextlib import suppress
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


def families_for(text: str) -> list[str]:
    """The user's own font families, and installed ones for the letters that those lack."""
    own = FT2Font(font_manager.findfont(font_manager.FontProperties()))
    lacking = (letter for letter in dict.fromkeys(text) if not own.get_char_index(ord(letter)))
    others = filter(None, map(_family_with, filter(str.isprintable, lacking)))
    return list(dict.fromkeys([*matplotlib.rcParams["font.family"], *others]))


@cache
def _family_with(letter: str) -> str | None:
    fonts = (font for font in font_manager.fontManager.ttflist if font.weight in (400, "normal"))
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        with suppress(OSError, RuntimeError):  # it was removed, or cannot be read
            if "Last Resort" not in font.name and FT2Font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None
