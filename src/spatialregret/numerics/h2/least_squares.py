"""H2 design, and every weighted version of it: linear least squares in the free taps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, gram, hermitian, squared_norm
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.normal_matrix import NormalMatrix, toeplitz_blocks
from spatialregret.numerics.monitor import Monitor, Status, TapSolution
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency, summed, times

# Regret depends on an H2 oracle's taps to first order. The cost is quadratic in their error, so this fraction
# of it leaves them accurate to about 1e-10.
_CG_DECREMENT = 1e-20
_MANY_TAPS, _LARGE_CG_DECREMENT = 100_000, 1e-10  # where an iteration takes seconds, 1e-5 must do
_CG_RIDGE = 1e-3  # a heuristic: the preconditioner's relative regularization
_REFINEMENTS = 2  # a Newton step, and one step of iterative refinement
_SINGULAR = 1e-12  # a heuristic: an eigenvalue under this fraction of the largest counts as zero
# With noiseless sensors or free inputs, the cost can creep down as huge taps cancel each other. Rounding
# alone would upset such a controller, so the Tikhonov term 1e-8 q' diag(H) q / 2 is added, for the Hessian H.
# The factor is a heuristic, near the square root of the machine epsilon.
_TIKHONOV = 1e-8


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``constant + sum_omega |E0 + R Q V|^2``, in the Frobenius norm."""

    layout: TapLayout
    omega: FloatArray
    R: ComplexArray
    V: ComplexArray
    E0: ComplexArray
    constant: float

    @classmethod
    def weighted(cls, samples: Samples, layout: TapLayout, roots: ComplexArray) -> Quadratic:
        """``sum_omega trace(G* Psi G)``. For ``roots`` G of unit norm, this is at most the peak of Psi."""
        V, E0, WG = (times(stack, roots) for stack in (samples.V, samples.E0, samples.W))
        return cls(layout, samples.omega, samples.R, V, E0, -float(np.vdot(roots, WG).real))

    @classmethod
    def mean(cls, samples: Samples, layout: TapLayout) -> Quadratic:
        """The mean of all eigenvalues of Psi on a grid, which is at most their peak."""
        weights = cell_shares(samples.omega) / samples.W.shape[1]
        roots, traces = np.sqrt(weights)[:, None, None], np.einsum("wii->w", samples.W).real
        return cls(
            layout, samples.omega, samples.R, roots * samples.V, roots * samples.E0, -float(weights @ traces)
        )

    @cached_property
    def kernel(self) -> Kernel:
        """The Hessian."""
        a, b = by_frequency(lambda R, V: (2 * gram(R), gram(hermitian(V))), self.R, self.V)
        return Kernel(self.layout, self.omega, self._phases, a, b)

    @cached_property
    def _phases(self) -> ComplexArray:
        return self.layout.phases(self.omega)

    @cached_property
    def _gradient_at_zero(self) -> FloatArray:
        def part(R: ComplexArray, V: ComplexArray, E0: ComplexArray, phases: ComplexArray) -> FloatArray:
            return 2 * self.layout.adjoint(hermitian(R) @ E0 @ hermitian(V), phases)

        return summed(part, self.R, self.V, self.E0, self._phases)

    def value(self, q: FloatArray) -> float:
        """The cost at the taps ``q``."""

        def part(R: ComplexArray, V: ComplexArray, E0: ComplexArray, phases: ComplexArray) -> FloatArray:
            return np.array(squared_norm(E0 + R @ self.layout.response(q, phases) @ V))

        return self.constant + float(summed(part, self.R, self.V, self.E0, self._phases))

    def gradient(self, q: FloatArray) -> FloatArray:
        """The gradient at the taps ``q``."""
        return self._gradient_at_zero + self.curvature(q)

    def curvature(self, q: FloatArray) -> FloatArray:
        """The Hessian times ``q``."""
        return self.kernel(q)

    @cached_property
    def blocks(self) -> FloatArray:
        """The Hessian's Toeplitz blocks."""
        return toeplitz_blocks(self.kernel)

    @cached_property
    def diagonal(self) -> FloatArray:
        """The Hessian's diagonal: the effect of each tap on its own."""
        left, right = (np.einsum("wii->wi", stack).real for stack in (self.kernel.a, self.kernel.b))
        diagonal = np.broadcast_to(left.T @ right, self.layout.shape).reshape(-1)[self.layout.positions]
        return self.layout.restrict_diagonal(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))

    def tikhonov_weights(self) -> FloatArray:
        """The diagonal Hessian of the Tikhonov term."""
        return _TIKHONOV * self.diagonal

    def least_curvature(self) -> float:
        """A lower bound on the Hessian's eigenvalues."""

        def least(stack: ComplexArray, channels: IntArray) -> FloatArray:
            used = np.unique(channels)
            values = by_frequency(
                lambda X: np.linalg.eigvalsh(X[:, used[:, None], used]), stack, cost=EIGH // 2
            )
            return values[:, 0] * (values[:, 0] > _SINGULAR * values[:, -1])

        lows = least(self.kernel.a, self.layout.rows) * least(self.kernel.b, self.layout.columns)
        shares = cell_shares(self.omega)
        frame = ((hermitian(self._phases) * shares) @ self._phases).real
        return float((lows / shares).min() * np.linalg.eigvalsh(frame)[0])


class QuadraticSum:
    """A sum of `Quadratic`s, each with a factor."""

    def __init__(self, terms: Sequence[tuple[float, Quadratic]]) -> None:
        self._terms = terms

    def value(self, q: FloatArray) -> float:
        """The sum at the taps ``q``."""
        return sum(factor * term.value(q) for factor, term in self._terms)

    def gradient(self, q: FloatArray) -> FloatArray:
        """Its gradient there."""
        return np.sum([factor * term.gradient(q) for factor, term in self._terms], axis=0)

    @property
    def kernels(self) -> list[Kernel]:
        """The terms of its Hessian."""
        return [term.kernel.times(factor) for factor, term in self._terms]


def solve_by_cholesky(
    cost: Quadratic | QuadraticSum, start: FloatArray, matrix: NormalMatrix
) -> tuple[FloatArray, float]:
    """The minimizer of ``cost`` from a factor of its Hessian, and a lower bound unless that is regularized.

    A second Newton step undoes the rounding, and the regularization in all but the flattest directions.
    """
    q = start
    for _ in range(_REFINEMENTS):
        gradient = cost.gradient(q)
        step = matrix.solve(gradient)
        q = q - step
    return q, cost.value(q) - float(gradient @ step)


def solve_by_conjugate_gradients(cost: Quadratic, monitor: Monitor, max_iterations: int) -> TapSolution:
    """Minimize ``cost`` through its operator. The preconditioner is the inverse that ignores the delays."""
    q = np.zeros(cost.layout.size)
    start, least = cost.value(q), cost.least_curvature()

    def bound(value: float, gradient: FloatArray) -> float | None:
        return value - float(gradient @ gradient) / (2 * least) if least else None

    status: Status | None = None
    steps = conjugate_gradients(cost.curvature, -cost.gradient(q), cost.kernel.preconditioner(_CG_RIDGE))
    for count, step in enumerate(steps):
        q, value = step.x, start - step.decrease
        if step.remaining <= (_CG_DECREMENT if len(q) < _MANY_TAPS else _LARGE_CG_DECREMENT) * abs(start):
            status = "converged"
        status = status or monitor.step(value, bound(value, step.residual))
        if status := status or ("iteration_limit" if count >= max_iterations else None):
            break
    return TapSolution(q, bound(cost.value(q), cost.gradient(q)), status or "stalled")
