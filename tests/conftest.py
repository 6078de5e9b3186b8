import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from coblock._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    """The name of each back end in turn."""
    return request.param


@pytest.fixture(params=["numpy", "numba"])
def cpu_backend(request):
    return request.param


@pytest.fixture
def data():
    """The folder of real data sets."""
    if not (folder := os.environ.get("COBLOCK_DATA")):
        pytest.skip("COBLOCK_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `coblock` in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, input=None, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)
        assert bool(result.exit_code) == fails, result.output
        return result

    return run
