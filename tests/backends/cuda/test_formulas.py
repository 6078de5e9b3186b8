"""The device's namespace against NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coblock._backends import get_backend
from tests.backends.cuda import simulator


def arrays():
    rng = np.random.default_rng(0)
    return {
        "x": rng.normal(size=(70, 5)).astype("f4"),
        "y": rng.random((70, 5)) + 0.5,
        "vector": rng.normal(size=70),
        "mask": rng.random(70) < 0.3,
        "small": rng.integers(-300, 300, 70).astype("i2"),
        "picks": rng.integers(0, 5, 90).astype("i4"),
        "keys": np.sort(rng.integers(0, 2**62, 70)),
    }


def deep(a):
    """Deeper than the kernel's stack, and longer than its program."""
    total = a.y
    for step in range(30):
        total = (a.x + step) - total * 0.5
    return total


FORMULAS = {
    "arithmetic": lambda xp, a: (2 - a.x * a.y) / (1 + a.y**2) - 3 / a.y**0.5,
    "single precision": lambda xp, a: -a.x * 2.5 + 1,
    "broadcasting": lambda xp, a: a.x * a.vector[:, None] + xp.abs(a.small)[:, None],
    "functions": lambda xp, a: xp.log(xp.maximum(xp.abs(a.x), 0.1)) + xp.sqrt(a.y),
    "comparisons": lambda xp, a: (a.vector >= 0) & ~a.mask | (a.small <= -7) ^ (a.small > 99),
    "equality": lambda xp, a: (a.picks == 2) != (a.picks < 4),
    "large integers": lambda xp, a: (a.keys >> 7 << 3 | 5) // 11 % 1_000_003 + (a.keys & 255),
    "division of integers": lambda xp, a: a.small / 7,
    "casts": lambda xp, a: xp.astype(a.vector * 9, "i4") + xp.astype(a.mask, "f4"),
    "a cast to truth": lambda xp, a: xp.astype(a.picks, bool),
    "a choice": lambda xp, a: xp.where(a.mask, -1, xp.argmax(a.x, axis=1)),
    "rows": lambda xp, a: xp.take(a.x, a.picks * 3, axis=0),
    "columns": lambda xp, a: xp.take(a.y * 2, a.picks, axis=1),
    "a search": lambda xp, a: xp.searchsorted(a.keys, a.keys + xp.astype(a.mask, "i8")),
    "from the right": lambda xp, a: xp.searchsorted(a.keys, a.keys - 1 + a.mask, side="right"),
    "side by side": lambda xp, a: xp.concat([a.x, a.y + 1, a.vector[:, None]], axis=1),
    "end to end": lambda xp, a: xp.concat([a.small, a.picks]),
    "sums of rows": lambda xp, a: a.y / xp.sum(a.y, axis=1, keepdims=True),
    "totals": lambda xp, a: (
        a.vector * xp.sum(a.mask) + xp.mean(a.y) + xp.max(a.y) - xp.min(a.small)
    ),
    "a running sum": lambda xp, a: xp.cumulative_sum(a.picks),
    "a long formula": lambda xp, a: deep(a),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_gives_what_numpy_does(gpu, name):
    backend, given = get_backend("cupy"), arrays()
    expected = FORMULAS[name](np, SimpleNamespace(**given))

    def formula(*blocks):
        return FORMULAS[name](backend.xp, SimpleNamespace(**dict(zip(given, blocks, strict=True))))

    found = backend.by_rows(formula, *backend.uploaded(*given.values())).get()
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    if expected.dtype.kind == "f":
        assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
    else:
        assert_array_equal(found, expected)


def test_a_formula_is_one_launch(simulated):
    backend = get_backend("cupy")
    x, before = backend.asarray(arrays()["y"]), simulator.counts()
    backend.by_rows(lambda rows: backend.xp.log(rows * rows + 1) / 2, x)
    assert (simulator.counts() - before)["launches"] == 1


def test_views_with_any_strides(gpu):
    backend, y = get_backend("cupy"), arrays()["y"]
    for view in (lambda a: a.T, lambda a: a[::-3, 1:4], lambda a: a[:, 2], lambda a: a[:0]):
        assert_array_equal(backend.to_numpy(view(backend.asarray(y))), view(y), strict=True)


@pytest.mark.parametrize("shape", [(0,), (1,), (64,), (1000,), (30, 7)])
@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_finding_true_cells(gpu, shape, share):
    backend, mask = get_backend("cupy"), np.random.default_rng(0).random(shape) < share
    xp, placed = backend.xp, backend.asarray(mask)
    assert_array_equal(backend.downloaded(*xp.nonzero(placed)), np.nonzero(mask))
    assert (xp.any(placed), xp.all(placed)) == (mask.any(), mask.all())


def test_denormal_floats_are_kept(gpu):
    backend, tiny = get_backend("cupy"), np.array([1e-45, -3e-40, 1.1e-38, 0, 1.2e-38], "f4")
    wide = backend.xp.astype(backend.asarray(tiny), "f8")
    assert_array_equal(wide.get(), tiny.astype("f8"))
    assert_array_equal(backend.xp.astype(wide, "f4").get(), tiny)


def test_what_a_formula_cannot_do_is_refused(gpu):
    backend = get_backend("cupy")
    xp, x = backend.xp, backend.asarray(arrays()["x"])
    for wrong in (lambda: xp.sum(x, axis=0), lambda: xp.cumulative_sum(x[:, 0])):
        with pytest.raises(TypeError, match="formula"):
            wrong()
