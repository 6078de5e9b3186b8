"""The report's pictures, beside matplotlib's arithmetic."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

from coblock._charts.chart import LIFT, Axis, Chart, Heatmap, Line, Shading
from coblock._report.page.svg import as_svg
from coblock.plot._drawing import draw


def parsed(chart):
    return ElementTree.fromstring(as_svg(chart, "a <picture>").text)


@pytest.mark.parametrize("x", [Axis(), Axis(scale="log"), Axis(limits=(900, 0))])
def test_a_line_runs_where_matplotlib_draws_it(x):
    xy = np.column_stack([[1, 20, 300, 800], [-4, 2.5, 0, 7]])
    chart = Chart("", x, Axis(), [Line(xy, "red")])
    root = parsed(chart)
    frame = {name: float(root.find("rect").get(name)) for name in ("x", "y", "width", "height")}
    drawn = np.array(root.find("path[@stroke='red']").get("d")[1:].split(), float).reshape(-1, 2)
    shares = (drawn - (frame["x"], frame["y"])) / (frame["width"], frame["height"])
    ax = draw(chart, Figure().subplots())
    ax.autoscale_view()
    expected = ax.transAxes.inverted().transform(ax.transData.transform(xy))
    assert_allclose(shares * (1, -1) + (0, 1), expected, atol=1e-3)


@pytest.mark.parametrize("power", [0, 0.6, 1])
def test_cells_have_matplotlibs_colours(power):
    values = np.random.default_rng(0).uniform(0.2, 9, (5, 7))
    heatmap = Heatmap(values, Shading(LIFT, 0.5, 8, power), Axis())
    chart = Chart("", Axis(limits=(0, 7)), Axis(limits=(5, 0)), [heatmap])
    png = base64.b64decode(parsed(chart).find("image").get("href").partition(",")[2])
    expected = draw(chart, Figure().subplots()).images[0].to_rgba(values, bytes=True)
    found = np.array(Image.open(io.BytesIO(png)).convert("RGBA"), float)
    assert_allclose(found, expected, atol=4)


def test_names_stay_text():
    title = '</text><script>"雪"&'
    text = as_svg(Chart(title), title).text
    assert not re.search("<script", text)
    assert title in ElementTree.fromstring(text).itertext()
