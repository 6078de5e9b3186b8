import pytest

from docs.demo import load_flights, write_files

# Sphinx reads or writes these, and tests/test_docs.py runs the examples.
collect_ignore = ["api", "conf.py", "examples", "gallery"]


@pytest.fixture(autouse=True)
def _with_the_guides_files(request, tmp_path):
    if request.path.name == "guide.md":
        write_files(load_flights(), tmp_path)
