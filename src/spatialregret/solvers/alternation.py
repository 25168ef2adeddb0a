"""A floor on the disk margin in a convex design, by alternating between Q and the scales of mu's bound.

With the scales D fixed at each frequency, ``|D (S - I / 2) D^-1| <= 1 / margin`` is convex in Q, and whatever
keeps it has the margin. With Q fixed, the best D is a small convex problem at each frequency. Neither step
raises the objective. The two together are not convex, so the result is a local optimum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.model.channel import Channel
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.frequency.mu import balanced_scales, interpolated_scales, scaled, smoothed_scales
from spatialregret.numerics.frequency.peaks import SCAN_STEP
from spatialregret.numerics.interior_point.minimax import CapsUnmetError
from spatialregret.numerics.monitor import TapSolution
from spatialregret.solvers.youla import Task
from spatialregret.solvers.youla_problem import ModelMatching, Responses
from spatialregret.specification.margin_limits import MinDiskMargin

# Minimizes under these further curves, each of which must stay under 1.
Minimizer = Callable[[Sequence[EigenvalueCurve]], TapSolution]

_SENSITIVITIES = {"inputs": Channel(("u",), ("plant_u",)), "measurements": Channel(("y",), ("y",))}
_ROUNDS = 20
_POWER, _ACCURACY = 20.0, 1e-6  # a low power keeps the scales smooth over frequency
_INSIDE = 5e-4  # of the margin, for the error in measuring it
_HEADWAY = 0.99  # the share of the excess over the caps that a round may leave
_FOR_THESE_SCALES = (
    "The disk margin was kept by alternating between Q and the scales of mu's bound. For the last scales "
    "the gap is {:.2%}. Other scales may allow a lower value, so no bound is proven."
)


def with_margins(task: Task, minimize: Minimizer) -> TapSolution:
    """The best taps found that also keep each floor on the disk margin."""
    floors = [each for each in task.specification.requirements if isinstance(each, MinDiskMargin)]
    sides = [
        task.problem.on_channel(_SENSITIVITIES[side], floor.loosened(1 - _INSIDE).weight)
        for floor in floors
        for side in floor.sides
    ]
    if all(side.blocks.T11.shape == (1, 1) for side in sides):  # one channel needs no scales
        return minimize([replace(side, shaping=_centred).curve() for side in sides])
    unconstrained = minimize([])
    if all(floor.compliance([task.loop(unconstrained.q)]).is_met for floor in floors):
        return unconstrained

    q, best, value, strain = unconstrained.q, None, np.inf, np.inf
    for _ in range(_ROUNDS):
        try:
            found = minimize([_scaled_curve(side, q) for side in sides])
        except CapsUnmetError as error:
            if best is not None:
                break
            q, before = error.nearest, strain
            strain = max(each.strain for each in task.specification.compliance([task.loop(q)]))
            if task.monitor.budget.spent() or (strain > 1 and strain - 1 > _HEADWAY * (before - 1)):
                break
            continue
        q, gain = found.q, value - task.measure(found.q)
        if gain > 0:
            best, value = found, task.measure(found.q)
        if gain <= task.tolerance.allowed(value) or task.monitor.budget.spent():
            break
    if best is None:
        raise CapsUnmetError(0.0, q, task.monitor.budget.spent() or "stalled")
    gap = max(value - (best.lower_bound or 0.0), 0.0) / max(abs(value), task.tolerance.floor)
    status = task.monitor.budget.spent() or "converged"
    return TapSolution(best.q, None, status, remark=_FOR_THESE_SCALES.format(gap))


def _centred(omega: FloatArray, responses: Responses) -> Responses:
    T11, T12, T21 = responses
    return T11 - np.eye(T11.shape[1]) / 2, T12, T21


def _scaled_curve(side: ModelMatching, q: FloatArray) -> EigenvalueCurve:
    """The squared bound on mu against frequency, with the scales that suit these taps."""
    known = side.density.grid(SCAN_STEP)
    M = replace(side, shaping=_centred).loop_response(q, known)
    best = smoothed_scales(M, balanced_scales(M), _POWER, _ACCURACY)

    def shaping(omega: FloatArray, responses: Responses) -> Responses:
        T11, T12, T21 = _centred(omega, responses)
        x = interpolated_scales(omega, known, best)
        return scaled(T11, x), np.exp(x)[:, :, None] * T12, T21 * np.exp(-x)[:, None]

    return replace(side, shaping=shaping).curve()
