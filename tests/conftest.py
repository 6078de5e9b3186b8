import gc
import importlib
import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from coblock._backends import get_backend
from coblock._cli import main
from tests.backends.cuda import simulator

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=16,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the cupy tests on a real device")
    parser.addoption("--no-skips", action="store_true", help="fail where a needed tool is missing")
    parser.addoption("--sanitizer", help="for `make test-sanitize`, which loads its runtime")


def pytest_configure(config):
    if name := config.getoption("--sanitizer"):
        importlib.import_module("tests.backends.native.sanitizers").use(name)
    if config.getoption("--gpu"):
        try:
            get_backend("cupy")
        except RuntimeError as error:
            raise pytest.UsageError(str(error)) from None
    else:
        os.environ["CUDA_VISIBLE_DEVICES"] = ""  # so that "auto" means the same everywhere
        if simulator.is_possible() and not name:
            simulator.install()


def pytest_collection_modifyitems(items):
    for item in items:
        parameters = getattr(getattr(item, "callspec", None), "params", {})
        fixtures = set(getattr(item, "fixturenames", ()))
        if parameters.get("backend") == "cupy" or fixtures & {"cuda_tools", "gpu"}:
            item.add_marker("cuda")


@pytest.fixture
def cuda_tools(request):
    """Skips unless what is needed to check the CUDA back end without a device is here."""
    if request.config.getoption("--gpu"):
        pytest.skip("this test is for the simulator")
    if not simulator.is_possible():
        stop = pytest.fail if request.config.getoption("--no-skips") else pytest.skip
        stop("the CUDA checks need x86-64 Linux, g++ and CuPy: `make test-cuda` installs CuPy")


@pytest.fixture
def simulated(cuda_tools):
    """Two simulated devices behind the real CuPy. Only for what a real one cannot show.

    The emulator checks each of coblock's launches too, unless the fixture's `mode` is changed.
    """
    simulator.settings().n_devices = 2
    try:
        get_backend("cupy")
        with importlib.import_module("tests.backends.cuda.emulation").Emulation() as emulation:
            yield emulation
    finally:
        simulator.reset()


class Gpu:
    def __init__(self, cupy):
        self.cupy, self.pool = cupy, cupy.get_default_memory_pool()

    def sparse(self, matrix):
        return getattr(importlib.import_module("cupyx.scipy.sparse"), type(matrix).__name__)(matrix)

    def leave(self, n_bytes):
        """Let only so much more memory be allocated."""
        gc.collect()
        self.pool.free_all_blocks()
        self.pool.set_limit(size=self.pool.used_bytes() + n_bytes)

    def second_device(self):
        if self.cupy.cuda.runtime.getDeviceCount() < 2:
            pytest.skip("there is only one device")
        return self.cupy.cuda.Device(1)


@pytest.fixture
def gpu(request):
    """The real device with --gpu, and otherwise the simulated one."""
    if not request.config.getoption("--gpu"):
        request.getfixturevalue("simulated")
    yield (gpu := Gpu(importlib.import_module("cupy")))
    gpu.pool.set_limit(size=0)


@pytest.fixture(params=["numpy", "native", "cupy"])
def backend(request):
    """The name of each back end in turn. "cupy" is simulated, unless --gpu is given."""
    if request.param == "cupy" and not request.config.getoption("--gpu"):
        request.getfixturevalue("simulated")
    return request.param


@pytest.fixture
def quick(request):
    """Whole fits run without the emulator's checks, which the smaller tests make."""
    if not request.config.getoption("--gpu"):
        request.getfixturevalue("simulated").mode = None


@pytest.fixture(params=["numpy", "native"])
def cpu_backend(request):
    return request.param


@pytest.fixture
def short_cuts(monkeypatch):
    """Every network takes the schedule of a large one: samples, screening and codes."""
    for name in ("_COSTLY_EDGES", "_NODE_EDGES", "_CODED_LAYER_EDGES", "_CACHED_NODES"):
        monkeypatch.setattr(f"coblock._blockmodel.schedule.{name}", 0)


@pytest.fixture
def data():
    """The folder of real data sets."""
    if not (folder := os.environ.get("COBLOCK_DATA")):
        pytest.skip("COBLOCK_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture
def command(tmp_path, tmp_path_factory, monkeypatch):
    """Runs `coblock` in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("temporary")))

    def run(*arguments, input=None, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)
        assert bool(result.exit_code) == fails, result.output
        return result

    return run
