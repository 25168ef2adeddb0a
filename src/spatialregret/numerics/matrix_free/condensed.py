"""Eliminate the disturbances that no sensor sees, which leaves smaller and better scaled eigenproblems.

In a basis that splits w by the row space of V, the block of Psi on its complement does not depend on Q.
Above that block's largest eigenvalue, ``Psi <= level I`` holds exactly if ``Phi <= level I`` does, for the
Schur complement ``Phi = Psi_11 + Psi_12 (level I - Psi_22)^-1 Psi_21``. Phi has the form of Psi again, and
falls as the level rises. So the peak of Psi lies between the level and the peak of Phi.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, gram, hermitian
from spatialregret.numerics.frequency.samples import Reduced, Samples, reduced
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import EIGH, by_frequency


class Condensed:
    """A growing grid in the split basis. No controller brings Psi under ``floor``."""

    def __init__(self, samples: Samples, layout: TapLayout) -> None:
        self._layout, self.floor = layout, -np.inf
        self._parts: list[tuple[Samples, tuple[ComplexArray, ...]]] = []
        self.add(samples)

    def add(self, samples: Samples) -> None:
        """Take in more frequencies."""
        split = by_frequency(_split, samples.W, samples.R, samples.V, samples.E0, cost=EIGH)
        self._parts.append((samples, split))
        self.floor = max(self.floor, float(split[-1].max(initial=-np.inf)))

    def added_peak(self, q: FloatArray) -> float:
        """The largest eigenvalue of Psi at the frequencies that came after the first grid."""
        return max(
            (float(part.eigenvalues(self._layout, q).max()) for part, _ in self._parts[1:]), default=-np.inf
        )

    def at(self, level: float) -> Samples:
        """The samples of Phi, at a level above the floor."""

        def complement(*stacks: ComplexArray) -> Reduced:
            R, V, E0, W, offset, gain, eigenvalues = stacks
            scale = (level - eigenvalues[:, :, None]) ** -0.5
            R, V, E0, rest = reduced(np.hstack([E0, scale * offset]), np.hstack([R, scale * gain]), V)
            return R, V, E0, W + rest

        parts = [by_frequency(complement, samples.R, *split, cost=EIGH) for samples, split in self._parts]
        R, V, E0, W = map(np.concatenate, zip(*parts, strict=True))
        return Samples.of(
            self._layout, np.concatenate([part.omega for part, _ in self._parts]), (R, V, E0, W)
        )


def _split(W: ComplexArray, R: ComplexArray, V: ComplexArray, E0: ComplexArray) -> tuple[ComplexArray, ...]:
    """V, E0 and W on the measured part; ``Psi_21 = offset + gain Q V``; and the eigenvalues of Psi_22."""
    basis, unmeasured = np.split(np.linalg.qr(hermitian(V), mode="complete")[0], [min(V.shape[1:])], axis=2)
    coupled = hermitian(unmeasured) @ (gram(E0) - W)
    eigenvalues, eigenvectors = np.linalg.eigh(coupled @ unmeasured)
    offset, gain = hermitian(eigenvectors) @ coupled @ basis, hermitian(E0 @ unmeasured @ eigenvectors) @ R
    return V @ basis, E0 @ basis, hermitian(basis) @ W @ basis, offset, gain, eigenvalues
