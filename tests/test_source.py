"""Rules of docs/architecture.md that the linters do not check."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import pytest

import coblock


def public():
    """Every public function, class and method that coblock defines, by its qualified name."""
    found = {}
    for module in (coblock, coblock.metrics, coblock.plot, coblock.distributed):
        for value in filter(callable, (getattr(module, name) for name in module.__all__)):
            found[value.__qualname__] = value
            for name, member in (
                inspect.getmembers(value, callable) if inspect.isclass(value) else ()
            ):
                if not name.startswith("_") and member.__module__.startswith("coblock."):
                    found[member.__qualname__] = member
    return found


@pytest.mark.parametrize("name", public())
def test_a_public_docstring_has_its_parameters_its_result_and_an_example(name):
    doc, signature = inspect.getdoc(value := public()[name]), inspect.signature(value)
    section = doc.partition("Parameters\n----------\n")[2].partition("\n---")[0]
    lines = [line.partition(" :")[0] for line in section.splitlines()]
    documented = {word.strip("*") for line in lines for word in line.split(", ")}
    assert value is coblock.Network or set(signature.parameters) - {"self"} <= documented
    assert (
        inspect.isclass(value)
        or signature.return_annotation in (None, "None")
        or "Returns\n---" in doc
    )
    assert "Examples\n--------\n" in doc


def test_no_two_classes_share_a_name():
    files = Path(coblock.__file__).parent.rglob("*.py")
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
