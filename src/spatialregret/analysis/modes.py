"""The frequency and the damping of a loop's modes."""

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.linear_algebra.sizes import DENSE_STATES, REPORTED_POLES_STATES
from spatialregret.model.plant import Plant

ELECTROMECHANICAL, EVERY_FREQUENCY = (0.1, 2.5), (0.0, np.inf)  # Hz


def band_of(plant: Plant) -> tuple[float, float]:
    """The frequencies whose damping is reported: on a grid, those of the machines' swings."""
    return EVERY_FREQUENCY if plant.grid is None and plant.machines is None else ELECTROMECHANICAL


def open_loop_damping(plant: Plant) -> float | None:
    """The least damping ratio in that band without control; ``None`` without a small enough model."""
    known = 0 < plant.count("x") <= (REPORTED_POLES_STATES if plant.machines else DENSE_STATES)
    return least_damping(np.linalg.eigvals(plant.A), plant.dt, band_of(plant)) if known else None


def frequencies_and_damping(poles: ComplexArray, dt: float) -> tuple[FloatArray, FloatArray]:
    """Each pole's frequency in Hz, and its damping ratio ``-Re s / |s|``, where ``s = log(z) / dt``."""
    s = np.log(np.where(poles == 0, np.finfo(float).tiny, poles).astype(complex))
    return np.abs(s.imag) / (2 * np.pi * dt), -s.real / np.where(s == 0, 1.0, np.abs(s))


def least_damping(poles: ComplexArray, dt: float, band: tuple[float, float]) -> float:
    """The least damping ratio among the oscillatory modes in a band of Hz; 1 if there is none."""
    hertz, damping = frequencies_and_damping(poles, dt)
    return float(damping[(hertz > band[0]) & (hertz <= band[1])].min(initial=1.0))
