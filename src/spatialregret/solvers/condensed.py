"""Eliminate the disturbances that no sensor sees, which leaves smaller and better scaled eigenproblems.

In a basis that splits w by the row space of V, the block of Psi on the unseen part does not depend on Q.
Above that block's largest eigenvalue, ``Psi <= level I`` holds exactly if ``Phi <= level I`` does, for the
Schur complement ``Phi = Psi_11 + Psi_12 (level I - Psi_22)^-1 Psi_21``. Phi has the form of Psi again, and
falls as the level rises. So the peak of Psi lies between the level and the peak of Phi.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialregret._arrays import hermitian
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout


class Condensed:
    """Samples in the split basis. No controller brings Psi under ``floor``."""

    def __init__(self, samples: Samples, layout: TapLayout) -> None:
        self._layout, self.samples, seen = layout, samples, min(samples.V.shape[1:])
        basis, unseen = np.split(np.linalg.qr(hermitian(samples.V), mode="complete")[0], [seen], axis=2)
        coupled = hermitian(unseen) @ samples.excess(samples.E0)
        self._fixed, turn = np.linalg.eigh(coupled @ unseen)
        self._offset = hermitian(turn) @ coupled @ basis
        self._gain = hermitian(samples.E0 @ unseen @ turn) @ samples.R
        self._seen = replace(
            samples, V=samples.V @ basis, E0=samples.E0 @ basis, W=hermitian(basis) @ samples.W @ basis
        )
        self.floor = float(self._fixed.max(initial=-np.inf))

    def at(self, level: float) -> Samples:
        """The samples of Phi, at a level above the floor."""
        own, scale = self._seen, (level - self._fixed[:, :, None]) ** -0.5
        T11, T12 = np.hstack([own.E0, scale * self._offset]), np.hstack([own.R, scale * self._gain])
        reduced = Samples.reduce(self._layout, own.omega, T11, T12, own.V)
        return replace(reduced, W=reduced.W + own.W)
