"""H2 design, and every weighted version of it: linear least squares in the free taps."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, hermitian
from spatialregret.solvers.conjugate_gradients import conjugate_gradients
from spatialregret.solvers.kernels import Kernel
from spatialregret.solvers.monitor import Monitor, Solution, Status
from spatialregret.solvers.normal_matrix import NormalMatrix, toeplitz_blocks
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout

# Regret depends on an H2 oracle's taps to first order, so the cost is solved far beyond any tolerance.
_CG_DECREMENT = 1e-20
_CG_ITERATIONS = 300
_REFINEMENTS = 2
# With noiseless sensors or free inputs, the cost can creep down as huge taps cancel each other. Rounding
# alone would upset such a controller, so taps are penalized by this share of their cost one by one.
_TAP_PENALTY = 1e-8


class Quadratic:
    """``constant + sum_omega trace(weights Psi(Q))``, for scalar or positive semidefinite matrix weights.

    With quadrature weights the sum is the squared H2 norm, less the oracle's. With any weights whose
    traces add up to 1, its minimum is a lower bound on the peak of Psi.
    """

    def __init__(
        self, samples: Samples, layout: TapLayout, weights: FloatArray | ComplexArray, constant: float = 0.0
    ) -> None:
        self.layout, self.constant = layout, constant
        self._samples = samples
        self._weights = weights if weights.ndim == 3 else weights[:, None, None] * np.eye(samples.W.shape[1])
        R, V = samples.R, samples.V
        weighted = self._weights @ hermitian(V)
        self.kernel = Kernel(layout, samples.omega, samples.phases, 2 * hermitian(R) @ R, V @ weighted)
        self._slope = 2 * layout.adjoint(hermitian(R) @ samples.E0 @ weighted, samples.phases)

    def on(self, layout: TapLayout) -> Quadratic:
        """The same cost over other free taps."""
        return Quadratic(self._samples, layout, self._weights, self.constant)

    def value(self, q: FloatArray) -> float:
        """The cost at the taps ``q``."""
        excess = self._samples.excess(self._samples.loop(self.layout, q))
        return self.constant + float(np.vdot(self._weights, excess).real)

    def gradient(self, q: FloatArray) -> FloatArray:
        """The gradient at the taps ``q``."""
        return self._slope + self.curvature(q)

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
        diagonal = self.layout.pack(np.broadcast_to(left.T @ right, self.layout.shape))
        return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)

    def tap_prices(self) -> FloatArray:
        """The diagonal Hessian of the penalty on large taps."""
        return _TAP_PENALTY * self.diagonal

    def least_curvature(self) -> float:
        """A bound under the Hessian's eigenvalues, if the weights are a quadrature rule."""
        scalar = np.einsum("wii->w", self._weights).real / self._weights.shape[1]
        used = ((self.kernel.a, np.unique(self.layout.rows)), (self.kernel.b, np.unique(self.layout.columns)))
        left, right = (np.linalg.eigvalsh(stack[:, channels][:, :, channels]) for stack, channels in used)
        singular = np.minimum(left[:, 0] - 1e-12 * left[:, -1], right[:, 0] - 1e-12 * right[:, -1]) <= 0
        return 0.0 if singular.any() else float((left[:, 0] * right[:, 0] / scalar).min())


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
    """The minimizer of ``cost`` from a factor of its Hessian, and a bound under it unless that is damped.

    A second Newton step undoes the rounding, and the damping in all but the flattest directions.
    """
    q = start
    for _ in range(_REFINEMENTS):
        gradient = cost.gradient(q)
        step = matrix.solve(gradient)
        q = q - step
    return q, cost.value(q) - float(gradient @ step)


def solve_by_conjugate_gradients(cost: Quadratic, monitor: Monitor) -> Solution:
    """Minimize a quadrature ``cost`` through its operator, with the diagonal as preconditioner."""
    q = np.zeros(cost.layout.size)
    start, least = cost.value(q), cost.least_curvature()

    def bound(value: float, gradient: FloatArray) -> float | None:
        return value - float(gradient @ gradient) / (2 * least) if least else None

    status: Status | None = None
    steps = conjugate_gradients(cost.curvature, -cost.gradient(q), lambda residual: residual / cost.diagonal)
    for step in itertools.islice(steps, _CG_ITERATIONS):
        q, value = step.x, start - step.drop
        if step.energy <= _CG_DECREMENT * abs(start):
            status = "converged"
        if status := status or monitor.step(value, bound(value, step.residual)):
            break
    return Solution(q, bound(cost.value(q), cost.gradient(q)), status or "stalled")
