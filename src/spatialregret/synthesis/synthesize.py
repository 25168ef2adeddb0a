"""From a plant and an objective to a measured design."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spatialregret._arrays import FloatArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import is_well_posed
from spatialregret.errors import InputError, StructureError
from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant
from spatialregret.parameterization.gains import Gains, checked_gains, find_gains
from spatialregret.solvers.monitor import Budget, Monitor, Solution
from spatialregret.solvers.threads import one_thread
from spatialregret.synthesis.design import DEFAULT_ORDER, DEFAULT_TOLERANCE, Design, Progress, Settings
from spatialregret.synthesis.dispatch import Scale, solve
from spatialregret.synthesis.objectives import Objective, PeakRegret, oracle_of
from spatialregret.synthesis.oracles import shared_gains, warn_if_ill_posed
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.sizing import check_size, tap_delays

_ROUNDING = 1e-8  # a bound may exceed the measured value by this share of the reference cost
_NUDGE = 1e-6
_SINGULAR = (
    "This plant has noiseless sensors or free inputs, so the bound may be approached only with enormous "
    "gains. Sensor noise (D21) and a cost on each input (D12) remove that."
)

_log = logging.getLogger(__name__)


def synthesize(
    plant: Plant,
    objective: Objective,
    *,
    graph: Any = None,
    order: int | None = None,
    radius: int | None = None,
    tol: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    method: str = "auto",
    gains: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Design:
    """Design the stabilizing controller on a graph that minimizes an objective.

    Among controllers within the tolerance of the optimum, one of low H2 cost is returned.
    The time limit, or Ctrl-C, ends the run after the current iteration and keeps the best controller so far.

    Parameters
    ----------
    plant : Plant
    objective : H2(), Hinf(), L1(), Regret(oracle) or PeakRegret(oracle)
    graph : Graph, optional
        Who hears whom: the plant's graph (the default) or any supergraph.
    order : int, optional
        The largest lag in the Youla parameter Q. The default is the oracle's order, or 20.
    radius : int, optional
        Q uses no innovation from more than this many hops away.
    tol : float
        The relative gap to reach between the measured value and the lower bound.
    time_limit : float, optional
        In seconds.
    method : "auto", "interior-point" or "matrix-free"
    gains : (F, L), optional
        Your own gains, with ``A + B2 F`` and ``A + L C2`` stable. They are checked.
    progress : callable, optional
        Called with a `Progress` after each iteration.

    Examples
    --------
    >>> from spatialregret import H2, Regret, five_bus
    >>> plant = five_bus()
    >>> oracle = synthesize(plant, H2(), graph=plant.graph.watching(1))
    >>> design = synthesize(plant, Regret(oracle))
    >>> design.status, round(design.value, 1)
    ('optimal', 8.0)
    """
    require_plant(plant)
    if not isinstance(objective, Objective):
        raise InputError(
            f"{objective!r} is not an objective. Pass an instance, such as H2() or Regret(oracle)."
        )
    if order is None:
        oracle = oracle_of(objective)
        order = oracle.settings.order if isinstance(oracle, Design) else DEFAULT_ORDER
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of one argument, such as print.")
    settings, budget, graph = (
        Settings(order, radius, tol, method),
        time_budget(time_limit),
        _supergraph(plant, graph),
    )
    window = objective.window if isinstance(objective, PeakRegret) and objective.exact else None
    check_size(plant, graph, objective.name, settings, window)
    gains = None if gains is None else checked_gains(plant, graph, gains)
    return run_design(plant, objective, graph, settings, budget, gains, progress)


def time_budget(time_limit: float | None) -> Budget:
    """A budget that starts now."""
    return Budget(None if time_limit is None else positive_number(time_limit, "The time limit"))


def run_design(
    plant: Plant,
    objective: Objective,
    graph: Graph,
    settings: Settings,
    budget: Budget,
    gains: Gains | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Design:
    """`synthesize` on checked arguments, with a budget that several designs can share."""
    started = time.monotonic()
    history: list[Progress] = []

    def report(value: float, bound: float | None) -> None:
        history.append(Progress(objective.name, len(history), value, bound, time.monotonic() - started))
        if progress is not None:
            progress(history[-1])

    with budget.catching_interrupts(), one_thread():
        oracle = oracle_of(objective)
        F, L = gains or shared_gains(plant, graph, oracle) or find_gains(plant, graph)
        problem = Problem.around(
            plant, F, L, tap_delays(plant, graph, settings.radius), settings.order, oracle
        )
        scale = Scale.of(objective, problem, settings.tol)
        drafts: dict[bytes, Design] = {}

        def draft(q: FloatArray) -> Design:
            """The design with these taps. It is kept, since measuring it can be costly."""
            controller = Controller(plant, graph, F, L, _realizable(plant, problem.taps(q)))
            unproven = Design(
                objective, controller, None, "converged", settings, scale.tolerance.floor, 0.0, ()
            )
            return drafts.setdefault(q.tobytes(), unproven)

        solution = solve(
            objective, problem, settings, scale.tolerance, Monitor(budget, report), lambda q: draft(q).value
        )
        design = _judged(draft(solution.q), solution, scale, started, history)

    if design.status == "stalled" and (
        plant.count("w") < plant.count("y") or plant.count("z") < plant.count("u")
    ):
        _log.warning(_SINGULAR)
    if oracle is not None:
        warn_if_ill_posed(design)
    return design


def _supergraph(plant: Plant, graph: Any) -> Graph:
    checked = plant.controller_graph(graph)
    if missing := plant.graph.edges_beyond(checked):
        source, target = missing[0]
        raise StructureError(
            f"The controller's graph lacks the plant's edge {source} -> {target}. The design is convex only "
            "if messages travel wherever the plant couples: add the edge, or start from plant.graph."
        )
    return checked


def _realizable(plant: Plant, taps: FloatArray) -> FloatArray:
    """With D22, an optimum can sit exactly where the controller's gain is infinite. Step just off it."""
    if not is_well_posed(-taps[0] @ plant.D22):
        taps[0] *= 1 - _NUDGE
    return taps


def _judged(
    draft: Design, solution: Solution, scale: Scale, started: float, history: list[Progress]
) -> Design:
    """The design with the bound and the status that its measured value bears out."""
    value, bound, status = draft.value, solution.lower_bound, solution.status
    if bound is not None:
        bound = min(bound, value) if bound <= value + _ROUNDING * max(scale.size, abs(value)) else None
    if bound is not None and value - bound <= scale.tolerance.allowed(value):
        status = "optimal"
    elif status in ("optimal", "converged"):
        status = "converged" if bound is None else "stalled"
    design = replace(
        draft, lower_bound=bound, status=status, seconds=time.monotonic() - started, history=tuple(history)
    )
    vars(design)["evaluation"] = draft.evaluation  # already measured
    return design
