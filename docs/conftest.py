import pytest

from docs.demo import load_flights, write_files


@pytest.fixture(autouse=True)
def _in_an_empty_folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    if request.path.name == "guide.md":
        write_files(load_flights(), tmp_path)
