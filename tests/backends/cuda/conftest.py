from collections import Counter

import pytest

from coblock._backends.cuda import bands, holding
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.native.backend import NativeBackend

# It imports CuPy, which may be missing, so only fixtures may load it.
collect_ignore = ["emulation.py"]


@pytest.fixture(params=["thick", "thin"])
def layers_are(request, monkeypatch):
    """Layers are taken for thick ones in one band, or for thin ones in several."""
    monkeypatch.setattr(bands, "SLOTS_A_GROUP", 10**9 if request.param == "thick" else 0)
    if request.param == "thin":
        monkeypatch.setattr(holding, "BAND_EDGES", 2**15)
    return request.param


@pytest.fixture
def prepared(monkeypatch):
    """The numbers of edges that have been transposed, by the name of the back end."""
    counts = Counter()
    for owner in (CudaBackend, NativeBackend):

        def counted(backend, groups, transpose=owner.transpose):
            counts[backend.name] += groups.n_edges
            return transpose(backend, groups)

        monkeypatch.setattr(owner, "transpose", counted)
    return counts
