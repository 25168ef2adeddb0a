"""The closed loop ``T11 + T12 Q T21`` on a set of frequencies, reduced to what Q can change."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, gram, hermitian
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency, times

Reduced = tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]  # R, V, E0 and W


def reduced(
    T11: ComplexArray, T12: ComplexArray, T21: ComplexArray, oracle: ComplexArray | None = None
) -> Reduced:
    """Reduce frequency responses (frequencies, rows, columns). Without an oracle, ``Psi = F* F``."""
    U, R = np.linalg.qr(T12)
    E0 = hermitian(U) @ T11
    W = -gram(T11 - U @ E0)
    return R, T21, E0, W if oracle is None else W + gram(oracle)


def reduced_against(T11: ComplexArray, T12: ComplexArray, T21: ComplexArray, Q: ComplexArray) -> Reduced:
    """`reduced`, for the oracle ``T11 + T12 Q T21``. What lies outside the range of T12 cancels."""
    U, R = np.linalg.qr(T12)
    E0 = hermitian(U) @ T11
    return R, T21, E0, gram(E0 + R @ Q @ T21)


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
    def of(cls, layout: TapLayout, omega: FloatArray, reduced: Reduced) -> Samples:
        """The samples with these reduced responses."""
        return cls(omega, layout.phases(omega), *reduced)

    def loop(self, layout: TapLayout, q: FloatArray) -> ComplexArray:
        """E at the taps ``q``."""
        return self.E0 + times(self.R, layout.response(q, self.phases), self.V)

    def psi(self, E: ComplexArray) -> ComplexArray:
        """Psi for a given E."""
        return gram(E) - self.W

    def eigenvalues(self, layout: TapLayout, q: FloatArray) -> FloatArray:
        """The eigenvalues of Psi at the taps ``q``, ascending."""

        def part(
            W: ComplexArray, R: ComplexArray, V: ComplexArray, E0: ComplexArray, phases: ComplexArray
        ) -> FloatArray:
            E = E0 + R @ layout.response(q, phases) @ V
            return np.linalg.eigvalsh(gram(E) - W)

        return by_frequency(part, self.W, self.R, self.V, self.E0, self.phases, cost=EIGH // 2)

    def divided(self, unit: float) -> Samples:
        """The samples of ``Psi / unit``."""
        return (
            self
            if unit == 1
            else replace(self, R=self.R / unit**0.5, E0=self.E0 / unit**0.5, W=self.W / unit)
        )

    def joined(self, other: Samples) -> Samples:
        """These frequencies followed by the other's."""
        return Samples(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )

    def every(self, stride: int) -> Samples:
        """A view of every so many frequencies."""
        return Samples(*(getattr(self, f.name)[::stride] for f in fields(self)))

    def __len__(self) -> int:
        return len(self.omega)
