"""Stabilization by way of discounted problems.

A loop whose state is shrunk enough at every step is stable, and so has a finite cost. Lowering that cost
draws the slowest poles inward, which allows a milder discount. This goes on until none is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

_Gain = TypeVar("_Gain")


@dataclass(frozen=True)
class DiscountSchedule:
    """The heuristics of the search. The problem is not convex, so they decide which gain is found.

    Attributes
    ----------
    discounted_radius
        The first round scales the loop down to this spectral radius.
    least_margin
        After a round that gains little, the distance of that radius from 1 is halved, down to this. The
        nearer it is to 1, the more the slowest mode counts. ``None`` keeps the radius.
    input_relief
        Each round shrinks the input's weight by this factor: a costly input stalls just outside the circle.
    rounds
        The most rounds.
    has_stalled
        Whether to give up, from the spectral radii so far and the target.
    """

    discounted_radius: float
    least_margin: float | None
    input_relief: float
    rounds: int
    has_stalled: Callable[[Sequence[float], float], bool]


def stabilize_by_discount(
    gain: _Gain,
    radius_of: Callable[[_Gain], float],
    improve: Callable[[_Gain, float, float], _Gain],
    target: float,
    schedule: DiscountSchedule,
    stop: Callable[[], object] = bool,
) -> _Gain:
    """The gain of the least spectral radius found. The search ends once that is under ``target``.

    ``improve(gain, discount, input_weight)`` lowers the cost of the loop whose state is multiplied by
    ``discount`` at every step.
    """
    margin = 1 - schedule.discounted_radius
    input_weight = 1.0
    radii = [radius_of(gain)]
    best = gain
    for _ in range(schedule.rounds):
        if min(radii) < target or stop():
            break
        gain = improve(gain, (1 - margin) / radii[-1], input_weight)
        radius = radius_of(gain)
        if radius < min(radii):
            best = gain
        if schedule.least_margin is not None and radius > radii[-1] * (1 - margin / 10):
            margin = max(margin / 2, schedule.least_margin)
        input_weight *= schedule.input_relief
        radii.append(radius)
        if schedule.has_stalled(radii, target):
            break
    return best
