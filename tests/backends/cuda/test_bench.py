"""`make gpu-report` and `make gpu-model`, on the simulated device."""

import os
import re
import sys

import pytest
from numpy.testing import assert_array_equal

import coblock
from bench.gpu import report, timings
from coblock._backends import get_backend
from tests.backends.cuda import simulator
from tests.backends.cuda.fits import fit, new_network


def test_the_report(cuda_tools, tmp_path, monkeypatch):
    tool = tmp_path / "compute-sanitizer"
    tool.write_text('#!/bin/sh\necho "checked with $2"; shift 4; exec "$@"\n')
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    output = tmp_path / "report.md"
    status = report.main(["--simulated", "--seconds", "3000", "--output", str(output)])
    text = output.read_text()
    assert (status, re.findall(r"^## .*: ([a-z ]+)", text, re.MULTILINE)) == (0, ["passed"] * 5), (
        text
    )
    for part in ("was simulated", "cupy: works", "CoBlock() wins", "), cupyx ", "with racecheck"):
        assert part in text
    assert len(text) < 10_000


def test_a_step_that_runs_out_of_time_keeps_its_output(tmp_path, monkeypatch):
    def python(code):
        return [[sys.executable, "-c", code]]

    steps = [
        report.Step("slow", 1, python("import time; print('so far'); time.sleep(600)")),
        report.Step("missing", 0, [], tool="no-such-tool"),
        report.Step(
            "wrong", 100, python(f"print(open({str(tmp_path / 'r')!r}).read()[-10:]); 1 / 0")
        ),
    ]
    monkeypatch.setattr(report, "steps", lambda *_: steps)
    assert report.main(["--seconds", "7", "--output", str(tmp_path / "r")]) == 1
    expected = (
        r"slow: ran out of time.*so far.*missing: not installed.*wrong: failed.*installed.*Zero"
    )
    assert re.search(expected, (tmp_path / "r").read_text(), re.DOTALL)


def test_the_size_from_which_a_device_wins():
    gains = {10: 0.1, 20: -0.1, 30: 0.2, 4000: 3.0}
    found = [timings._from_where(gains, least) for least in (0, 2, 4)]
    assert found == ["from 30 edges on", "from 4,000 edges on", "at no size that was timed"]


@pytest.mark.parametrize(
    ("estimator", "most_passes", "most_ms"), [(coblock.NcDSoS, 30, 430), (coblock.CoBlock, 35, 900)]
)
def test_the_estimate_for_a_large_fit(simulated, estimator, most_passes, most_ms):
    """Without the host's measured time, its prices are fixed, so this too is a count."""
    from bench.gpu import trace

    simulated.close()  # the trace has an emulation of its own
    scale = 200
    model = estimator(trace.FULL_SIZE.k, backend="cupy", random_state=0)
    total = trace.traced(model, trace.drawn(scale)[1], scale, 0).total
    assert total["ms"] < most_ms
    assert total["passes"] < most_passes
    assert total["preparations"] == pytest.approx(1)
    assert total["sorted"] < 0.25 * trace.FULL_SIZE.n_edges
    assert not total["narrow"]


def test_a_replay_runs_no_kernel_and_gives_the_same_result(simulated, quick):
    found = []

    def job():
        found.append(fit(new_network(), "cupy").row_embedding_)
        found.append(get_backend("cupy").xp.full(3, len(found)).get().tolist())

    simulator.host_seconds(job)
    assert_array_equal(found[0], found[2])
    assert found[1] == found[3] == [1, 1, 1]
