"""Each sanitizer catches a bug that is planted in a kernel. `make test-sanitize` runs this."""

import shutil

import pytest

from coblock._backends.native import build
from tests.backends.native.sanitizers import SANITIZERS

TALLY = """
import pathlib, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from coblock._backends.native import build, library

build.SOURCES, build.LIBRARIES = map(pathlib.Path, sys.argv[1:])
kernels, n = library.Kernels(build.LEVELS[-1]), 2**18
groups = np.array([[0, n, 1]]), np.zeros(1, np.int32), np.arange(n, dtype=np.int32), None

def total(_):
    out = np.zeros((1, library.COPIES))
    kernels.tally(groups, np.zeros(1, np.int32), np.zeros(n, np.int32), 0, out)
    return out.sum()

print(sum(ThreadPoolExecutor(8).map(total, range(16))) / n)
"""

BUGS = {
    "overrun": ("address", "edge < stop", "edge <= stop", "heap-buffer-overflow"),
    "overflow": ("address", "+= weights[edge]", "+= int(edge) * int(run.size)", "signed integer"),
    "race": (
        "thread",
        "Int edge = 0,",
        "static double cells[4]; out = cells; Int edge = 0,",
        "race",
    ),
}


@pytest.mark.parametrize("is_planted", [False, True])
@pytest.mark.parametrize("bug", BUGS)
def test_a_report_comes_just_with_the_bug(tmp_path, monkeypatch, bug, is_planted):
    name, old, new, report = BUGS[bug]
    (sources := tmp_path / "kernels").mkdir()
    shutil.copy(build.SOURCES / "arrays.h", sources)
    text = (build.SOURCES / "tally.cpp").read_text("utf-8")
    assert text.count(old) == 1
    (sources / "tally.cpp").write_text(text.replace(old, new) if is_planted else text, "utf-8")
    monkeypatch.setattr(build, "SOURCES", sources)
    build.build([SANITIZERS[name].on(build.LEVELS[-1])], folder := tmp_path / "compiled")

    done = SANITIZERS[name].run("-c", TALLY, sources, folder, capture_output=True, text=True)
    if is_planted:
        assert done.returncode != 0
        assert report in done.stderr
        assert "tally.cpp" in done.stderr
    else:
        assert (done.returncode, done.stdout, done.stderr) == (0, "16.0\n", "")
