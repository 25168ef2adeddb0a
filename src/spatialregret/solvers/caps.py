"""Requirements as the interior point's caps, and the words for those that cannot be met."""

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.errors import InfeasibleError
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.interior_point.step import QuadraticCap
from spatialregret.numerics.monitor import Status
from spatialregret.solvers.youla_problem import ModelMatching
from spatialregret.specification.gain_limits import GainLimit, MaxVariance
from spatialregret.specification.requirements import Compliance
from spatialregret.specification.specification import Specification

INSIDE = 1 - 1e-6  # keeps a quadratic cap clear of the quadrature's error
_BINDING = 0.999  # of a limit


def capped_curves(problem: ModelMatching, specification: Specification) -> list[EigenvalueCurve]:
    """The energy gain against frequency of each limit's channel, in multiples of that limit."""
    limits = [each for each in specification.requirements if isinstance(each, GainLimit)]
    return [problem.on_channel(each.channel, each.weight).curve() for each in limits]


def capped_variances(problem: ModelMatching, specification: Specification) -> list[QuadraticCap]:
    """Each variance that has a limit."""
    limits = [each for each in specification.requirements if isinstance(each, MaxVariance)]
    return [
        QuadraticCap(problem.on_channel(each.channel, each.profile).h2_cost, INSIDE * each.limit)
        for each in limits
    ]


def require_caps_kept(specification: Specification, only: Evaluation) -> None:
    """Check the limits on a problem that has no free tap, and so only one loop."""
    if any(each.is_met is False for each in specification.compliance([only])):
        raise infeasible(specification, only, is_proven=True)


def infeasible(
    specification: Specification, nearest: Evaluation, is_proven: bool, status: Status = "stalled"
) -> InfeasibleError:
    """Say how near the search came to the limits."""
    measured = [each for each in specification.compliance([nearest]) if each.value is not None]
    binding = [each for each in measured if each.strain > _BINDING] or measured
    asked = " and ".join(map(_asked, binding))
    if specification.caps and specification.caps.h2_excess:
        asked += f" with h2_excess <= {specification.caps.h2_excess:g}"
    reached = " and ".join(map(_reached, binding))
    if is_proven:
        message = f"No controller of this order and radius keeps {asked}. The nearest has {reached}. "
        return InfeasibleError(message + "Raise a cap, or the order.", nearest.controller)
    if status in ("time_limit", "interrupted", "iteration_limit"):
        end = f"The search stopped at {reached}. Raise a cap, or allow more time."
    else:
        end = (
            f"The caps are at the edge of what is possible; it stalled at {reached}. Relax a limit, or "
            "raise the order."
        )
    return InfeasibleError(f"No controller with {asked} was found. {end}", nearest.controller)


def _asked(compliance: Compliance) -> str:
    requirement = compliance.requirement
    return f"{requirement.title} {'>=' if requirement.is_floor else '<='} {compliance.limit:.6g}"


def _reached(compliance: Compliance) -> str:
    assert compliance.value is not None
    return (
        f"{compliance.requirement.title} = {compliance.value:.6g} "
        f"({compliance.value / compliance.limit - 1:+.2%})"
    )
