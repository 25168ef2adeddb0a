"""Limits on a gain as curves that must stay under 1, and the words for limits that cannot be met."""

import numpy as np

from spatialregret.errors import InfeasibleError
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.interior_point.minimax import CapsUnmetError
from spatialregret.solvers.youla_problem import ModelMatching
from spatialregret.specification.specification import Specification


def require_caps_kept(problem: ModelMatching, specification: Specification) -> None:
    """Check the limits on a problem that has no free tap, and so only one controller."""
    curves = capped_curves(problem, specification)
    peaks = np.array([curve.trace(np.zeros(0), lambda _: 1e-8).peak for curve in curves])
    if peaks.max(initial=0.0) > 1:
        raise InfeasibleError(how_far(specification, CapsUnmetError(peaks.max(), peaks, "optimal")))


def capped_curves(problem: ModelMatching, specification: Specification) -> list[EigenvalueCurve]:
    """The energy gain against frequency of each limit's channel, in multiples of that limit."""
    return [problem.on_channel(each.channel).curve(each.energy_limit) for each in specification.gain_limits]


def how_far(specification: Specification, error: CapsUnmetError) -> str:
    """Say how near the search came to the limits."""
    limits, caps = specification.gain_limits, specification.caps
    asked = " and ".join(f"{each.name} <= {each.limit:.6g}" for each in limits)
    asked += f" with h2_excess <= {caps.h2_excess:g}" if caps and caps.h2_excess else ""
    ratios = [peak ** (each.exponent / 2) for each, peak in zip(limits, error.reached, strict=True)]
    reached = " and ".join(
        f"{each.name} = {each.limit * ratio:.6g} ({ratio - 1:+.2%})"
        for each, ratio in zip(limits, ratios, strict=True)
    )
    if error.least > 1:
        return (
            f"No controller of this order and radius keeps {asked}. The nearest has {reached}. "
            "Raise a cap, or the order."
        )
    cause = (
        "The search stopped"
        if error.status in ("time_limit", "interrupted", "iteration_limit")
        else "The caps are at the edge of what is possible; it stalled"
    )
    return f"No controller with {asked} was found. {cause} at {reached}. Raise a cap, or allow more time."
