import os
import subprocess

import psutil
import pytest

from bench.measure import Bench
from bench.release import Release
from coblock._backends import get_backend

collect_ignore = ["gpu"]  # it imports CuPy


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the cases that take minutes")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(items=[item for item in items if "full" in item.keywords])
        items[:] = [item for item in items if "full" not in item.keywords]


def pytest_benchmark_update_machine_info(config, machine_info):
    cpu = machine_info["cpu"]
    machine_info.update(node="", release="", memory=psutil.virtual_memory().total)
    machine_info["cpu"] = {"brand_raw": cpu.get("brand_raw"), "count": os.cpu_count()}
    try:
        machine_info["gpu"] = get_backend("cupy").details()[0]
    except RuntimeError:
        machine_info["gpu"] = None


@pytest.fixture(params=["numpy", "native", "cupy"])
def backend(request):
    """Each back end that is really here. The tests' emulator is never timed."""
    try:
        backend = get_backend(request.param)
    except RuntimeError as error:
        pytest.skip(str(error))
    with backend.active():
        yield backend


@pytest.fixture
def bench(benchmark, request):
    benchmark.group = request.node.originalname.removeprefix("test_")
    return Bench(benchmark)


@pytest.fixture(scope="session")
def release():
    try:
        found = Release()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the earlier release is taken from git, which does not have it here")
    yield found
    found.close()
