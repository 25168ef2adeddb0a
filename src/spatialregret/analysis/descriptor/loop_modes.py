"""The modes of a loop around a sparse plant. Each comes from the model that is right for it.

The full loop leaves out the aliases, so it is wrong for a mode that is fast beside the sampling. The reduced
loop is sampled exactly, but lacks the modes that no controller moves. A grid's swings are slow.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.analysis.descriptor.poles import loop_equations, searched_band
from spatialregret.analysis.descriptor.reduced import reduced_plant, reduced_poles
from spatialregret.controller.interface import LinearController
from spatialregret.controller.realized_loop import closed_around
from spatialregret.model.descriptor_plant import DescriptorPlant
from spatialregret.numerics.descriptor.discs import (
    WeakModes,
    damping_of,
    growing_modes,
    in_band,
    slowest_decays,
    weak_modes,
)
from spatialregret.numerics.descriptor.projection import SAME_POLE

_SLOW, _BELOW_NYQUIST = 1.0, 0.9 * np.pi  # in rad a sample
_WEAK = 0.3


def weak_loop_modes(
    plant: DescriptorPlant, controller: LinearController | None, count: int, floor: float = 0.0
) -> WeakModes:
    """See `weak_modes`."""
    band = searched_band(plant)
    weak = weak_modes(loop_equations(plant, controller), band, count, floor)
    if controller is None or plant.machines is not None or not plant.dt:
        return weak
    time_base, slow = plant.time_base, weak.poles[_aliasing(weak.poles, plant.dt) <= 1]
    A = closed_around(reduced_plant(plant).sparse_realization, controller.sparse_realization)[0]
    sampled = time_base.continuous_poles(np.linalg.eigvals(A.toarray()).astype(complex))
    unmoved = _apart(weak_modes(plant.loop_descriptor, band, count, floor).poles, reduced_poles(plant))
    others = np.append(sampled, unmoved)
    others = _apart(others[_aliasing(others, plant.dt) > 1 - SAME_POLE], slow)
    poles = in_band(np.append(slow, others), band)
    return WeakModes(poles[damping_of(poles) <= weak.ceiling], weak.ceiling)


def unmoved_decays(plant: DescriptorPlant) -> ComplexArray:
    """The plant's slowest real poles that its reduced model lacks. Only a grid's swings are reported."""
    if plant.machines is not None:
        return np.zeros(0, complex)
    return _apart(slowest_decays(plant.loop_descriptor), reduced_poles(plant))


def fastest_growth(plant: DescriptorPlant, controller: LinearController) -> complex | None:
    """A pole of the full loop, in 1/s. An unstable controller leaves false ones beyond Nyquist."""
    poles = growing_modes(loop_equations(plant, controller), searched_band(plant))
    poles = poles[np.abs(poles) * plant.dt < _BELOW_NYQUIST]
    return complex(poles[poles.real.argmax()]) if len(poles) else None


def _aliasing(poles: ComplexArray, dt: float) -> FloatArray:
    """Above 1 for a pole that is fast, or so well damped that a strong gain may have put it there."""
    return np.maximum(np.abs(poles) * dt / _SLOW, damping_of(poles) / _WEAK)


def _apart(poles: ComplexArray, known: ComplexArray) -> ComplexArray:
    return poles[np.abs(poles[:, None] - known).min(axis=1, initial=np.inf) > SAME_POLE * np.abs(poles)]
