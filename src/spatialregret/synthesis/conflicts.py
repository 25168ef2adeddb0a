"""Why requirements were missed: which can each be met alone, and which modes stay under their floor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.mode_shapes import modes
from spatialregret.analysis.unmoved_modes import unmoved_in_words
from spatialregret.errors import InfeasibleError, SpatialRegretError
from spatialregret.model.listing import listed
from spatialregret.numerics.monitor import Budget, Monitor
from spatialregret.solvers.protocol import Solver
from spatialregret.specification.objectives import H2
from spatialregret.specification.pole_limits import MinDamping
from spatialregret.specification.requirements import Compliance
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.design import Design

_BINDING = 0.99  # of its limit
_MOST_TRIED, _MOST_MODES = 5, 5
_UNMOVED = 0.003  # in the damping, plus the relative frequency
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


def weak_modes(nearest: Design) -> str:
    """On a grid, a sentence on the modes that stay under a floor on the damping, with a space before it."""
    floors = [
        each.limit
        for each in nearest.compliance
        if isinstance(each.requirement, MinDamping) and not each.is_met
    ]
    if not floors or nearest.plant.machines is None:
        return ""
    before, under = modes(nearest.plant), [each for each in modes(nearest) if each.damping < min(floors)]
    by_reach = defaultdict[str, list[str]](list)
    for mode in under[:_MOST_MODES]:
        moves = (abs(mode.damping - each.damping) + abs(mode.hertz / each.hertz - 1) for each in before)
        machines = listed(dict.fromkeys([*mode.leading[:2], *mode.opposing[:2]]))
        reach = "hardly move" if min(moves, default=1.0) < _UNMOVED else "do move"
        by_reach[reach].append(f"{mode.hertz:.2f} Hz at {mode.damping:.2%} (machines {machines})")
    sentences = [
        f" Of the modes under the floor, these actuators {reach} {'; '.join(named)}."
        for reach, named in by_reach.items()
    ]
    more = f" {len(under) - _MOST_MODES} more are under it." if len(under) > _MOST_MODES else ""
    return "".join(sentences) + more


def spared_modes(specification: Specification, loops: Sequence[Evaluation]) -> Iterator[str]:
    """A warning for each grid in which a floor on the damping leaves out modes that stay under it."""
    for name, case, loop in zip(specification.case_names, specification.cases, loops, strict=True):
        for floor in (each for each in case.requirements if isinstance(each, MinDamping)):
            if named := unmoved_in_words(case.plant, loop.heard, floor.limit, floor.band):
                where = f" in the scenario {name}" if specification.scenarios else ""
                yield (
                    f"The floor on the damping leaves out the modes that these actuators cannot move{where}: "
                    f"{named}. To raise them, act at those machines."
                )
