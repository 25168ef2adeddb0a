"""What samples of a response give away of a mode that is unstable, or slower than the lowest frequency.

Nyquist's criterion on the samples takes for granted that there is neither. Finding none proves nothing.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy import interpolate

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.model.interface import NetworkedPlant
from spatialregret.model.measured import samples_of
from spatialregret.model.responses import equalized

# The constants are heuristics, tried on random plants with and without such a mode, exact and noisy.
_MOST_SAMPLES, _FEWEST_SAMPLES, _MOST_TERMS = 400, 12, 40  # of one fit
_EXACT = 1e-9  # of the peak; a fit stops here, or where the noise begins
_CLEAR = 5.0  # times the noise or the misfit
_SAME_POLE = 0.2  # of the distance to the nearest sample, by which two fits may differ
# A fit mimics a delay by poles far outside the unit circle, and the hold's half step by poles near -1.
_FARTHEST, _FASTEST = 1.1, 0.8 * np.pi
_VISIBLE = 0.01  # of the peak

_UNSTABLE = (
    "The samples fit a mode near {:.3g} rad/s that GROWS at {:.2g} 1/s, and then this loop is likely to be "
    "unstable. Give a controller that stabilizes the plant as `stabilized_by`."
)
_UNSETTLED = (
    "The response has not settled at its lowest frequency, {:.3g} rad/s, so a mode seems to lie below that, "
    "and this loop may be UNSTABLE there. Measure lower frequencies."
)


def signs_of_hidden_modes(plant: NetworkedPlant) -> list[str]:
    """A warning for each of the two kinds of mode that the samples point to."""
    samples, time_base = samples_of(plant), plant.time_base
    omega, signs = samples.omega, []
    G = equalized(samples.stabilized[:, -plant.count("y") :, -plant.count("u") :])
    poles = _confirmed_poles(time_base.boundary_point(omega), G)
    below = np.abs(poles - 1) < omega[0]  # there, a little noise moves a pole across the unit circle
    plausible = (np.abs(poles) < _FARTHEST) & (np.abs(np.angle(poles)) < _FASTEST)
    growing = poles[~time_base.are_stable(poles) & plausible & ~below]
    if len(growing):
        s = max(time_base.continuous_poles(growing), key=np.real)
        signs.append(_UNSTABLE.format(abs(s.imag), s.real))
    if below.any() or _moves_faster_below(omega, G):
        signs.append(_UNSETTLED.format(time_base.radians_per_second(omega[0])))
    return signs


def _moves_faster_below(omega: FloatArray, G: ComplexArray) -> bool:
    """Below its slowest mode a response moves less in each lower octave. Say if this one moves more."""
    first, second = np.searchsorted(omega, [2 * omega[0], 4 * omega[0]]).clip(max=len(omega) - 1)
    if not 0 < first < second:
        return False
    lower, upper = np.abs(G[0] - G[first]).max(), np.abs(G[first] - G[second]).max()
    faster = lower / np.log(omega[first] / omega[0]) > upper / np.log(omega[second] / omega[first])
    return bool(faster and lower > max(_VISIBLE, _CLEAR * _noise(G[: 4 * second])))


def _confirmed_poles(points: ComplexArray, G: ComplexArray) -> ComplexArray:
    """The poles on which rational fits to two separate sets of the samples agree. Noise gives each others."""
    random = np.random.default_rng(0)
    mixture = np.einsum("i,fij,j->f", random.normal(size=G.shape[1]), G, random.normal(size=G.shape[2]))
    stride = 2 * -(-len(points) // (2 * _MOST_SAMPLES))
    if len(points) < stride * _FEWEST_SAMPLES or not mixture.any():
        return np.zeros(0, complex)
    mixture = mixture / np.abs(mixture).max()
    accuracy = max(_EXACT, _CLEAR * _noise(mixture))
    first, second = (_poles(points[k::stride], mixture[k::stride], accuracy) for k in (0, stride // 2))
    apart = np.abs(first[:, None] - second).min(axis=1, initial=np.inf)
    return first[apart <= _SAME_POLE * np.abs(first[:, None] - points).min(axis=1)]


def _poles(points: ComplexArray, values: ComplexArray, accuracy: float) -> ComplexArray:
    """Those poles of an AAA fit (Nakatsukasa, Sète and Trefethen, 2018) that stand out from its misfit."""
    points, values = np.append(points, points.conj()), np.append(values, values.conj())
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = interpolate.AAA(points, values, rtol=accuracy, max_terms=_MOST_TERMS, clean_up=False)
            poles, residues = fit.poles(), fit.residues()
        except (np.linalg.LinAlgError, ValueError):
            return np.zeros(0, complex)
        effects = np.abs(residues) / np.abs(poles[:, None] - points).min(axis=1)
    return np.asarray(poles[effects > max(_CLEAR * fit.errors[-1], accuracy)], complex)


def _noise(samples: ComplexArray) -> float:
    """The typical scatter of samples about a smooth curve, from their differences of high order."""
    if len(samples) <= 6:
        return 0.0
    sizes = np.abs(np.diff(samples, 6, axis=0)).reshape(len(samples) - 6, -1).max(axis=1)
    return float(np.median(sizes)) / 25  # white noise grows thirtyfold, and its median is 0.83 of its size
