"""The leading eigenpairs of a symmetric operator, by thick-restart block Lanczos."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._base.checks import warn_unconverged
from coblock._base.types import Array, HostArray
from coblock._stages.operator import Operator

Which = Literal["magnitude", "largest"]

_DENSE_SIZE = 160  # up to which a full decomposition is the quicker way
_BLOCKS = 8  # in the basis before a restart, which bounds memory at 10 blocks
_SHOWING = 0.75  # the share from which an eigenvector keeps the pairs below it from converging
_LEAST_RATIO = 1.05  # among closer eigenvalues, converging takes longer than emerging does


class Eigenpairs(NamedTuple):
    values: HostArray  # (k,), in the order asked for
    vectors: Array  # (n, k)
    runner_up: float  # an estimate of the next eigenvalue; NaN if there is none
    first_error: float = np.inf  # about the most by which an entry of the first vector is off
    has_converged: bool = False  # whether Lanczos steps ended because the pairs were accurate
    bulk_edges: tuple[float, ...] = ()  # as in `_Lanczos.edges`


@dataclass(frozen=True)
class Accuracy:
    """The solver's stopping rule. A pair has converged once its residual is within either bound."""

    of_value: float  # times its eigenvalue
    of_gap: float = 0.0  # times its distance from the unwanted ones: the angle of its error
    max_matvecs: int = 300
    least_matvecs: int = 1  # before convergence is looked for
    must_converge: bool = True  # or else the last product ends the search without a warning
    hidden_share: float = np.inf  # in the start, of a leading eigenvector that must not be missed
    is_decided: Callable[[HostArray, Sequence[float]], bool] = lambda values, edges: False
    """A test of the Ritz values and `_Lanczos.edges` that lets the caller stop the solver early."""


def block_width(k: int) -> int:
    """The smallest width of block that holds k vectors and fills SIMD registers."""
    return 4 if k < 4 else -(-k // 8) * 8


def expected_vectors(size: int, k: int) -> int:
    """An estimate of the number of vectors that the solver multiplies by the operator."""
    return size if _is_small(size, block_width(k)) else 8 * max(block_width(k), 8)


def _is_small(size: int, width: int, n_matvecs: int = _BLOCKS) -> bool:
    return size <= max(_DENSE_SIZE, (min(n_matvecs, _BLOCKS) + 2) * width)


def leading_eigenpairs(
    operator: Operator,
    k: int,
    which: Which,
    accuracy: Accuracy,
    backend: Backend,
    rng: np.random.Generator,
    start: Array | None = None,
    n_spare: int = 0,
) -> Eigenpairs:
    """Compute k eigenpairs, from a `start` of at least k columns if one is given.

    Up to `n_spare` further pairs are returned too, converged or not. The solver then stops once the
    first k or more have converged together, as eigenvalue k may lie in a cluster that ends further
    down.
    """
    width = block_width(k) if start is None else start.shape[1]
    if _is_small(operator.size, width, accuracy.max_matvecs):
        return _dense_eigenpairs(operator, k + n_spare, which, backend)
    lanczos = _Lanczos(operator, width, backend, rng, start)
    for matvecs in range(1, accuracy.max_matvecs + 1):
        lanczos.extend()
        if matvecs < min(accuracy.least_matvecs, _BLOCKS):
            continue
        values, rotation, residuals = lanczos.ritz_pairs(which)
        allowed = partial(
            _allowed, values, residuals, which=which, accuracy=accuracy, noise=lanczos.noise
        )
        has_converged = _would_show(values, k, matvecs, accuracy.hidden_share) and any(
            (residuals[:n] <= allowed(n)).all() for n in range(k, k + n_spare + 1)
        )
        is_last = matvecs == accuracy.max_matvecs and not accuracy.must_converge
        if has_converged or is_last or accuracy.is_decided(values, lanczos.edges):
            break
        if matvecs == accuracy.max_matvecs:
            excess = residuals[:k] / allowed(k)
            worst = excess.argmax()
            warn_unconverged(
                f"The eigensolver stopped after {matvecs} products with a residual of "
                f"{residuals[worst]:.3g} for the eigenvalue {values[worst]:.6g}, "
                f"{excess[worst]:.3g} times what it aims for. Eigenvalues that close together "
                "usually mean that K reaches into the noise: try a smaller one."
            )
        elif len(values) >= _BLOCKS * max(width, 4):
            lanczos.restart(values[: 3 * width], rotation[:, : 3 * width])
    k += n_spare
    if which == "magnitude":
        vectors = lanczos.multiplied_once_more(values[:k], rotation[:, :k])
    else:  # a product could favour a large negative eigenvalue
        vectors = backend.combine(lanczos.basis, rotation[:, :k])
    gap = abs(values[0]) - (abs(values[1:]) + residuals[1:]).max(initial=0)
    first_error = residuals[0] / gap if gap > 0 else np.inf
    runner_up = values[k] if k < len(values) else np.nan
    return Eigenpairs(
        values[:k], vectors, runner_up, first_error, has_converged, tuple(lanczos.edges)
    )


def random_block(
    n: int, width: int, dtype: Any, backend: Backend, rng: np.random.Generator
) -> Array:
    """Draw uniform numbers around zero, which are the same on every back end."""
    words = rng.integers(2**64, size=-(-n * width // 4), dtype=np.uint64)
    numbers = backend.asarray(words.view(np.int16)[: n * width].reshape(n, width))
    return backend.by_rows(lambda rows: backend.xp.astype(rows, dtype), numbers)


class _Lanczos:
    """Keeps S V = V T + Q C, with V (`basis`) and Q (`pending`) orthonormal together.

    Tall blocks stay on the back end; T (`projected`) and C (`coupling`) are float64 on the host.
    """

    def __init__(
        self, operator: Operator, width: int, backend: Backend, rng: np.random.Generator, start: Any
    ) -> None:
        self.operator = operator
        self.width = width
        self.backend = backend
        self.rng = rng
        self.epsilon = float(backend.xp.finfo(operator.dtype).eps)
        self.noise = 0.0  # the size of rounding errors in a product
        self.basis: list[Array] = []
        self.edges: list[float] = []
        """The upper edge of the spectrum's bulk, estimated as a + 2b from each step's coefficients.

        For a random matrix all steps give the same value. An outlying eigenvalue raises it some
        steps before that shows as a Ritz value.
        """
        self.projected = np.zeros((0, 0))
        self.coupling = np.zeros((width, 0))
        start = self._random() if start is None else start
        self.pending = self._orthonormalize(start, backend.inner(self._beside(start), start))[0]

    def extend(self) -> None:
        """Take Q into the basis, at the cost of one product."""
        backend, width = self.backend, self.width
        self.basis.append(self.pending)
        # Symmetry gives all of Vᵀ S Q but its last block. Rounding is dealt with afterwards.
        first = int(np.argmax(np.append(self.coupling.any(axis=0), True))) // width
        remainder, last = backend.remainder(
            self.operator.product(self.pending),
            [*self.basis[first:], *self.operator.excluded],
            self.coupling.T[first * width :],
        )
        products = backend.queued_inner(self._beside(remainder), remainder)
        last, products = backend.downloaded(last, products)
        if not np.isfinite(known := np.vstack([self.coupling.T, last[:width]])).all():
            raise ValueError("The operator returned NaN or infinity. Check its entries.")
        self.noise = max(self.noise, 8 * self.epsilon * np.linalg.norm(known, axis=0).max())
        self.pending, correction, factor = self._orthonormalize(remainder, products)
        known += correction
        known[-width:] = (known[-width:] + known[-width:].T) / 2
        self.projected = np.vstack([np.hstack([self.projected, known[:-width]]), known.T])
        self.coupling = np.hstack([np.zeros((width, len(known) - width)), factor])
        diagonal, coupling = known[-width:].trace() / width, np.linalg.norm(factor) / width**0.5
        self.edges.append(float(diagonal + 2 * coupling))

    def ritz_pairs(self, which: Which) -> tuple[HostArray, HostArray, HostArray]:
        """Eigenvalues and vectors of T in the order asked for, and the norms of their residuals."""
        values, rotation = _ranked(*np.linalg.eigh(self.projected), which)
        return values, rotation, np.linalg.norm(self.coupling @ rotation, axis=0)

    def multiplied_once_more(self, values: HostArray, rotation: HostArray) -> Array:
        """Ritz vectors y after a step of the power method, which is free: S y / λ = y + Q C s / λ.

        Their error shrinks by the ratio of the unwanted eigenvalues to theirs.
        """
        steps = self.coupling @ rotation
        is_near = np.linalg.norm(steps, axis=0) < abs(values) / 2  # which an eigenvalue of 0 is not
        steps = np.divide(steps, values, out=np.zeros_like(steps), where=is_near)
        coefficients, triangle = np.linalg.qr(np.vstack([rotation, steps]))
        coefficients *= np.sign(np.diag(triangle))
        return self.backend.combine([*self.basis, self.pending], coefficients)

    def restart(self, values: HostArray, rotation: HostArray) -> None:
        """Shrink the basis to the given Ritz vectors."""
        pieces = np.hsplit(rotation, rotation.shape[1] // self.width)
        self.basis = [self.backend.combine(self.basis, piece) for piece in pieces]
        self.projected = np.diag(values)
        self.coupling = self.coupling @ rotation

    def _random(self) -> Array:
        size, dtype = self.operator.size, self.operator.dtype
        return random_block(size, self.width, dtype, self.backend, self.rng)

    def _beside(self, block: Array) -> list[Array]:
        """The blocks that a new block must be orthogonal to, followed by that block."""
        return [*self.basis, *self.operator.excluded, block]

    def _orthonormalize(
        self, block: Array, products: HostArray
    ) -> tuple[Array, HostArray, HostArray]:
        """Q, H and C such that block = V H + Q C, with Q orthonormal and orthogonal to V.

        `products` are those of `_beside(block)` with the block. Excluded parts are dropped.
        Directions that are only rounding error, as when the rank is exhausted, are replaced by
        random ones, so the search goes on to whatever it has not seen yet.
        """
        width, floor = self.width, self.noise
        along = np.zeros((len(self.basis) * width, width))
        factor = np.eye(width)
        while True:
            overlap, gram = products[:-width], products[-width:]
            lengths = np.sqrt(np.diag(gram))
            is_spent = lengths <= floor
            lengths[is_spent] = np.inf
            shares, axes = np.linalg.eigh((gram - overlap.T @ overlap) / np.outer(lengths, lengths))
            # What rounding hides now is scaled up by a bounded factor, and seen in the next round.
            roots = np.sqrt(np.maximum(shares, 64 * self.epsilon))
            scaling = axes / lengths[:, None] / roots
            along += overlap[: len(along)] @ factor
            factor = (axes.T * np.where(is_spent, 0, lengths) * roots[:, None]) @ factor
            blocks = self._beside(block)
            coefficients = np.vstack([-overlap @ scaling, scaling])
            if is_spent.any():
                refill = axes * is_spent[:, None] / (2**14 * np.sqrt(self.operator.size))
                blocks = [*blocks, self._random()]
                coefficients = np.vstack([coefficients, refill])
            block = self.backend.combine(blocks, coefficients)
            floor = 8 * np.sqrt(self.epsilon)
            if shares[0] > 0.02:
                return block, along, factor
            products = self.backend.inner(self._beside(block), block)


def _would_show(values: HostArray, k: int, n_matvecs: int, share: float) -> bool:
    """True if enough products have run for an eigenvector with a small `share` to have emerged.

    Its eigenvalue is taken to equal the k-th. Its share of the start then outgrows the unwanted
    eigenvectors' as a Chebyshev polynomial grows outside its interval.
    """
    ratio = abs(values[k - 1]) / max(abs(values[k:]).max(initial=0), 1e-300)
    growth = np.arccosh(max(ratio, _LEAST_RATIO))
    return bool(np.log(share) + (n_matvecs - 1) * growth >= np.log(_SHOWING))


def _allowed(
    values: HostArray, residuals: HostArray, k: int, which: Which, accuracy: Accuracy, noise: float
) -> HostArray:
    """The largest residual at which each of the first k pairs counts as converged."""
    allowed = np.maximum(accuracy.of_value * abs(values[:k]), max(noise, 1e-300))
    if k < len(values):
        ranks = abs(values) if which == "magnitude" else values
        gaps = ranks[:k] - (ranks[k:] + residuals[k:]).max()
        allowed = np.maximum(allowed, accuracy.of_gap * gaps)
    return allowed


def _ranked(values: HostArray, vectors: HostArray, which: Which) -> tuple[HostArray, HostArray]:
    # Between λ and −λ, which rounding cannot be trusted to order, the positive one goes first.
    ranks = abs(values) + 1e-9 * values if which == "magnitude" else values
    order = np.argsort(-ranks, kind="stable")
    return values[order], vectors[:, order]


def _dense_eigenpairs(operator: Operator, k: int, which: Which, backend: Backend) -> Eigenpairs:
    xp, matrix = backend.xp, operator.matrix
    if matrix is None:
        matrix = operator.product(xp.eye(operator.size, dtype=operator.dtype))
    matrix = backend.to_numpy(matrix).astype(np.float64)
    for block in map(backend.to_numpy, operator.excluded):
        matrix -= block @ (block.T @ matrix)
        matrix -= matrix @ block @ block.T
    values, vectors = _ranked(*np.linalg.eigh(matrix), which)
    leading = backend.asarray(np.ascontiguousarray(vectors[:, :k]))
    return Eigenpairs(values[:k], leading, values[k] if k < len(values) else np.nan)
