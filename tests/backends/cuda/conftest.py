from collections import Counter

import pytest

from coblock._backends.cuda import bands, counting, holding
from coblock._backends.native.edges import NativeEdges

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
    for name, owner, method in (
        ("cupy", counting, "transposed"),
        ("native", NativeEdges, "transpose"),
    ):
        original = getattr(owner, method)

        def counted(first, groups, name=name, transpose=original):
            counts[name] += groups.n_edges
            return transpose(first, groups)

        monkeypatch.setattr(owner, method, counted)
    return counts
