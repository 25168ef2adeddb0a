"""From any gains to gains that stabilize every plant, and the words for when there are none."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.controller.form import Form
from spatialregret.controller.linear_form import LinearForm
from spatialregret.errors import StabilizationError
from spatialregret.linear_algebra.margins import DOUBLE_POLE_RADIUS
from spatialregret.model.responses import too_coarse
from spatialregret.numerics.fixed_structure.static_loop import stabilize
from spatialregret.parameterization.fixed_modes import unmoved_modes, unstable_mode
from spatialregret.parameterization.gains import why_no_controller
from spatialregret.solvers.fixed_structure.plants import Data, Model
from spatialregret.solvers.fixed_structure.tunings import tuning_of
from spatialregret.specification.specification import Specification

_CLEARLY_STABLE = 1 - 2e-3
_SHRINKS = 0.5 ** np.arange(12)


def stabilized(
    plants: Sequence[Model | Data], form: Form, x: FloatArray, stop: Callable[[], object]
) -> tuple[FloatArray, float]:
    """The best gains found from these, and their spectral radius.

    All loops are stable if that is under `DOUBLE_POLE_RADIUS`.
    Measured responses have no radius to lower, so there x is only drawn toward the first start.
    """
    loops = [plant.loop(form) for plant in plants if isinstance(plant, Model)]
    data = [plant for plant in plants if isinstance(plant, Data)]
    tuning = tuning_of(form)

    def radius(x: FloatArray) -> float:
        if not all(plant.is_safe(plant.winding(form, x)) for plant in data):
            return np.inf
        return max((loop.radius(x) for loop in loops), default=0.0)

    def first_stable(x: FloatArray) -> Iterator[tuple[FloatArray, float]]:
        shrunk = [x]
        if data:
            shrunk += [tuning.origin + share * (x - tuning.origin) for share in _SHRINKS[1:]]
        for trial in itertools.chain(shrunk, _with_slow_integrators(plants[0], form, x)):
            if (reached := radius(trial)) < DOUBLE_POLE_RADIUS:
                yield trial, reached

    if found := next(first_stable(x), None):
        return found
    if stop():
        return x, radius(x)
    x = stabilize(loops, x, _CLEARLY_STABLE, stop, tuning.box) if loops else x
    return next(first_stable(x), None) or (x, radius(x))


def _with_slow_integrators(plant: Model | Data, form: Form, x: FloatArray) -> Iterator[FloatArray]:
    """A stable loop stays so under slow integrators that push against its steady-state gain."""
    if isinstance(form, LinearForm) and form.has_integral_term:
        gains, P = form.gains(x), plant.steady_gain(1e-3)
        steady = gains[:, :, :-1] @ form.terms(np.full(1, 1e-9))[0, :-1].real
        G = (np.linalg.pinv(np.eye(len(P)) - P @ steady) @ P).real * form.free[:, :, -1].T
        for share in np.roll(_SHRINKS, -2) * np.clip(plant.typical_rate, 1e-2, 1.0):
            gains[:, :, -1] = -share / form.dt * np.linalg.pinv(G)
            yield gains[form.free]


def require_not_washed_out(specification: Specification, plants: Sequence[Model | Data], form: Form) -> None:
    """Without gain at rest, stable filters cannot change the characteristic polynomial's sign at 1."""
    if not isinstance(form, LinearForm) or not form.structure.washout or form.has_integral_term:
        return
    for name, plant in zip(specification.case_names, plants, strict=True):
        if isinstance(plant, Data):
            continue
        runaway = plant.poles[(plant.poles.imag == 0) & (plant.poles.real > DOUBLE_POLE_RADIUS)].real
        if len(runaway) % 2 and not plant.plant.sparse["D22"].nnz:
            rate = np.log(runaway.max()) / form.dt
            grows = runaway.max() > 2 - DOUBLE_POLE_RADIUS
            drift = f"grows at {rate:.3g} 1/s" if grows else "never dies away"
            where = f"In the scenario {name}: " if len(plants) > 1 else ""
            raise StabilizationError(
                f"{where}The plant has a mode that {drift} without oscillating, and a washout hides it from "
                f"every filter: the eigenvalue {runaway.max():.6g} is a fixed mode of this form. Mend the "
                "model, or do without the `washout`."
            )


def why_not_stabilized(
    specification: Specification, plants: Sequence[Model | Data], form: Form, x: FloatArray, radius: float
) -> str:
    """Say whether a fixed mode rules a controller out, given the best gains found and their radius."""
    for name, plant in zip(specification.case_names, plants, strict=True):
        where = f"In the scenario {name}: " if len(plants) > 1 else ""
        if isinstance(plant, Data):
            continue
        if reason := why_no_controller(plant.plant, np.isfinite(plant.form(form).delays)):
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
            error = too_coarse(winding.omega, plant.plant.time_base, "the Nyquist curve turns too fast")
            return f"{start} {error}"
    if any(isinstance(plant, Data) for plant in plants):
        remedy = ", or measure lower frequencies" if form.has_integral_term else ""
        return f"{start} Samples cannot show a fixed mode. Give a stabilizing one as `start`{remedy}."
    if not isinstance(form, LinearForm):
        return (
            f"{start} The least spectral radius reached is {radius:.6g}. Widen the bounds of its parameters, "
            "start them elsewhere, or choose another `structure`."
        )
    where = " for each plant alone, though perhaps not for all at once" if len(plants) > 1 else ""
    return (
        f"{start} The least spectral radius reached is {radius:.6g}. No fixed mode rules a controller out, "
        f"so one exists{where}. It may need more dynamics: try `structure='filters:6'`, faster links, or "
        "your own as `start`."
    )
