import pytest

from docs.demo import load_flights, write_files


@pytest.fixture(autouse=True)
def _with_the_guides_files(request, tmp_path):
    if request.path.name == "guide.md":
        write_files(load_flights(), tmp_path)
