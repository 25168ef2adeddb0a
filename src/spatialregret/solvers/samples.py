"""The closed loop ``T11 + T12 Q T21`` on a set of frequencies, reduced to what Q can change."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, hermitian
from spatialregret.solvers.taps import TapLayout
from spatialregret.solvers.threads import by_frequency, times


@dataclass(frozen=True, eq=False)
class Samples:
    """At each frequency, ``Psi(Q) = E* E - W`` with ``E = E0 + R Q V``.

    This equals ``F* F - Fo* Fo`` for the loop ``F = T11 + T12 Q T21`` and the oracle's loop Fo: with
    ``T12 = U R``, the part of T11 outside the range of U has moved into W.
    """

    omega: FloatArray
    phases: ComplexArray
    R: ComplexArray
    V: ComplexArray
    E0: ComplexArray
    W: ComplexArray

    @classmethod
    def reduce(
        cls,
        layout: TapLayout,
        omega: FloatArray,
        T11: ComplexArray,
        T12: ComplexArray,
        T21: ComplexArray,
        oracle: ComplexArray | None = None,
    ) -> Samples:
        """Reduce frequency responses (frequencies, rows, columns). Without an oracle, ``Psi = F* F``."""
        U, R = by_frequency(np.linalg.qr, T12)
        E0 = hermitian(U) @ T11
        rest = T11 - U @ E0
        W = -hermitian(rest) @ rest
        if oracle is not None:
            W += hermitian(oracle) @ oracle
        return cls(omega, layout.phases(omega), R, T21, E0, W)

    def loop(self, layout: TapLayout, q: FloatArray) -> ComplexArray:
        """E at the taps ``q``."""
        return self.E0 + times(self.R, layout.response(q, self.phases), self.V)

    def excess(self, E: ComplexArray) -> ComplexArray:
        """Psi for a given E."""
        return hermitian(E) @ E - self.W

    def eigenvalues(self, layout: TapLayout, q: FloatArray) -> FloatArray:
        """The eigenvalues of Psi at the taps ``q``, ascending."""

        def part(
            R: ComplexArray, V: ComplexArray, E0: ComplexArray, W: ComplexArray, phases: ComplexArray
        ) -> FloatArray:
            E = E0 + R @ layout.response(q, phases) @ V
            return np.linalg.eigvalsh(hermitian(E) @ E - W)

        return by_frequency(part, self.R, self.V, self.E0, self.W, self.phases)

    def divided(self, unit: float) -> Samples:
        """The samples of ``Psi / unit``."""
        return (
            self
            if unit == 1
            else replace(self, R=self.R / unit**0.5, E0=self.E0 / unit**0.5, W=self.W / unit)
        )

    def joined(self, *others: Samples) -> Samples:
        """These frequencies followed by the others'."""
        parts = (self, *others)
        return Samples(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(self)))

    def __len__(self) -> int:
        return len(self.omega)
