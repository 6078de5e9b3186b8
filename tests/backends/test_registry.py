"""Back ends by name."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from coblock._backends import registry
from coblock._backends.numpy.backend import NumpyBackend


def test_a_back_end_registers_itself(command, request):
    """As docs/architecture.md has it."""

    class Counting(NumpyBackend):
        name, n_calls = "counting", 0

        def inner(self, blocks, other):
            Counting.n_calls += 1
            return super().inner(blocks, other)

    registry.register("counting", lambda _: Counting())
    request.addfinalizer(lambda: registry.OPENERS.pop("counting"))
    network = coblock.make_network(600, 500, 8, rho=0.5, backend="counting", random_state=0)[0]
    found, expected = (
        coblock.CoBlock(backend=name, random_state=0).fit(network) for name in ("counting", "numpy")
    )
    assert (found.backend_, Counting.n_calls > 0) == ("counting", True)
    assert_array_equal(found.row_probabilities_, expected.row_probabilities_)
    assert "counting: works" in command("doctor").stdout
    with pytest.raises(ValueError, match=r"'counting'.*but got 'counting:1'"):
        coblock.NcDSoS(backend="counting:1").fit(network)


@pytest.mark.parametrize("schedule", ["small", "large"])
def test_the_numpy_back_end_loads_no_compiled_code(command, monkeypatch, request, schedule):
    if schedule == "large":
        request.getfixturevalue("short_cuts")
    built_by_kernels = coblock.make_network(90, 80, 12, rho=1, random_state=0)[0]
    monkeypatch.setattr("coblock._backends.native.library.load", lambda: pytest.fail("loaded"))
    monkeypatch.setattr(
        "coblock._backends.native.library._argument", lambda _: pytest.fail("called")
    )
    numpy = "--backend", "numpy"
    for name in ("edges.csv", "edges.store"):
        command(
            "sample",
            "--rho",
            1,
            "--layers",
            6,
            "-o",
            name,
            "--truth",
            "truth.csv",
            "--overwrite",
            *numpy,
        )
        for method in (["--known", "truth.csv"], ["--method", "NcDSoS", "-k", 2], []):
            command("fit", name, *method, "-o", "out", "--graphml", "--overwrite", *numpy)
        command("predict", "out", name, "--by-layer", *numpy)
    for network in (
        built_by_kernels,
        np.array([built_by_kernels.layer(i).toarray() for i in range(12)]),
    ):
        assert coblock.NcDSoS(backend="numpy").fit(network).backend_ == "numpy"
        model = coblock.CoBlock(backend="numpy", random_state=0).fit(network)
        assert model.score(network) > 0
        assert model.predict_by_layer(network).shape == (12, 90)
        assert len(model.recommend(1)) == 90
