import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

import coblock
from coblock._backends import get_backend
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator, deflated
from tests.reference import gram, host, leading, planted

N = 400
NOISE = np.linspace(-1, 1, N)
SPECTRA = {
    "separated": np.r_[50, -30, 20, 9, 5, NOISE[5:]],
    "repeated": np.r_[7, 7, 7, 7, 3, NOISE[5:]],
    "inside the noise": np.r_[9, 5, NOISE[2:]],
    "low rank": np.r_[4, 2, np.zeros(N - 2)],
    "zero": np.zeros(N),
    "identity": np.ones(N),
    "graded": 10.0 ** -np.arange(N).clip(max=30),
    "tiny": np.r_[5, 4, 3, 2, 1.5, NOISE[5:]] * 1e-40,
}


def with_spectrum(values):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
    return rotation * values @ rotation.T


@pytest.mark.parametrize(("k", "which"), [(3, "largest"), (5, "magnitude")])
@pytest.mark.parametrize("name", SPECTRA)
def test_known_spectra(backend, name, k, which):
    spectrum = SPECTRA[name]
    matrix, scale = with_spectrum(spectrum), abs(spectrum).max()
    values, vectors = map(host, coblock.top_eigenpairs(matrix, k, which, backend=backend))
    rank = np.abs if which == "magnitude" else np.asarray
    assert_allclose(rank(values), np.sort(rank(spectrum))[::-1][:k], atol=1e-9 * scale)
    assert_allclose(vectors.T @ vectors, np.eye(k), atol=1e-10)
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-6 * scale)


@pytest.mark.parametrize("name", [name for name in SPECTRA if name != "tiny"])
def test_single_precision(name):
    matrix, rng = with_spectrum(SPECTRA[name]).astype("f4"), np.random.default_rng(0)
    values, vectors, *_ = leading_eigenpairs(
        Operator.of(matrix), 5, "largest", Accuracy(1e-4), get_backend("numpy"), rng
    )
    assert_allclose(values, np.sort(SPECTRA[name])[::-1][:5], atol=1e-5 * abs(SPECTRA[name]).max())
    assert_allclose(vectors.T @ vectors, np.eye(5), atol=1e-4)


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator, None])
@pytest.mark.parametrize("n", [40, 200])
def test_kinds_of_operator(backend, wrap, n):
    layers, _ = planted(n, 60, 4, 0.9, seed=1)
    operator = wrap(gram(layers)) if wrap else coblock.gram_operator(layers, backend=backend)
    assert_allclose(host(coblock.top_eigenpairs(operator, 2)[0]), leading(gram(layers), 2)[0])


def test_stopping_early_warns_with_the_residual():
    with pytest.warns(ConvergenceWarning, match=r"after 3 products with a residual of 0\.\d+"):
        coblock.top_eigenpairs(with_spectrum(NOISE), 2, max_iter=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)), 1), "square"),
        ((np.eye(2), 3), "only 2"),
        ((np.eye(2), 1, "LM"), "which"),
        ((np.triu(np.ones((5, 5))), 1), "not symmetric"),
        ((np.full((5, 5), np.nan), 1), "NaN"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        coblock.top_eigenpairs(*arguments)


@pytest.mark.parametrize(("size", "rank"), [(40, 40), (400, 400), (400, 9)])
def test_a_deflated_operator_has_the_eigenpairs_that_follow(backend, size, rank):
    """The blocks that are left out need not be orthonormal, nor independent."""
    backend, rng = get_backend(backend), np.random.default_rng(0)
    vectors = np.linalg.qr(rng.normal(size=(size, rank)))[0]
    values = 100 * 0.7 ** np.arange(rank)
    operator = Operator.of(backend.asarray(vectors * values @ vectors.T))
    known = [backend.asarray(vectors[:, :3] @ rng.normal(size=(3, width))) for width in (2, 3)]
    rest = deflated(operator, known, backend)
    pairs = leading_eigenpairs(rest, 4, "largest", Accuracy(1e-9), backend, rng)
    assert_allclose(pairs.values, values[3:7])
    assert_allclose(abs(backend.to_numpy(pairs.vectors).T @ vectors[:, 3:7]), np.eye(4), atol=1e-6)
