"""The frequency and the damping of a loop's modes."""

import numpy as np

from spatialregret._arrays import ComplexArray
from spatialregret.analysis.descriptor.poles import LISTED_MODES, on_circle, searched_band, with_other_poles
from spatialregret.analysis.descriptor.reduced import reduced_plant
from spatialregret.linear_algebra.sizes import DENSE_STATES, REPORTED_POLES_STATES
from spatialregret.model.descriptor_plant import is_sparse
from spatialregret.model.domain import ELECTROMECHANICAL as ELECTROMECHANICAL
from spatialregret.model.plant import Plant
from spatialregret.model.time_base import TimeBase
from spatialregret.numerics.descriptor.discs import weak_modes

EVERY_FREQUENCY = (0.0, np.inf)  # Hz


def band_of(plant: Plant) -> tuple[float, float]:
    """The frequencies whose damping is reported: on a grid, those of the machines' swings."""
    return EVERY_FREQUENCY if plant.grid is None and plant.machines is None else ELECTROMECHANICAL


def open_loop_damping(plant: Plant) -> float | None:
    """The least damping ratio in that band without control; ``None`` without a small enough model."""
    most_states = REPORTED_POLES_STATES if plant.machines else DENSE_STATES
    if not plant.has_model or (plant.count("x") > most_states and not plant.stays_sparse):
        return None
    if is_sparse(plant):
        poles = on_circle(plant, weak_modes(plant.loop_descriptor, searched_band(plant), 1).poles)
    else:
        poles = open_loop_poles(plant)
    return least_damping(poles, plant.time_base, band_of(plant))


def open_loop_poles(plant: Plant) -> ComplexArray:
    """On the circle. A plant that stays sparse gives its weak modes, and its reduced model's other poles."""
    poles = plant.time_base.circle_poles(np.linalg.eigvals(reduced_plant(plant).A))
    if not is_sparse(plant):
        return poles
    return with_other_poles(
        plant, weak_modes(plant.loop_descriptor, searched_band(plant), LISTED_MODES), poles
    )


def least_damping(poles: ComplexArray, time_base: TimeBase, band: tuple[float, float]) -> float:
    """The least damping ratio among the oscillatory modes in a band of Hz; 1 if there is none."""
    hertz, damping = time_base.hertz_and_damping(poles)
    return float(damping[(hertz > band[0]) & (hertz <= band[1])].min(initial=1.0))
