"""The peak of a curve, smoothed over all its eigenvalues, and Newton steps on it.

The peak is the largest ``w . eigenvalues`` for weights ``w >= 0`` that add up to 1. A strongly concave term
in w smooths it (Nesterov, 2005). Here that is a logarithmic barrier and a quadratic, so a weight grows
linearly with its eigenvalue, and one Newton step can remove a high one. The exponential weights of
log-sum-exp take many. The steps are those of a truncated Newton method, with a backtracking line search.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from spatialregret._arrays import ComplexArray, FloatArray, gram, hermitian
from spatialregret.numerics.conjugate_gradients import Product, Step, conjugate_gradients
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.matrix_free.block_jacobi import block_jacobi
from spatialregret.numerics.monitor import Budget
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency, summed, times

# The constants in this group are heuristics.
_QUADRATIC = 15.0  # the quadratic's weight over the barrier's
# Conjugate gradients stop once their last fifth has added only this share to the decrease.
_CG_STAGNATION = 0.1
_MIN_CG_STEPS = 6  # the first few find only the stiffest directions, and then seem to stagnate
_BLOCK_DAMPING = 0.05  # uniform weight added in the preconditioner
_ARMIJO, _MIN_STEP = 0.2, 1e-5  # the line search's sufficient decrease, and its shortest step
_BACKTRACK_RANGE = (0.2, 0.6)  # safeguards on the factor by which it shortens a step


@dataclass(frozen=True, eq=False)
class SmoothedPeak:
    """The smoothed objective, with s the ``smoothing``, m the ``mean_weight`` and u `uniform`::

        (1 - m) max over w of (w . eigenvalues + s u . log(w / u) - 15 s w . w / 2) + m u . eigenvalues
            + proximal_weight mean |E - proximal_center|^2

    The mean gives every direction some curvature, which a bound needs, and it favours a low H2 cost. The
    proximal term stops long moves in the flat directions. ``scale`` is the distance from the peak to a
    typical eigenvalue.
    """

    samples: Samples
    layout: TapLayout
    smoothing: float
    mean_weight: float
    scale: float
    proximal_center: ComplexArray | None = None
    proximal_weight: float = 0.0

    @cached_property
    def uniform(self) -> FloatArray:
        """The weight (frequencies, 1) of each eigenvalue in the mean."""
        return cell_shares(self.samples.omega)[:, None] / self.samples.W.shape[1]


def maximizing_weights(heights: FloatArray, uniform: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The w of `SmoothedPeak` for ``heights = (eigenvalues - peak) / s``, and w over its slope in them.

    With the multiplier t of their sum, each solves ``height - t + u / w - 15 w = 0``.
    """

    def at(multiplier: float) -> tuple[FloatArray, FloatArray]:
        excess = heights - multiplier
        roots = np.sqrt(excess**2 + 4 * _QUADRATIC * uniform)
        larger = roots + np.abs(excess)
        return np.where(excess > 0, larger / (2 * _QUADRATIC), 2 * uniform / larger), roots

    weights, roots = at(brentq(lambda multiplier: at(multiplier)[0].sum() - 1, -2 * _QUADRATIC, 2.0))
    return weights / weights.sum(), roots


def _divided_differences(weights: FloatArray, roots: FloatArray) -> FloatArray:
    """Those of the weights in the eigenvalues, as in the Daleckii-Krein formula."""
    return (weights[:, :, None] + weights[:, None]) / (roots[:, :, None] + roots[:, None])


class SmoothedIterate:
    """A `SmoothedPeak` at the taps q. Its gradient is that of the eigenvalues' sum under ``weights``.

    ``weighted_sum`` is that sum. ``smoothing_error`` is the peak less the eigenvalues' average under w.
    A point with the ``same`` taps and samples saves the eigendecomposition.
    """

    def __init__(self, smooth: SmoothedPeak, q: FloatArray, same: SmoothedIterate | None = None) -> None:
        def decompose(E: ComplexArray, W: ComplexArray) -> tuple[FloatArray, ComplexArray]:
            return np.linalg.eigh(gram(E) - W)

        self.smooth, self.q, uniform, mean_weight = smooth, q, smooth.uniform, smooth.mean_weight
        self.E: ComplexArray = same.E if same else smooth.samples.loop(smooth.layout, q)
        self._spectrum: tuple[FloatArray, ComplexArray] = (
            same._spectrum if same else by_frequency(decompose, self.E, smooth.samples.W, cost=EIGH)
        )
        values = self._spectrum[0]
        self.peak = float(values.max())
        weights, self._roots = maximizing_weights((values - self.peak) / smooth.smoothing, uniform)
        self._peak_weights = (1 - mean_weight) * weights
        self.weights = self._peak_weights + mean_weight * uniform
        self.weighted_sum = float(np.sum(self.weights * values))
        self.smoothing_error = float(np.sum(weights * (self.peak - values)))
        concave = float(np.sum(uniform * np.log(weights / uniform) - _QUADRATIC * weights**2 / 2))
        self.value = self.weighted_sum + (1 - mean_weight) * smooth.smoothing * concave
        self.proximal_term = 0.0
        if smooth.proximal_center is not None:
            self.proximal_term = smooth.proximal_weight * float(
                np.sum(uniform * np.sum(np.abs(self.E - smooth.proximal_center) ** 2, axis=1))
            )
        self.value += self.proximal_term

    def under(self, **changes: Any) -> SmoothedIterate:
        """The same taps and samples, with other parameters of the `SmoothedPeak`."""
        return SmoothedIterate(replace(self.smooth, **changes), self.q, self)

    def lagrangian(self) -> Quadratic:
        """The weighted H2 cost whose minimum bounds the peak. At the optimum, it is `weighted_sum`."""
        roots = self._spectrum[1] * np.sqrt(self.weights)[:, None]
        return Quadratic.weighted(self.smooth.samples, self.smooth.layout, roots)

    def lagrangian_after(self, step: FloatArray) -> Quadratic:
        """The `lagrangian` whose weights follow a step to first order, as far as they stay positive."""
        (B, V, _), smooth = self._factors, self.smooth
        weights, roots = self._peak_weights, self._roots * smooth.smoothing / smooth.scale
        half = times(hermitian(B), smooth.layout.response(step, smooth.samples.phases), V)
        moved = _divided_differences(weights, roots) * (half + hermitian(half))
        multiplier = np.einsum("wii->", moved).real / np.sum(weights / roots)
        np.einsum("wii->wi", moved)[...] += self.weights - multiplier * weights / roots
        values, vectors = by_frequency(np.linalg.eigh, moved, cost=EIGH)
        values = np.maximum(values, smooth.mean_weight * smooth.uniform / 2)
        factors = times(self._spectrum[1], vectors) * np.sqrt(values / values.sum())[:, None]
        return Quadratic.weighted(smooth.samples, smooth.layout, factors)

    def preconditioner(self) -> Product:
        """An approximate inverse of the `hessian`."""

        def outer(X: ComplexArray, weights: FloatArray) -> ComplexArray:
            return by_frequency(lambda X, weights: (X * weights[:, None]) @ hermitian(X), X, weights)

        def kernel(a: ComplexArray, b: ComplexArray) -> Kernel:
            return Kernel(smooth.layout, smooth.samples.omega, smooth.samples.phases, a, b)

        (B, V, left), smooth, weights = self._factors, self.smooth, self._peak_weights
        # A divided difference is about one eigenvalue's weight over the other's distance from the peak.
        closeness = smooth.scale / (smooth.smoothing * (self._roots + 0.5))
        spread = (smooth.mean_weight + smooth.proximal_weight + _BLOCK_DAMPING) * smooth.uniform
        return block_jacobi(
            [
                kernel(left, outer(V, spread)),
                kernel(left + 2 * outer(B, closeness), outer(V, weights)),
                kernel(2 * outer(B, weights), outer(V, closeness)),
            ]
        )

    def newton_iterates(self, precondition: Product) -> tuple[Iterator[Step], float]:
        """Conjugate gradients on the Newton system, and the unit of their iterates."""
        gradient = self.gradient()
        size = float(np.abs(gradient).max()) or 1.0
        return conjugate_gradients(self.hessian(), -gradient / size, precondition), size

    def newton(self, iterations: int, budget: Budget, precondition: Product) -> tuple[FloatArray, float, int]:
        """An inexact Newton direction, its predicted decrease, and the products that it took."""
        (steps, size), decreases = self.newton_iterates(precondition), []
        for step in itertools.islice(steps, iterations + 1):
            decreases.append(step.decrease)
            earlier = decreases[max(min(len(decreases) - _MIN_CG_STEPS, len(decreases) * 4 // 5), 0)]
            if step.decrease - earlier < _CG_STAGNATION * step.decrease or (budget.spent() and step.decrease):
                break
        return size * step.x, step.decrease * size**2 * self.smooth.scale, len(decreases)

    def line_search(
        self, direction: FloatArray, decrease: float, first: SmoothedIterate | None = None
    ) -> SmoothedIterate:
        """Backtrack by quadratic interpolation until Armijo's condition holds.

        ``first`` is the point after the full step, if that is known.
        """
        length, trial = 1.0, first or SmoothedIterate(self.smooth, self.q + direction)
        while trial.value > self.value - _ARMIJO * length * decrease:
            length *= float(
                np.clip(
                    length * decrease / (trial.value - self.value + 2 * length * decrease), *_BACKTRACK_RANGE
                )
            )
            if length < _MIN_STEP:
                return self
            trial = SmoothedIterate(self.smooth, self.q + length * direction)
        return trial

    def gradient(self) -> FloatArray:
        """The gradient over the scale."""
        smooth, samples, gradient = self.smooth, self.smooth.samples, self._gradient_under(self.weights)
        if smooth.proximal_center is None:
            return gradient
        displacement = times(hermitian(samples.R), self.E - smooth.proximal_center, hermitian(samples.V))
        pull = smooth.layout.adjoint(smooth.uniform[:, None] * displacement, samples.phases)
        return gradient + 2 * smooth.proximal_weight / smooth.scale * pull

    def hessian(self) -> Product:
        """The Hessian over the scale, in single precision."""
        (B, V, left), smooth, layout = self._factors, self.smooth, self.smooth.layout
        weights, roots = self._peak_weights, self._roots * smooth.smoothing / smooth.scale
        differences = 2 * _divided_differences(weights, roots)
        # The weights keep their sum, which takes away a term of rank one.
        border = self._gradient_under(weights / roots) / np.sum(weights / roots) ** 0.5
        unit = float(np.abs(left).max()) ** 0.5  # keeps single precision in range
        stacks = [V, hermitian(V), B / unit, hermitian(B) / unit, left / unit**2, smooth.samples.phases]
        stacks = [np.ascontiguousarray(stack, np.complex64) for stack in stacks]
        reals = [
            stack.astype(np.float32)
            for stack in (differences, (self.weights + smooth.proximal_weight * smooth.uniform)[:, None])
        ]

        def product(x: FloatArray) -> FloatArray:
            def part(*stacks: ComplexArray) -> FloatArray:
                V, V_star, B, B_star, left, phases, differences, weights = stacks
                moved = layout.response(x / size, phases) @ V
                half = B_star @ moved
                rotated = B @ (differences * (half + hermitian(half))) + left @ (moved * weights)
                return layout.adjoint(rotated @ V_star, phases)

            size = np.abs(x).max() or 1.0
            return summed(part, *stacks, *reals, cost=5) * (size * unit**2) - border * float(border @ x)

        return product

    @cached_property
    def _factors(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """B, V and ``2 R* R``. In the eigenvectors' basis, dQ adds ``B* dQ V`` and its adjoint to Psi."""
        samples, scale, vectors = self.smooth.samples, self.smooth.scale, self._spectrum[1]
        B = times(hermitian(samples.R), self.E, vectors) / scale
        return B, times(samples.V, vectors), 2 * times(hermitian(samples.R), samples.R) / scale

    def _gradient_under(self, weights: FloatArray) -> FloatArray:
        (B, V, _), smooth = self._factors, self.smooth
        return 2 * smooth.layout.adjoint(times(B * weights[:, None], hermitian(V)), smooth.samples.phases)
