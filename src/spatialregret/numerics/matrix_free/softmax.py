"""The peak of a curve, smoothed by log-sum-exp over all its eigenvalues, and Newton steps on it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, gram, hermitian
from spatialregret.numerics.conjugate_gradients import Product, conjugate_gradients
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.monitor import Budget
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency, summed, times

_SETTLED = 0.1  # conjugate gradients stop once their last fifth has added only this share to the drop
_LEAST_STEPS = 6  # the first few find only the stiffest directions, and then seem settled
_DAMPING = 0.3  # the weight that the preconditioner spreads evenly: blind to delays, it must not be sharp
_RIDGE = 1e-6
_SUFFICIENT, _SHORTEST = 0.2, 1e-5


@dataclass(frozen=True, eq=False)
class Softmax:
    """``(1 - even) width log sum exp(eigenvalues / width) + even mean(eigenvalues)``.

    The mean gives every direction some curvature, which a bound needs, and it favours a low H2 cost.
    ``scale`` is the distance from the peak to a typical eigenvalue. ``tether`` weights the mean square of
    ``E - anchor``, which stops long moves in the flat directions.
    """

    samples: Samples
    layout: TapLayout
    width: float
    even: float
    scale: float
    anchor: ComplexArray | None = None
    tether: float = 0.0

    @cached_property
    def uniform(self) -> FloatArray:
        """The weight (frequencies, 1) of each eigenvalue in the mean."""
        return cell_shares(self.samples.omega)[:, None] / self.samples.W.shape[1]


class Point:
    """A `Softmax` at the taps q. Its gradient is that of the eigenvalues' sum under ``weights``."""

    def __init__(self, smooth: Softmax, q: FloatArray) -> None:
        def decompose(E: ComplexArray, W: ComplexArray) -> tuple[FloatArray, ComplexArray]:
            return np.linalg.eigh(gram(E) - W)

        self.smooth, self.q, self.E = smooth, q, smooth.samples.loop(smooth.layout, q)
        self._values, self._vectors = by_frequency(decompose, self.E, smooth.samples.W, cost=EIGH)
        self.peak = float(self._values.max())
        powers = np.exp(((self._values - self.peak) / smooth.width).clip(-40))
        self._sharp = (1 - smooth.even) * powers / powers.sum()
        self.weights = self._sharp + smooth.even * smooth.uniform
        self.value = (1 - smooth.even) * (self.peak + smooth.width * float(np.log(powers.sum())))
        self.value += smooth.even * float(np.sum(smooth.uniform * self._values))
        if smooth.anchor is not None:
            self.value += smooth.tether * float(
                np.sum(smooth.uniform * np.sum(np.abs(self.E - smooth.anchor) ** 2, axis=1))
            )
        self.weighted = float(np.sum(self.weights * self._values))
        self.blur = self.peak - float(np.sum(powers * self._values) / powers.sum())

    def lagrangian(self) -> Quadratic:
        """The weighted H2 cost whose minimum bounds the peak. At the smooth optimum, that is `weighted`."""
        roots = self._vectors * np.sqrt(self.weights)[:, None]
        return Quadratic.weighted(self.smooth.samples, self.smooth.layout, roots)

    def newton(self, iterations: int, budget: Budget) -> tuple[FloatArray, float, int]:
        """An inexact Newton direction, the drop that it promises, and the products that it took."""
        smooth, layout, samples = self.smooth, self.smooth.layout, self.smooth.samples
        # In the eigenvectors' basis, dQ changes the matrix by B* dQ V and its conjugate transpose.
        B = times(hermitian(samples.R), self.E, self._vectors) / smooth.scale
        V, left = times(samples.V, self._vectors), 2 * times(hermitian(samples.R), samples.R) / smooth.scale
        gradient, pull = (
            2 * layout.adjoint(times(B * weights[:, None], hermitian(V)), samples.phases)
            for weights in (self.weights, self._sharp)
        )
        if smooth.anchor is not None:
            strain = times(hermitian(samples.R), self.E - smooth.anchor, hermitian(samples.V))
            gradient += (
                2
                * smooth.tether
                / smooth.scale
                * layout.adjoint(smooth.uniform[:, None] * strain, samples.phases)
            )
        spread = (smooth.even + _DAMPING) * smooth.uniform
        a = left + 2 * times(B * (self._sharp / spread)[:, None], hermitian(B))
        b = times(V * (self._sharp + spread)[:, None], hermitian(V))
        precondition = Kernel(layout, samples.omega, samples.phases, a, b).preconditioner(_RIDGE)

        size, drops = float(np.abs(gradient).max()) or 1.0, []
        steps = conjugate_gradients(self._hessian(B, V, left, pull), -gradient / size, precondition)
        for step in itertools.islice(steps, iterations + 1):
            drops.append(step.drop)
            earlier = drops[max(min(len(drops) - _LEAST_STEPS, len(drops) * 4 // 5), 0)]
            if step.drop - earlier < _SETTLED * step.drop or (budget.spent() and step.drop):
                break
        return size * step.x, step.drop * size**2 * smooth.scale, len(drops)

    def along(self, direction: FloatArray, drop: float, first: Point | None = None) -> Point:
        """Backtrack from the full step, which may be known as ``first``, until the value falls enough."""
        length, trial = 1.0, first or Point(self.smooth, self.q + direction)
        while trial.value > self.value - _SUFFICIENT * length * drop:
            length *= float(np.clip(length * drop / (trial.value - self.value + 2 * length * drop), 0.2, 0.6))
            if length < _SHORTEST:
                return self
            trial = Point(self.smooth, self.q + length * direction)
        return trial

    def _hessian(self, B: ComplexArray, V: ComplexArray, left: ComplexArray, pull: FloatArray) -> Product:
        """The Hessian over the scale, in single precision."""
        smooth, layout, width = self.smooth, self.smooth.layout, self.smooth.width / self.smooth.scale
        apart = (
            np.abs(self._values[:, :, None] - self._values[:, None]).clip(1e-9 * smooth.width) / smooth.width
        )
        larger = np.maximum(self._sharp[:, :, None], self._sharp[:, None])
        slopes = 2 * larger * -np.expm1(-apart) / (apart * width)  # the weights' divided differences
        unit = float(np.abs(left).max()) ** 0.5  # keeps single precision in range
        stacks = [V, hermitian(V), B / unit, hermitian(B) / unit, left / unit**2, smooth.samples.phases]
        stacks = [np.ascontiguousarray(stack, np.complex64) for stack in stacks]
        reals = [
            stack.astype(np.float32)
            for stack in (slopes, (self.weights + smooth.tether * smooth.uniform)[:, None])
        ]

        def product(x: FloatArray) -> FloatArray:
            def part(*stacks: ComplexArray) -> FloatArray:
                V, V_star, B, B_star, left, phases, slopes, weights = stacks
                moved = layout.response(x / size, phases) @ V
                half = B_star @ moved
                turned = B @ (slopes * (half + hermitian(half))) + left @ (moved * weights)
                return layout.adjoint(turned @ V_star, phases)

            size = np.abs(x).max() or 1.0
            bent = summed(part, *stacks, *reals, cost=5) * (size * unit**2)
            return bent - pull * float(pull @ x) / (width * (1 - smooth.even))

        return product
