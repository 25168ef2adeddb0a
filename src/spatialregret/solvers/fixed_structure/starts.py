"""From any gains to gains that stabilize every plant, and the words for when there are none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.controller.form import Form
from spatialregret.model.responses import too_coarse
from spatialregret.numerics.fixed_structure.static_loop import stabilize
from spatialregret.parameterization.fixed_modes import unmoved_modes, unstable_mode
from spatialregret.parameterization.gains import why_no_controller
from spatialregret.solvers.fixed_structure.plants import Data, Model
from spatialregret.specification.specification import Specification

STABLE = 1 - 1e-7  # a slower loop is within the rounding of a double pole on the unit circle
_CLEARLY_STABLE = 1 - 2e-3
_SHRINKS = 0.5 ** np.arange(12)


def stabilized(
    plants: Sequence[Model | Data], form: Form, x: FloatArray, stop: Callable[[], object]
) -> tuple[FloatArray, float]:
    """The best gains found from these, and their spectral radius: under `STABLE` if all loops are stable.

    Measured responses have no radius to lower, so there the gains are only shrunk, or given slow integrators.
    """
    loops = [plant.loop(form) for plant in plants if isinstance(plant, Model)]
    data = [plant for plant in plants if isinstance(plant, Data)]
    radius = max((loop.radius(x) for loop in loops), default=0.0)
    if radius >= STABLE:
        x, radius = stabilize(loops, x, _CLEARLY_STABLE, stop)
    if not data or radius >= STABLE:
        return x, radius
    for trial in _milder(data[0], form, x):
        safe = all(plant.is_safe(plant.winding(form, trial)) for plant in data)
        if safe and (radius := max((loop.radius(trial) for loop in loops), default=0.0)) < STABLE:
            return trial, radius
    return x, np.inf


def _milder(plant: Data, form: Form, x: FloatArray) -> Iterator[FloatArray]:
    yield from (share * x for share in _SHRINKS)
    if form.has_integral_term:
        gains, P = form.gains(x), plant.steady_gain(0.0)
        G = np.linalg.solve(np.eye(len(P)) - P @ gains[:, :, 0], P).real
        for direction in (np.linalg.pinv(G), G.T / (np.linalg.norm(G, 2) or 1.0) ** 2):
            for share in _SHRINKS:
                gains[:, :, -1] = -share * plant.typical_rate / form.dt * direction
                yield gains[form.free]


def why_not_stabilized(
    specification: Specification, plants: Sequence[Model | Data], form: Form, x: FloatArray, radius: float
) -> str:
    """Say whether a fixed mode rules a controller out, given the best gains found and their radius."""
    for name, plant in zip(specification.case_names, plants, strict=True):
        where = f"In the scenario {name}: " * (len(plants) > 1)
        if isinstance(plant, Data):
            continue
        if reason := why_no_controller(plant.plant, np.isfinite(form.delays)):
            return f"{where}{reason} No controller of any form can stabilize it on these links."
        loop = plant.loop(form)
        pattern, (m, p) = np.zeros(loop.shape, bool), loop.shape
        pattern[loop.positions] = True
        if mode := unstable_mode(unmoved_modes(loop.A, loop.B[:, -m:], loop.C[-p:], pattern)):
            cause = (
                "Each integrator needs a steady-state gain from its input to a measurement of its own. "
                "Choose fewer with `integral`, or another `structure`."
                if form.has_integral_term
                else "The washout hides it. Leave `washout` out."
            )
            return (
                f"{where}With {form.structure}, the eigenvalue {mode} is a fixed mode, which no gain "
                f"moves. {cause}"
            )
    start = f"No stabilizing controller was found with {form.structure}."
    for plant in (plant for plant in plants if isinstance(plant, Data)):
        if not (winding := plant.winding(form, x)).poles and not plant.is_safe(winding):
            return f"{start} {too_coarse(winding.omega, form.dt, 'the Nyquist curve turns too fast')}"
    if any(isinstance(plant, Data) for plant in plants):
        return (
            f"{start} Samples cannot show a fixed mode. Give a stabilizing controller of this form as "
            "`start`."
        )
    return (
        f"{start} The least spectral radius reached is {radius:.6g}. No fixed mode rules a controller out, "
        "so one "
        + ("exists for each plant alone, though perhaps not for all at once" if len(plants) > 1 else "exists")
        + (
            ", but it may need more dynamics. Try `structure='filters:6'`, faster links, or your own as "
            "`start`."
        )
    )
