"""Read and check the samples of a frequency response, as users give them."""

import logging
from typing import Any

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense, positive_number
from spatialregret.model.time_base import DiscreteTime

_log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 8
_NYQUIST_SLACK = 1 + 1e-4  # for a last frequency that was rounded
_DEFAULT_SHARE = 0.1  # of each channel's root mean square gain: the noise and the input cost


def is_frd(value: Any) -> bool:
    """Whether this is python-control's frequency response data."""
    return hasattr(value, "frdata")


def unpacked_frd(
    data: Any, omega: Any, dt: float | None, continuous: bool
) -> tuple[Any, Any, float | None, bool]:
    """The response of an FRD, its frequencies in rad/s, its sampling time, and whether it lacks the hold."""
    own, frequencies = data.dt, data.omega
    if own is True:
        own = 1.0 if dt is None else positive_number(dt, "dt")
        if dt is not None and np.max(frequencies) > np.pi * _NYQUIST_SLACK:
            _log.warning(
                "An FRD with dt=True is in radians a sample, but this one reaches %.6g, so it is taken as in "
                "rad/s. Give the FRD its sampling time.",
                np.max(frequencies),
            )
            own = None
        else:
            frequencies = frequencies / own
    if omega is not None or (own and (continuous or not np.isclose(dt or own, own))):
        raise InputError("This FRD has its own frequencies and sampling time. Leave those arguments out.")
    return np.moveaxis(data.frdata, -1, 0), frequencies, own or dt, continuous or own == 0


def checked_samples(
    response: Any, omega: Any, dt: float, continuous: bool
) -> tuple[FloatArray, ComplexArray]:
    """Rising frequencies in radians a step, and the response on them."""
    angles = dt * as_dense(np.reshape(omega, (1, -1)), "omega")[0]
    try:
        samples = np.array(response, complex)
    except (TypeError, ValueError):
        raise InputError("The response must be an array of complex numbers.") from None
    if samples.size == len(angles):
        samples = samples.reshape(-1, 1, 1)
    if samples.ndim == 3 and len(samples) != len(angles) == samples.shape[2]:  # as MATLAB has it
        samples = np.moveaxis(samples, -1, 0)
    if samples.ndim != 3 or len(samples) != len(angles):
        raise InputError(
            f"The response has shape {samples.shape}, but must be ({len(angles)} frequencies, outputs, "
            "inputs)."
        )
    if not np.isfinite(samples).all():
        bad = angles[~np.isfinite(samples).all(axis=(1, 2))][0] / dt
        raise InputError(f"The response at {bad:.6g} rad/s is not finite. Leave that frequency out.")
    if not samples.imag.any():
        raise InputError("The response is real at every frequency. Give complex values, and not magnitudes.")
    if angles.min(initial=0.0) < 0 or len(np.unique(angles)) < len(angles):
        raise InputError("The frequencies must be distinct, and none can be negative.")
    nyquist = DiscreteTime(dt).nyquist
    beyond = angles > nyquist * _NYQUIST_SLACK
    if beyond.any() and not continuous:
        raise InputError(
            f"The frequencies reach {angles.max() / dt:.6g} rad/s, beyond the Nyquist frequency of "
            f"{nyquist / dt:.6g}. Check `dt` and their unit; or if the plant is in continuous time, say so."
        )
    if continuous:
        _log.warning(
            "The response is in continuous time, so the hold's half step of delay is added, and aliasing is "
            "ignored. If it was measured through the hold, state its sampling time instead."
        )
    order = np.flatnonzero(~beyond)[np.argsort(angles[~beyond])]
    if len(order) < _FEWEST_SAMPLES:
        raise InputError(
            f"The grid is too coarse: it has {len(order)} frequencies under the Nyquist frequency."
        )
    lowest = 1e-6 * angles[order[1]]  # an integrator has no value at 0
    return angles[order].clip(lowest, nyquist), samples[order]


def with_weights(G: ComplexArray, angles: FloatArray, noise: Any, input_cost: Any) -> ComplexArray:
    """The plant ``y = G (u + d) + noise n``, ``z = (G (u + d), input_cost u)``, with ``w = (d, n)``."""
    count, p, m = G.shape
    squares = np.trapezoid(np.abs(G) ** 2, angles, axis=0) / np.pi

    def levels(given: Any, name: str, gains: FloatArray) -> FloatArray:
        if given is None:
            default = _DEFAULT_SHARE * np.sqrt(gains)
            _log.warning(
                "No `%s` is given, so it is taken as %s.",
                name,
                ", ".join(f"{each:.3g}" for each in default[:8]),
            )
            return np.diag(default)
        values = as_dense(np.reshape(given, (1, -1)), name)[0]
        if len(values) not in (1, len(gains)) or values.min() < 0:
            raise InputError(f"`{name}` must be one number or {len(gains)}, and none can be negative.")
        return np.diag(np.broadcast_to(values, len(gains)))

    P = np.zeros((count, 2 * p + m, 2 * m + p), complex)
    P[:, :p, :m] = P[:, :p, -m:] = P[:, -p:, :m] = P[:, -p:, -m:] = G
    P[:, p:-p, -m:] = levels(input_cost, "input_cost", squares.sum(axis=0))
    P[:, -p:, m:-m] = levels(noise, "noise", squares.sum(axis=1))
    return P
