"""The manual stays true. Its Python examples run as doctests, and its commands run here."""

import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
from matplotlib import pyplot

import coblock
from docs.demo import load_flights, write_files

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_run_and_links_lead_somewhere(page, command):
    text = page.read_text("utf-8")
    if page.name == "guide.md":
        write_files(load_flights(), Path())
    for line in re.findall(r"^\$ coblock (.*)", text, re.MULTILINE):
        command(*shlex.split(line, comments=True))
    links = re.findall(r"\]\(([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_all_that_is_public():
    listed = re.findall(r"^   (\w[\w.]*)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    modules = coblock, coblock.metrics, coblock.plot, coblock.distributed
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert {f"coblock.{name}" for name in listed} == names - {"coblock.metrics"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {coblock.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.fixture
def example(monkeypatch):
    """Runs an example, which must draw something, and gives its variables."""
    matplotlib.use("Agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield lambda name: SimpleNamespace(**runpy.run_path(ROOT / f"docs/examples/plot_{name}.py"))
    assert pyplot.get_fignums()
    pyplot.close("all")


def test_the_example_of_back_ends(example):
    found = example("1_back_ends")
    assert coblock.metrics.hamming_error(found.columns, found.model.column_labels_) < 0.05


def test_the_example_of_segments(example):
    found = example("2_segments")
    names = found.summary.communities.query("side == 'row'")["name"]
    assert sorted(name.split(",")[0] for name in names) == sorted(found.aisles[:4])
    changes = dict(zip(names, found.changes["change"], strict=False))
    assert (changes["baby food"], changes["wine"]) == ("shrank", "grew")
    assert found.changes["change"].iloc[-1] == "appeared"


def test_the_example_of_a_study(example):
    found = example("3_study")
    assert coblock.metrics.ari(found.is_fenced[:, 0], found.model.labels_) == 1
    assert found.model.layer_labels_.tolist() == [0] * 11 + [1] * 9
    assert "go beyond what degrees explain" in str(found.summary)


def test_the_example_of_a_large_run(example):
    assert example("4_parquet").agreement > 0.95
