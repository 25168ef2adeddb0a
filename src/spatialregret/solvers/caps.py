"""Caps as curves that must stay under 1, and the words for caps that cannot be met."""

from dataclasses import replace

import numpy as np

from spatialregret.errors import InfeasibleError
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.interior_point.minimax import CapsUnmetError
from spatialregret.solvers.youla_problem import ModelMatching
from spatialregret.specification.caps import Caps


def require_caps_kept(problem: ModelMatching, caps: Caps | None) -> None:
    """Check the caps on a problem that has no free tap, and so only one controller."""
    capped = capped_curves(problem, caps)
    peaks = np.array([curve.trace(np.zeros(0), lambda _: 1e-8).peak for curve in capped.values()])
    if caps and peaks.max(initial=0.0) > 1:
        raise InfeasibleError(how_far(caps, list(capped), CapsUnmetError(peaks.max(), peaks, "optimal")))


def capped_curves(problem: ModelMatching, caps: Caps | None) -> dict[str, EigenvalueCurve]:
    """The curve of each cap on a peak over frequency, in multiples of that cap."""
    capped = {}
    if caps and caps.hinf_squared:
        capped["hinf_squared"] = replace(problem, oracle=None).curve(caps.hinf_squared)
    if caps and caps.actuator_gain:
        capped["actuator_gain"] = problem.at_the_actuators().curve(caps.actuator_gain**2)
    return capped


def how_far(caps: Caps, names: list[str], error: CapsUnmetError) -> str:
    """Say how near the search came to the caps of these names."""
    powers = [0.5 if name == "actuator_gain" else 1.0 for name in names]
    asked = " and ".join(f"{name} <= {getattr(caps, name):.6g}" for name in names)
    asked += f" with h2_excess <= {caps.h2_excess:g}" if caps.h2_excess else ""
    reached = " and ".join(
        f"{name} = {getattr(caps, name) * peak**power:.6g} ({peak**power - 1:+.2%})"
        for name, peak, power in zip(names, error.reached, powers, strict=True)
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
