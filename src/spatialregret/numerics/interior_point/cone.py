"""The constraint ``Psi(Q) <= level I`` on a grid of frequencies, as an interior-point method sees it.

At each frequency the slack is ``S = [[I, E], [E*, level I + W]]``, and Z is its multiplier. Regret is a small
difference of large numbers, which a plain S would lose. So S is only stored as the factor
``[[I, 0], [E*, C]]`` with ``C C* = level I - Psi``, and Z in the coordinates where S is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, hermitian
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency, times

_PROBES = 4  # a heuristic: the frequencies examined at each end of `eigenvalue_range`


@dataclass(frozen=True, eq=False)
class Cone:
    """A strictly feasible slack, by its factors E and C, and the multiplier Z."""

    samples: Samples
    level: float
    E: ComplexArray
    C: ComplexArray
    Z: ComplexArray

    @classmethod
    def centered(cls, samples: Samples, layout: TapLayout, q: FloatArray, level: float, mu: float) -> Cone:
        """The cone at ``(q, level)`` with ``Z S = mu I``."""
        E, C = _slack_factors(samples, layout, q, level)
        return cls(
            samples, level, E, C, np.tile(mu * np.eye(sum(E.shape[1:]), dtype=complex), (len(samples), 1, 1))
        )

    @property
    def gap(self) -> float:
        """``<S, Z>``."""
        return float(np.einsum("wii->", self.Z).real)

    @property
    def degree(self) -> int:
        """The number of eigenvalues of ``S Z``."""
        return self.Z.shape[0] * self.Z.shape[1]

    def halves(self, columns: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The rows that meet the slack's identity block, and those that meet its level."""
        return columns[:, : self.E.shape[1]], columns[:, self.E.shape[1] :]

    def weight_roots(self) -> ComplexArray:
        """G, where ``G G*`` are the multipliers of ``Psi <= level I``."""
        rank = self.E.shape[1]
        return np.linalg.solve(hermitian(self.C), np.linalg.cholesky(self.Z[:, rank:, rank:]))

    def moved(
        self, layout: TapLayout, q: FloatArray, level: float, basis: ComplexArray, Z: ComplexArray
    ) -> Cone:
        """The cone at ``(q, level)`` whose multiplier is ``basis Z basis*`` in the plain coordinates."""
        E, C = _slack_factors(self.samples, layout, q, level)
        top, bottom = self.halves(basis)
        change = np.concatenate([top + times(E, bottom), times(hermitian(C), bottom)], axis=1)
        return Cone(self.samples, level, E, C, by_frequency(lambda X, Y: X @ Y @ hermitian(X), change, Z))

    def basis(self, columns: ComplexArray) -> ComplexArray:
        """Vectors in this cone's coordinates, in the plain ones."""
        top, bottom = self.halves(columns)
        bottom = times(hermitian(by_frequency(np.linalg.inv, self.C)), bottom)
        return np.concatenate([top - times(self.E, bottom), bottom], axis=1)

    def extended(self, layout: TapLayout, q: FloatArray, extra: Samples | None, level: float) -> Cone:
        """Go to a higher ``level``, and add centered frequencies that are feasible there."""
        identity = np.broadcast_to(np.eye(self.Z.shape[1], dtype=complex), self.Z.shape)
        old = self.moved(layout, q, level, self.basis(identity), self.Z)
        if extra is None:
            return old
        new = Cone.centered(extra, layout, q, level, old.gap / old.degree)
        return Cone(
            old.samples.joined(extra),
            level,
            *(np.concatenate([getattr(old, name), getattr(new, name)]) for name in "ECZ"),
        )


class ScaledCone:
    """A cone under the scaling G of Nesterov and Todd (1997): ``G* S G = G^-1 Z G^-* = diag(d)``.

    A step changes the scaled slack by ``P* dQ N + N* dQ* P + dlevel J``.
    """

    def __init__(self, cone: Cone, layout: TapLayout) -> None:
        self._layout, self._samples = layout, cone.samples
        squares, vectors = by_frequency(np.linalg.eigh, cone.Z, cost=EIGH)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("The multiplier has left its cone.")
        self.d = np.sqrt(squares)
        self.D = self.d[:, :, None] * np.eye(self.d.shape[1])
        self.G = cone.basis(vectors * np.sqrt(self.d)[:, None, :])
        top, bottom = cone.halves(self.G)
        self._P, self._N = hermitian(cone.samples.R) @ top, cone.samples.V @ bottom
        self._P_star, self._N_star, self.J = (
            hermitian(self._P),
            hermitian(self._N),
            times(hermitian(bottom), bottom),
        )
        a, b, c = 2 * times(self._P, self._P_star), times(self._N, self._N_star), times(self._N, self._P_star)
        self.kernel = Kernel(layout, cone.samples.omega, cone.samples.phases, a, b, 2**0.5 * c)

    def slack_step(self, dq: FloatArray, dlevel: float) -> ComplexArray:
        """The change in the scaled slack."""
        half = times(self._P_star, self._layout.response(dq, self._samples.phases), self._N)
        return half + hermitian(half) + dlevel * self.J

    def adjoint(self, X: ComplexArray) -> tuple[FloatArray, float]:
        """The gradient of ``<X, scaled slack>`` in the taps and in the level."""
        in_taps = 2 * self._layout.adjoint(times(self._P, X, self._N_star), self._samples.phases)
        return in_taps, float(np.vdot(self.J, X).real)

    def eigenvalue_range(self, change: ComplexArray) -> tuple[float, float]:
        """About the least and the largest eigenvalue of a change, relative to ``diag(d)``.

        Only the frequencies with the most extreme diagonals are looked at.
        """
        diagonal = np.einsum("wii->wi", change).real / self.d
        at = np.concatenate(
            [np.argsort(ends)[:_PROBES] for ends in (diagonal.min(axis=1), -diagonal.max(axis=1))]
        )
        scale = self.d[at] ** -0.5
        eigenvalues = np.linalg.eigvalsh(change[at] * scale[:, None] * scale[:, :, None])
        return float(eigenvalues.min()), float(eigenvalues.max())

    def stays_definite(self, change: ComplexArray, length: float) -> bool:
        """Whether ``diag(d) + length change`` is definite. A factor costs a tenth of the eigenvalues."""
        try:
            by_frequency(lambda D, X: np.linalg.cholesky(D + length * X)[:, 0, 0], self.D, change)
        except np.linalg.LinAlgError:
            return False
        return True

    def corrected_target(self, mu: float, dS: ComplexArray, dZ: ComplexArray) -> ComplexArray:
        """The corrector's target X (Mehrotra, 1992), from the predictor's dS and dZ.

        It solves the Lyapunov equation ``D X + X D = 2 mu I - dS dZ - dZ dS``.
        """
        error = times(dS, dZ)
        return (2 * mu * np.eye(self.d.shape[1]) - error - hermitian(error)) / (
            self.d[:, :, None] + self.d[:, None, :]
        )


def _slack_factors(
    samples: Samples, layout: TapLayout, q: FloatArray, level: float
) -> tuple[ComplexArray, ComplexArray]:
    E = samples.loop(layout, q)
    return E, np.linalg.cholesky(level * np.eye(E.shape[2]) - samples.psi(E))
