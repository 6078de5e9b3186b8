"""`top_eigenpairs`: the eigensolver for any matrix or operator that a user brings."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from coblock._backends import Backend, device_of, get_backend, run
from coblock._base.checks import check_choice, check_count, check_random_state
from coblock._base.types import Array, RandomState
from coblock._stages.gram import GramOperator, backend_of
from coblock._stages.lanczos import Accuracy, Which, leading_eigenpairs, random_block
from coblock._stages.operator import Operator


def top_eigenpairs(
    operator: Any,
    k: int,
    which: Which = "magnitude",
    *,
    tol: float = 1e-7,
    max_iter: int = 1000,
    backend: str = "auto",
    random_state: RandomState = 0,
) -> tuple[Array, Array]:
    """Compute the k leading eigenpairs of a symmetric operator, by thick-restart block Lanczos.

    Parameters
    ----------
    operator : `gram_operator`, dense or sparse matrix, or LinearOperator of SciPy or cupyx
    k : int
    which : {"magnitude", "largest"}, default "magnitude"
        Rank the eigenvalues by their absolute value, or by their value.
    tol : float, default 1e-7
        A pair has converged once its residual is at most `tol` times its eigenvalue.
    max_iter : int, default 1000
        The most products with a block. Reaching it is a ConvergenceWarning.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
        With "auto", a `gram_operator` keeps its own back end.
    random_state : int, Generator or None, default 0

    Returns
    -------
    values : (k,) array of the back end
    vectors : (n, k) array of the back end, with orthonormal columns

    References
    ----------
    Wu and Simon (2000). Thick-restart Lanczos method for large symmetric eigenvalue problems.

    Examples
    --------
    >>> top_eigenpairs(np.diag([1.0, -3.0, 2.0]), 2)[0].tolist()
    [-3.0, 2.0]
    """
    check_choice("which", which, ("magnitude", "largest"))
    shape = getattr(operator, "shape", None)
    if shape is None or len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"operator must be a square matrix or operator, but has shape {shape}.")
    if check_count("k", k) > shape[0]:
        raise ValueError(f"k is {k}, but the operator has only {shape[0]} eigenvalues.")
    if not tol >= 0:
        raise ValueError(f"tol must not be negative, but got {tol}.")
    accuracy = Accuracy(tol, max_matvecs=check_count("max_iter", max_iter))
    rng, device = check_random_state(random_state), device_of(operator)

    def solve(backend: Backend) -> tuple[Array, Array]:
        wrapped = _as_operator(operator, backend, device)
        _check_symmetric(wrapped, backend, rng)
        pairs = leading_eigenpairs(wrapped, k, which, accuracy, backend, rng)
        return backend.asarray(pairs.values), pairs.vectors

    if isinstance(operator, GramOperator) and backend == "auto":
        with backend_of(operator).active():
            return solve(backend_of(operator))
    return run(solve, backend, 0, device=device)


def _as_operator(operator: Any, backend: Backend, device: int | None) -> Operator:
    xp, size = backend.xp, operator.shape[0]
    if np.dtype(getattr(operator, "dtype", float)).kind not in "biuf":
        raise TypeError(f"operator must be real, but has type {operator.dtype}.")
    if isinstance(operator, GramOperator):
        return Operator(size, xp.float64, lambda block: backend.asarray(operator @ block))
    if hasattr(operator, "__dlpack__"):
        return Operator.of(xp.astype(backend.asarray(operator), xp.float64, copy=False))
    if device is not None:
        if backend.is_host and hasattr(operator, "get"):
            return _as_operator(operator.get(), backend, None)
        home = get_backend(f"cupy:{device}")

        def product_at_home(block: Array) -> Array:
            with home.active():
                return backend.asarray(operator @ home.asarray(block))

        return Operator(size, xp.float64, product_at_home)
    multiply = (
        aslinearoperator(operator).matmat if hasattr(operator, "matvec") else operator.__matmul__
    )

    def product(block: Array) -> Array:
        return backend.asarray(np.asarray(multiply(backend.to_numpy(block)), np.float64))

    return Operator(size, xp.float64, product)


def _check_symmetric(operator: Operator, backend: Backend, rng: np.random.Generator) -> None:
    """The solver's residuals are true for a symmetric operator only, so probe for that."""
    probe = random_block(operator.size, 4, operator.dtype, backend, rng)
    with np.errstate(invalid="ignore"):
        seen = backend.inner([probe], operator.product(probe))
    if not np.isfinite(seen).all():
        raise ValueError("The operator returned NaN or infinity. Check its entries.")
    if abs(seen - seen.T).max() > 1e-4 * abs(seen).max():
        raise ValueError("operator is not symmetric. For a matrix M, pass (M + M.T) / 2.")
