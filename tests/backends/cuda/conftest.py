import pytest

from coblock._backends.cuda import bands
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.native.backend import NativeBackend

# These import CuPy, which may be missing, so only fixtures may load them.
collect_ignore = ["devices.py", "device_array.py", "stand_in.py"]


@pytest.fixture(params=["thick", "thin"])
def layers_are(request, monkeypatch):
    """Small layers are taken for thick ones, or for thin ones in several bands."""
    monkeypatch.setattr(bands, "THICK", 1 if request.param == "thick" else 10**9)
    monkeypatch.setattr(bands, "BAND_EDGES", 2**15)
    return request.param


@pytest.fixture
def quick(request):
    """Whole fits run without the emulator's checks, which the smaller tests make."""
    if not request.config.getoption("--gpu"):
        request.getfixturevalue("emulated").mode = "plain"


@pytest.fixture
def prepared(monkeypatch):
    """The numbers of edges that have been turned round, by any back end."""
    counts = []
    for owner in (CudaBackend, NativeBackend):

        def counted(backend, groups, transpose=owner.transpose):
            counts.append(groups.n_edges)
            return transpose(backend, groups)

        monkeypatch.setattr(owner, "transpose", counted)
    return counts
