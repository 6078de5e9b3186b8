import pytest

from coblock._backends.native import library
from coblock._backends.native.backend import NativeBackend


def pytest_generate_tests(metafunc):
    if "native" in metafunc.fixturenames:
        levels = library.usable_levels()
        metafunc.parametrize("native", levels, indirect=True, ids=[x.name for x in levels])


@pytest.fixture
def native(request):
    """The back end on each library that this processor can run."""
    return NativeBackend(library.Kernels(request.param))
