"""Long impulse responses from a few frequencies, and time cut into bins.

Every entry of every closed loop in a class is a few taps followed by the same decaying modes. So all lie in
one space of a few dozen dimensions, however slow the poles are, and their values at a few well-chosen
frequencies determine them for all time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray

# The constants below are heuristics.
_RANK_TOLERANCE = 1e-9  # relative to the largest singular value
_OVERSAMPLING = 2  # frequencies beyond those needed, which keep the interpolation well conditioned
_BIN_GROWTH = 1.15  # the ratio of one bin's width to the last one's


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """``taps = synthesis @ coefficients(response at omega)``, for every sequence of the space."""

    omega: FloatArray
    synthesis: FloatArray

    @classmethod
    def spanning(cls, sequences: FloatArray, candidates: FloatArray) -> TimeBasis:
        """The basis of ``sequences`` (time, count), on frequencies chosen among ``candidates``."""
        sizes = np.linalg.norm(sequences, axis=0)
        vectors, singular_values, _ = np.linalg.svd(
            sequences / np.where(sizes > 0, sizes, 1.0), full_matrices=False
        )
        vectors = vectors[:, singular_values >= _RANK_TOLERANCE * singular_values[0]]
        angles = np.outer(candidates, np.arange(len(sequences)))
        spectra = np.stack([np.cos(angles) @ vectors, -np.sin(angles) @ vectors], axis=1)
        chosen = _most_informative(spectra)
        values = np.concatenate([spectra[chosen, 0], spectra[chosen, 1]])
        return cls(candidates[chosen], vectors @ np.linalg.pinv(values))


def coefficients(response: ComplexArray) -> FloatArray:
    """A response (frequencies, rows, columns) as real rows: first the real parts, then the imaginary."""
    return np.concatenate([response.real, response.imag]).reshape(2 * len(response), -1)


def _most_informative(spectra: FloatArray) -> IntArray:
    """Greedy D-optimal design: choose, one by one, the frequency that the earlier ones predict worst."""
    spectra = spectra / np.linalg.norm(spectra, axis=(1, 2), keepdims=True).clip(1e-300)
    dimension = spectra.shape[2]
    uncertainty = np.eye(dimension)
    chosen: list[int] = []
    for _ in range(min((dimension + 1) // 2 + _OVERSAMPLING, len(spectra))):
        covariance = spectra @ uncertainty @ spectra.swapaxes(1, 2) + 1e-6 * np.eye(2)
        gain = np.linalg.det(covariance)
        gain[chosen] = -np.inf
        chosen.append(best := int(gain.argmax()))
        seen = spectra[best] @ uncertainty
        uncertainty = uncertainty - seen.T @ np.linalg.solve(covariance[best], seen)
    return np.sort(chosen)


def first_bins(steps: int, single: int) -> IntArray:
    """The starts of bins: one step wide up to ``single``, then growing geometrically.

    Summing over a bin before taking absolute values can only lower an L1 norm, and changes nothing where
    the response keeps its sign. So a slow tail takes a few bins, and lower bounds stay valid.
    """
    starts, width = list(range(min(single, steps))), 1.0
    while starts[-1] + int(width) < steps:
        starts.append(starts[-1] + int(width))
        width *= _BIN_GROWTH
    return np.array(starts)


def split_bins(starts: IntArray, steps: int, losses: FloatArray, allowed: float) -> IntArray:
    """Halve the bins that lose most, leaving whole those that together lose at most ``allowed``."""
    order = np.argsort(losses)
    worst = order[np.cumsum(losses[order]) > allowed]
    return np.union1d(starts, (starts[worst] + np.append(starts[1:], steps)[worst]) // 2)
