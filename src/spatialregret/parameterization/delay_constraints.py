"""Delays as linear equations on the first taps of Q, for gains that do not obey them by themselves.

Under quadratic invariance, K obeys the delays exactly when ``R = K (I - P22 K)^-1`` does, and
``R = (Vr + Mr Q) Ml`` is affine in Q (Lamperski and Doyle, IEEE Trans. Automatic Control, 2015). With a
longest delay D, only Q's first D taps are constrained.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from spatialregret._arrays import BoolArray, FloatArray, IntArray
from spatialregret.model.plant import Plant
from spatialregret.parameterization.gains import Gains

_SHORT = 64  # taps; a longer product is taken by FFT


@dataclass(frozen=True, eq=False)
class NoiseResponse:
    """The first taps of ``R = R0 + Mr Q Ml``, the response of the inputs to noise on the sensors."""

    R0: FloatArray
    Mr: FloatArray
    Ml: FloatArray

    @classmethod
    def of(cls, plant: Plant, gains: Gains, count: int, preview: int = 0) -> NoiseResponse:
        """So many taps for these gains. With ``preview``, Q starts that much early, so R0 comes late."""
        F, L = gains.dense()
        A_F, A_L, (m, p) = plant.A + plant.B2 @ F, plant.A + L @ plant.C2, plant.D22.T.shape
        Mr, Vr = np.split(_taps(A_F, np.hstack([plant.B2, -L]), F, np.eye(m, m + p), count), [m], axis=2)
        Ml = _taps(A_L, L, plant.C2, np.eye(p), count)
        return cls(np.pad(convolved(Vr, Ml), ((preview, 0), (0, 0), (0, 0)))[:count], Mr, Ml)

    def scaled(self, left: FloatArray, right: FloatArray) -> NoiseResponse:
        """The same for ``Q / outer(left, right)``, with R divided alike."""
        return NoiseResponse(
            self.R0 / np.outer(left, right), self.Mr * left / left[:, None], self.Ml * right[:, None] / right
        )

    def sizes(self, left: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
        """These scales, with each zero replaced by one at which the channel matters to the others."""
        return _filled(np.abs(self.Mr).sum(axis=0), left), _filled(np.abs(self.Ml).sum(axis=0).T, right)

    def equations(self, forbidden: BoolArray, positions: IntArray) -> tuple[FloatArray, FloatArray]:
        """E and e of ``E q = e``: R is zero where ``forbidden``, for Q's entries at these flat positions."""
        count, (t, i, j) = len(forbidden), np.nonzero(forbidden)
        products = np.zeros((count, *forbidden.shape[1:]))
        E = np.empty((len(t), len(positions)))
        for row, (lag, left, right) in enumerate(zip(t, self.Mr.swapaxes(0, 1)[i], j, strict=True)):
            products[:] = 0
            for tap in range(lag + 1):  # of Q; Mr and Ml share the rest of the lag
                products[tap] = left[: lag - tap + 1].T @ self.Ml[lag - tap :: -1, :, right]
            E[row] = products.ravel()[positions]
        return E, -self.R0[forbidden]


def masked_delays(delays: FloatArray) -> FloatArray:
    """What of the delays stays a plain mask on Q: R0 is strictly causal, so its first tap is Q's."""
    return np.where(np.isfinite(delays), np.minimum(delays, 1), np.inf)


def affine_solutions(E: FloatArray, e: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least solution of ``E q = e``, and an orthonormal basis of the others' differences from it.

    Each row of E has an unknown of its own, so its rank is full.
    """
    sizes = np.linalg.norm(E, axis=1)
    basis, triangle = linalg.qr((E / sizes[:, None]).T)
    weights = linalg.solve_triangular(triangle[: len(E)], e / sizes, trans="T")
    return basis[:, : len(E)] @ weights, basis[:, len(E) :]


def convolved(first: FloatArray, second: FloatArray) -> FloatArray:
    """The first taps of the product of two filters."""
    if len(first) > _SHORT:
        size = fft.next_fast_len(2 * len(first), real=True)
        spectra = (fft.rfft(each[: len(first)], size, axis=0) for each in (first, second))
        return fft.irfft(np.matmul(*spectra), size, axis=0)[: len(first)]
    result = np.zeros((len(first), first.shape[1], second.shape[2]))
    for lag, tap in enumerate(first):
        result[lag:] += tap @ second[: len(first) - lag]
    return result


def _taps(A: FloatArray, B: FloatArray, C: FloatArray, D: FloatArray, count: int) -> FloatArray:
    taps = [D]
    while len(taps) < count:
        taps.append(C @ B)
        B = A @ B
    return np.array(taps[:count]).reshape(count, *D.shape)


def _filled(couplings: FloatArray, scales: FloatArray) -> FloatArray:
    driven = couplings @ scales
    influence = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0) @ couplings
    guess = np.where(
        driven > 0, driven, np.divide(1, influence, out=np.ones_like(influence), where=influence > 0)
    )
    return np.where(scales > 0, scales, guess)
