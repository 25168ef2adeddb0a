"""What a report sets beside a study: the centralized limit, and the links worth building."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatialregret.errors import SpatialRegretError
from spatialregret.model.labels import Label
from spatialregret.numerics.monitor import Budget
from spatialregret.numerics.taps import count_unknowns
from spatialregret.solvers.choice import choose_solver
from spatialregret.solvers.least_squares import LeastSquares
from spatialregret.specification.objectives import H2
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.link_redesign import RankedLink
from spatialregret.synthesis.link_values import LinkRanking
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.run import run_design
from spatialregret.synthesis.study import Study

_CENTRALIZED_STATES = 400  # beyond, measuring that design would take longer than all the rest of a report
_RANKED_NODES, _RANKED_UNKNOWNS, _SUGGESTED_LINKS = 40, 6000, 5


@dataclass(frozen=True)
class Suggestions:
    """The best links at this ``order``, each with the share of the H2 cost that it saves.

    ``savings`` has that share for each node, if all others heard it.
    """

    order: int
    links: list[tuple[RankedLink, float]]
    savings: dict[Label, float]


@dataclass(frozen=True)
class References:
    """Each is ``None`` where it would be slow, or does not apply."""

    centralized: Design | None
    suggestions: Suggestions | None


def references_for(study: Study) -> References:
    """Make those that are quick."""
    return References(_centralized_limit(study), _suggestions(study.result))


def _centralized_limit(study: Study) -> Design | None:
    """The H2 design with no delays, whose cost no controller can beat. A grid's oracle stands for that."""
    plant = study.result.plant
    if plant.count("x") > _CENTRALIZED_STATES or (plant.machines and study.oracle):
        return None
    try:
        specification = Specification(plant, H2(), plant.graph.centralized(), order=0)
        return run_design(specification, choose_solver(specification, [LeastSquares()]), "auto", Budget())
    except SpatialRegretError:
        return None


def _suggestions(result: Design) -> Suggestions | None:
    plant, order = result.plant, result.specification.order
    if not 2 < len(plant.nodes) <= _RANKED_NODES:
        return None
    if result.solver in ("admm", "fixed-structure") or result.method == "admm":
        return None
    while count_unknowns(np.zeros(plant.D22.T.shape), order)[0] > _RANKED_UNKNOWNS and order > 2:
        order -= 1
    try:
        specification = Specification(plant, H2(), plant.graph, order, result.specification.radius)
        ranking = LinkRanking(replace(specification, gains=shared_gains(specification, result)))
        if not (ranking.cost > 0 and ranking.links(1)):
            return None
    except SpatialRegretError:
        return None
    links = [(link, 1 - link.h2_squared / ranking.cost) for link in ranking.links(_SUGGESTED_LINKS)]
    savings = {each.node: 1 - each.h2_squared / ranking.cost for each in ranking.nodes(confirm=False)}
    return Suggestions(order, links, savings)
