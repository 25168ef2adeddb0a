"""Nyquist's criterion on samples of a frequency response, and when the samples suffice for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.errors import InputError
from spatialregret.model.system import System
from spatialregret.model.time_base import TimeBase
from spatialregret.model.transfer import Matrices

# Between two samples, a Nyquist curve may move by this much in the logarithm: a quarter turn.
LONGEST_STEP = np.pi / 2
_JUMP = 0.7  # of a channel's peak. A resonance with one sample in its half-width changes that fast
_LAST_GAP = 0.15  # of the Nyquist frequency
_ANTICAUSAL = 0.05  # of the energy; noise and interpolation leave less
_FFT_POINTS, _MIXTURES = 2**15, 4


def frequency_response(system: Matrices, omega: FloatArray) -> ComplexArray:
    """The response (frequencies, outputs, inputs) of a system, stable or not."""
    return System.from_matrices(*system).frequency_response(omega)


def characteristic(omega: FloatArray, P: ComplexArray, K: ComplexArray, poles: ComplexArray) -> ComplexArray:
    """The logarithm of the loop's characteristic polynomial over the plant's, given K's own ``poles``."""
    signs, sizes = np.linalg.slogdet(np.eye(K.shape[1]) - K @ P)
    with np.errstate(divide="ignore", invalid="ignore"):
        return sizes + 1j * np.angle(signs) + np.log(1 - np.outer(np.exp(-1j * omega), poles)).sum(axis=1)


@dataclass(frozen=True)
class Winding:
    """How many more unstable ``poles`` one loop has than another, and the count's longest ``step``."""

    poles: int
    step: float
    omega: float

    @classmethod
    def of(cls, omega: FloatArray, ratio: ComplexArray, fine: FloatArray | None = None) -> Winding:
        """From the difference of two `characteristic` curves. Each end is joined to its mirror image.

        On a ``fine`` grid that contains the samples, a step is the whole path between two samples.
        """
        steps = np.nan_to_num(
            np.diff(np.concatenate([ratio[:1].conj(), ratio, ratio[-1:].conj()])), nan=np.inf
        )
        turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        lengths, total = np.hypot(steps.real, turns), turns.sum() - (turns[0] + turns[-1]) / 2
        if fine is not None:
            lengths = np.bincount(np.append(np.searchsorted(omega, fine), len(omega)), lengths)
        return cls(
            -round(total / np.pi), float(lengths.max()), float(omega[min(lengths.argmax(), len(omega) - 1)])
        )


def too_coarse(omega: float, time_base: TimeBase, cause: str) -> InputError:
    """The error for a grid on which a Nyquist curve cannot be followed."""
    return InputError(
        f"The frequency grid is too coarse to count encirclements: {cause} near "
        f"{time_base.radians_per_second(omega):.4g} rad/s ({time_base.hertz(omega):.4g} Hz). "
        "Measure more frequencies there."
    )


def equalized(G: ComplexArray) -> ComplexArray:
    """Samples with each input and output scaled to a peak of 1, so that their units do not count."""
    for _ in range(10):
        for axis in (1, 2):
            peaks = np.abs(G).max(axis=(0, axis), keepdims=True)
            G = G / np.sqrt(np.where(peaks > 0, peaks, 1.0))
    return G


def require_stable_and_resolved(
    omega: FloatArray, G: ComplexArray, time_base: TimeBase, stabilized: bool
) -> None:
    """Refuse samples that skip a feature of G, or whose impulse response begins before time zero."""
    nyquist = time_base.nyquist
    if nyquist - omega[-1] > max(_LAST_GAP * nyquist, 1.01 * (omega[-1] - omega[-2])):
        last, highest = map(time_base.radians_per_second, (omega[-1], nyquist))
        raise InputError(
            f"The frequencies end at {last:.4g} rad/s, short of the Nyquist frequency of "
            f"{highest:.4g}, so encirclements cannot be counted. Measure further, or use a longer `dt`."
        )
    G = equalized(G)
    jumps = np.abs(np.diff(G, axis=0, prepend=G[:1].real)).max(axis=(1, 2))
    fine, random = np.linspace(0, nyquist, _FFT_POINTS + 1), np.random.default_rng(0)
    left, right = (random.normal(size=(size, _MIXTURES)) for size in G.shape[1:])
    taps = np.fft.irfft([np.interp(fine, omega, each) for each in np.einsum("ik,fij,jk->kf", left, G, right)])
    remedy = (
        "The controller in `stabilized_by` does not stabilize it; mind that it is for u = K y."
        if stabilized
        else (
            "If the plant is unstable or has an integrator, give a controller that stabilizes it as "
            "`stabilized_by`."
        )
    )
    if jumps.max() > _JUMP:
        where = jumps.argmax()
        error = too_coarse(omega[where], time_base, f"the response jumps by {jumps[where]:.0%} of its peak")
        raise InputError(f"{error} {remedy}") if where < 2 else error
    if (share := np.sum(taps[:, _FFT_POINTS:] ** 2) / (np.sum(taps**2) or 1.0)) > _ANTICAUSAL:
        raise InputError(
            f"These are not the samples of a stable, causal system: {share:.0%} of the impulse response "
            f"comes before time zero. {remedy} Also check that a lag has a negative phase."
        )
