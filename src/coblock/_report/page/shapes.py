"""SVG paths for lines and markers, and PNG images for heat maps."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from coblock._base.types import HostArray

DASHES = {"solid": None, "dashed": "5 2.5", "dotted": "1 2"}

_CORNERS = {  # within a circle of about radius 1
    "^": [(0, -1), (1, 1), (-1, 1)],
    "v": [(0, 1), (-1, -1), (1, -1)],
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "D": [(0, -1.3), (1.3, 0), (0, 1.3), (-1.3, 0)],
    "P": np.divide(
        [(-1, -3), (1, -3), (1, -1), (3, -1), (3, 1), (1, 1),
         (1, 3), (-1, 3), (-1, 1), (-3, 1), (-3, -1), (-1, -1)],
        3,
    ),
}  # fmt: skip


def outline(corners: HostArray) -> str:
    """A line through (n, 2) corners, or several through (n_lines, n, 2).

    >>> outline(np.array([[0, 0], [1.26, 2]]))
    'M0.0 0.0 1.3 2.0'
    """
    lines = corners.reshape(-1, corners.shape[-2] * 2).tolist()
    return "".join("M" + " ".join(map("{:.1f}".format, line)) for line in lines)


def marker_path(marker: str, area: float, places: HostArray) -> str:
    """A marker at each place. As in matplotlib, `area` is that of the square around it."""
    r = round(area**0.5 / 2, 1)
    if marker == "o":
        start = np.array([-r, 0])
        shape = f"a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0z"
    else:
        corners = r * np.array(_CORNERS[marker])
        start = corners[0]
        shape = "l" + outline(np.diff(corners, axis=0))[1:] + "z"
    return "".join(f"M{x:.1f} {y:.1f}{shape}" for x, y in (places + start).tolist())


def shaded(shares: HostArray, colours: Sequence[str]) -> str:
    """Encode a matrix of numbers from 0 to 1 as the data URL of a PNG, with one pixel per cell."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    along = np.linspace(0, len(stops) - 1, 256)
    palette = np.column_stack([np.interp(along, range(len(stops)), channel) for channel in stops.T])
    image = Image.fromarray((shares * 255).round().astype(np.uint8))
    image.putpalette(palette.round().astype(np.uint8).tobytes())
    image.save(png := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
