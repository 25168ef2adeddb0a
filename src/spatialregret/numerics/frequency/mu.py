"""The upper bound on the structured singular value mu, for an independent complex error in each channel.

The bound is the least norm of ``N = D M D^-1`` over positive diagonal D. It equals mu for up
to three channels, and any D gives a valid bound. The norm's logarithm is convex in ``x = log diag D``, so
Newton's method finds the best D at each frequency. For that the largest eigenvalue of ``N* N`` is smoothed to
the p-norm of them all.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, gram, hermitian
from spatialregret.numerics.threads import EIGH, by_frequency, in_batches

_WIDEST = 18.0  # of x. A triangular matrix has no best D, and this one is as good to eight digits
_SWEEPS, _FAINT = 10, 1e-14
_NEGLIGIBLE = 1e-7  # an eigenvalue with a smaller share of the p-norm adds no curvature
_STEPS, _LONGEST_STEP, _RIDGE = 40, 2.0, 1e-7
_POWERS = 8.0, 100.0, 2000.0  # in turn. With k equal eigenvalues, the last leaves at most log(k) / 4000
_BATCH_ENTRIES = 2**20


def scaled(M: ComplexArray, x: FloatArray) -> ComplexArray:
    """``D M D^-1`` at each frequency."""
    d = np.exp(x)
    return M * (d[:, :, None] / d[:, None])


def scaled_norms(M: ComplexArray, x: FloatArray) -> FloatArray:
    """The bound that these scales give."""
    squares = by_frequency(lambda M, x: np.linalg.eigvalsh(gram(scaled(M, x)))[:, -1], M, x, cost=EIGH // 2)
    return np.sqrt(squares.clip(0.0))


def balanced_scales(M: ComplexArray) -> FloatArray:
    """The x that nearly minimizes the Frobenius norm, by Osborne's iteration.

    It is cheap, and a good start.
    """
    couplings = (M.real**2 + M.imag**2) * (1 - np.eye(M.shape[1]))
    squares = np.ones((*M.shape[:2], 1))
    for _ in range(_SWEEPS):
        rows = squares * (couplings @ (1 / squares))
        columns = (couplings.mT @ squares) / squares
        # All channels move at once, so each goes half of its way.
        squares = squares * ((columns + _FAINT) / (rows + _FAINT)) ** 0.25
    return (np.log(squares[:, :, 0]) / 2).clip(-_WIDEST, _WIDEST)


def best_scales(M: ComplexArray, x: FloatArray) -> FloatArray:
    """The x of the tightest bound, from any start."""
    for power in _POWERS:
        x = smoothed_scales(M, x, power, accuracy=0.02 / power)
    return x


def smoothed_scales(M: ComplexArray, x: FloatArray, power: float, accuracy: float) -> FloatArray:
    """The x that minimizes `SmoothedBound.value` to this accuracy."""
    if M.shape[1] == 1 or not len(M):
        return x
    batch = max(_BATCH_ENTRIES // M.shape[1] ** 3, 1)
    return in_batches(lambda M, x: _newton(M, x, power, accuracy), [M, x], batch)


def _newton(M: ComplexArray, start: FloatArray, power: float, accuracy: float) -> FloatArray:
    best, values = start.copy(), np.full(len(M), np.inf)
    steps, open_ones = np.zeros(start.shape), np.arange(len(M))
    promised = np.zeros(len(M))
    for _ in range(_STEPS):
        trial = (best[open_ones] + steps[open_ones]).clip(-_WIDEST, _WIDEST)
        bound = SmoothedBound(scaled(M[open_ones], trial), power)
        is_lower = bound.value < values[open_ones]
        moved, failed = open_ones[is_lower], open_ones[~is_lower]
        best[moved], values[moved] = trial[is_lower], bound.value[is_lower]

        newton = -bound.solved(bound.gradient[:, :, None])[:, :, 0]
        newton /= np.maximum(np.abs(newton).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        steps[moved] = newton[is_lower]
        promised[moved] = -np.sum(newton * bound.gradient, axis=1)[is_lower]
        steps[failed] /= 4
        promised[failed] /= 4

        open_ones = open_ones[promised[open_ones] > accuracy]
        if not len(open_ones):
            break
    return best


class SmoothedBound:
    """The logarithm of the p-norm of the eigenvalues of ``N* N``, and its derivatives in x.

    Its change is ``trace(W d(N* N))``, where W has the same eigenvectors V and the eigenvalues ``slopes``.
    """

    def __init__(self, N: ComplexArray, power: float) -> None:
        self.N, self.power = N, power
        self._energy = gram(N)
        eigenvalues, self.V = np.linalg.eigh(self._energy)
        self.eigenvalues = eigenvalues.clip(_FAINT * eigenvalues[:, -1:] + np.finfo(float).tiny)
        terms = (self.eigenvalues / self.eigenvalues[:, -1:]) ** power
        total = terms.sum(axis=1)
        self.value = np.log(self.eigenvalues[:, -1]) + np.log(total) / power
        self.shares = terms / total[:, None]
        self.slopes = self.shares / self.eigenvalues

    @cached_property
    def NV(self) -> ComplexArray:
        """The left singular vectors, each times its singular value."""
        return self.N @ self.V

    @cached_property
    def W(self) -> ComplexArray:
        """The gradient in ``N* N``."""
        return (self.V * self.slopes[:, None]) @ hermitian(self.V)

    @cached_property
    def gradient(self) -> FloatArray:
        """In x."""
        outgoing = np.abs(self.NV) ** 2 @ self.slopes[:, :, None]
        incoming = np.abs(self.V) ** 2 @ self.shares[:, :, None]
        return 2 * (outgoing - incoming)[:, :, 0]

    @cached_property
    def leading(self) -> slice:
        """The eigenvalues that count at some frequency."""
        return slice(-int((self.shares > _NEGLIGIBLE).sum(axis=1).max()), None)

    @cached_property
    def turning(self) -> FloatArray:
        """The weight (frequencies, leading, all) of each entry of ``V* d(N* N) V`` in the curvature.

        It is the divided difference of the slopes, by Daleckii and Krein's formula. An entry below the
        diagonal counts for its mirror image too.
        """
        order = np.arange(self.eigenvalues.shape[1])
        counts = np.sign(order[self.leading, None] - order) + 1
        ratios = np.log(self.eigenvalues[:, None] / self.eigenvalues[:, self.leading, None]).clip(
            None, -1e-12
        )
        differences = np.expm1((self.power - 1) * ratios) / np.expm1(ratios)
        return counts * differences * (self.slopes / self.eigenvalues)[:, self.leading, None]

    @cached_property
    def changes(self) -> ComplexArray:
        """``V* d(N* N) V`` (frequencies, channels, leading, all) for a unit change in each entry of x."""
        sums = self.eigenvalues[:, None, self.leading, None] + self.eigenvalues[:, None, None]
        outgoing = self.NV[:, :, self.leading, None].conj() * self.NV[:, :, None]
        incoming = self.V[:, :, self.leading, None].conj() * self.V[:, :, None]
        return 2 * outgoing - sums * incoming

    @cached_property
    def hessian(self) -> FloatArray:
        """In x."""
        rows = (self.changes * np.sqrt(self.turning)[:, None]).reshape(*self.N.shape[:2], -1)
        turned = (rows @ hermitian(rows)).real
        normalized = self.power * self.gradient[:, :, None] * self.gradient[:, None]

        # What the second derivative of N* N itself adds.
        crossed = ((self.N @ self.W) * self.N.conj()).real
        paired = (self._energy * self.W.mT).real
        diagonal = 4 * crossed.sum(axis=2) + 2 * paired.sum(axis=2)
        bent = diagonal[:, :, None] * np.eye(self.N.shape[1]) - 4 * (crossed + crossed.mT) + 2 * paired
        return turned - normalized + bent

    def solved(self, right: FloatArray) -> FloatArray:
        """The Hessian's inverse times some columns.

        A ridge stands in where the bound does not depend on x.
        """
        ridge = _RIDGE * (1 + np.abs(self.hessian).max(axis=(1, 2), keepdims=True))
        return np.linalg.solve(self.hessian + ridge * np.eye(self.N.shape[1]), right)


def interpolated_scales(omega: FloatArray, known: FloatArray, x: FloatArray) -> FloatArray:
    """The scales at these frequencies, from those at the rising frequencies ``known``."""
    centred = x - x.mean(axis=1, keepdims=True)
    return np.column_stack([np.interp(omega, known, column) for column in centred.T])
