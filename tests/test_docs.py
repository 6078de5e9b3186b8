"""The manual stays true. Its Python examples run as doctests, and its commands run here."""

import re
import shlex
from pathlib import Path

import pytest

import coblock
from coblock._cli import main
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
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = coblock, coblock.metrics, coblock.plot, coblock.distributed
    names = [name for module in modules for name in module.__all__]
    flags = [
        f
        for c in main.commands.values()
        for p in c.params
        for f in p.opts + p.secondary_opts
        if f.startswith("--")
    ]
    assert [name for name in names + flags if not re.search(rf"(?<![\w-]){name}\b", text)] == []
