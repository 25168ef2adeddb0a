"""Normal operators that act on each frequency of Q by itself."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, hermitian
from spatialregret.numerics.conjugate_gradients import Product
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import by_frequency, summed


@dataclass(frozen=True, eq=False)
class Kernel:
    """The map from taps to ``a Q b + (c Q c)*``, summed over frequency. a and b are Hermitian."""

    layout: TapLayout
    omega: FloatArray
    phases: ComplexArray
    a: ComplexArray
    b: ComplexArray
    c: ComplexArray | None = None

    def __call__(self, q: FloatArray) -> FloatArray:
        def part(a: ComplexArray, b: ComplexArray, phases: ComplexArray, *c: ComplexArray) -> FloatArray:
            Q = self.layout.response(q, phases)
            gradient = a @ Q @ b
            if c:
                gradient += hermitian(c[0] @ Q @ c[0])
            return self.layout.adjoint(gradient, phases)

        stacks = [self.a, self.b, self.phases, *([] if self.c is None else [self.c])]
        return summed(part, *stacks)

    def times(self, factor: float) -> Kernel:
        """A positive multiple."""
        return replace(self, a=factor * self.a, c=None if self.c is None else factor**0.5 * self.c)

    def single(self) -> Kernel:
        """The same in single precision, with a and b of equal size so that neither overflows."""
        balance = (np.abs(self.b).max() / (np.abs(self.a).max() or 1.0)) ** 0.5 or 1.0
        stacks = (self.phases, self.a * balance, self.b / balance, self.c)
        return Kernel(
            self.layout, self.omega, *(stack.astype(np.complex64) for stack in stacks if stack is not None)
        )

    def inverse(self, ridge: float) -> Kernel:
        """``a^-1 Q b^-1`` at each frequency, which is at least the inverse of the term ``a Q b``.

        The phases become their dual frame, so that any grid serves. Channels without a free tap are left out,
        and the others' diagonals grow by the share ``ridge``.
        """
        widths = cell_shares(self.omega)[:, None]
        dual = widths * self.phases @ np.linalg.inv((self.phases.conj().T @ (widths * self.phases)).real)

        def inverted(stack: ComplexArray, channels: IntArray) -> ComplexArray:
            used, diagonal = np.isin(np.arange(stack.shape[1]), channels), np.einsum("wii->wi", stack).real
            shifts = np.where(used & (diagonal > 0), ridge * diagonal, diagonal.max())
            kept, identity = np.outer(used, used), np.eye(len(used))
            return by_frequency(
                lambda X, shift: np.linalg.inv(X * kept + shift[:, :, None] * identity), stack, shifts, cost=3
            )

        a, b = inverted(self.a, self.layout.rows), inverted(self.b, self.layout.columns)
        return Kernel(self.layout, self.omega, dual, a, b)

    def preconditioner(self, ridge: float) -> Product:
        """The `inverse` in single precision, for residuals of any size."""
        inverse = self.inverse(ridge).single()

        def apply(residual: FloatArray) -> FloatArray:
            size = np.abs(residual).max() or 1.0
            return size * inverse(residual / size)

        return apply
