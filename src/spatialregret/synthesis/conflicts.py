"""Which of the requirements that were missed together can each be met alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spatialregret.errors import InfeasibleError, SpatialRegretError
from spatialregret.numerics.monitor import Budget, Monitor
from spatialregret.solvers.protocol import Solver
from spatialregret.specification.objectives import H2
from spatialregret.specification.requirements import Compliance
from spatialregret.specification.specification import Specification

_BINDING = 0.99  # of its limit
_MOST_TRIED = 5
_ROUGH = 0.1  # the tolerance of a design that need only exist


def conflicts(
    specification: Specification, solver: Solver, measured: Sequence[Compliance], budget: Budget
) -> str:
    """Sentences, each with a space before it. There are none if only one requirement binds."""
    binding = [each.requirement for each in measured if each.strain > _BINDING and not each.requirement.soft]
    if not 1 < len(binding) <= _MOST_TRIED:
        return ""
    possible, impossible = [], []
    for requirement in binding:
        alone = replace(
            specification, objective=H2(), tol=_ROUGH, caps=None, focus=(), own_requirements=(requirement,)
        )
        try:
            solver.solve(alone, Monitor(budget))
            possible.append(requirement.title)
        except InfeasibleError:
            impossible.append(requirement.title)
        except SpatialRegretError:
            return ""
    if budget.spent():
        return ""
    if impossible:
        return f" Even alone, {' and '.join(impossible)} could not be met."
    return f" Each can be met alone, so {' and '.join(possible)} conflict."
