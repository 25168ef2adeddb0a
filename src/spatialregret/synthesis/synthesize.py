"""From a plant and an objective to a measured design."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import as_controller, oracle_loop
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import is_well_posed
from spatialregret.errors import InputError, StructureError
from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant
from spatialregret.parameterization.gains import Gains, checked_gains, find_gains
from spatialregret.parameterization.youla import predicted_exactly, youla_blocks
from spatialregret.solvers.monitor import Budget, Monitor, Solution, Status, Tolerance
from spatialregret.solvers.taps import TapLayout
from spatialregret.solvers.threads import one_thread
from spatialregret.synthesis.design import DEFAULT_ORDER, DEFAULT_TOLERANCE, Design, Progress, Settings
from spatialregret.synthesis.energy import solve_h2, solve_peak
from spatialregret.synthesis.objectives import H2, Objective, oracle_of
from spatialregret.synthesis.oracles import shared_gains, warn_if_ill_posed
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.sizing import check_size, tap_delays

# A value can be zero, so a gap is relative to at least this share of the oracle's cost,
_ORACLE_FLOOR = 1e-6
_RESOLUTION = 1e-12  # and no gap under this share of the reference cost is asked for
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
    objective : H2(), Hinf() or Regret(oracle)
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
    method : "auto" or "interior-point"
    gains : (F, L), optional
        Your own gains, with ``A + B2 F`` and ``A + L C2`` stable. They are checked.
    progress : callable, optional
        Called with a `Progress` after each iteration.

    Examples
    --------
    >>> from spatialregret import Regret, five_bus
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
    settings, budget, graph = (
        Settings(order, radius, tol, method),
        time_budget(time_limit),
        _supergraph(plant, graph),
    )
    check_size(plant, graph, objective.name, settings)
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
        benchmark = None if oracle is None else oracle_loop(plant, as_controller(oracle, "The oracle"))
        F, L = gains or shared_gains(plant, graph, oracle) or find_gains(plant, graph)
        blocks, delays = youla_blocks(plant, F, L), tap_delays(plant, graph, settings.radius)
        layout = TapLayout(np.where(predicted_exactly(plant, F, blocks), np.inf, delays), settings.order)
        problem = Problem(blocks, layout, benchmark)

        reference = _reference_cost(plant, problem)
        floor = max(
            _ORACLE_FLOOR * benchmark.h2_squared if benchmark else 0.0, _RESOLUTION * reference / settings.tol
        )
        tolerance, monitor = Tolerance(settings.tol, floor), Monitor(budget, report)
        if not layout.size:  # no sensor reaches an actuator within the order, so there is one controller
            solution = Solution(np.zeros(0), None, "optimal")
        elif isinstance(objective, H2):
            solution = solve_h2(problem, monitor)
        else:
            solution = solve_peak(problem, tolerance, monitor)

        controller = Controller(plant, graph, F, L, _realizable(plant, layout.unpack(solution.q)))
        draft = Design(
            objective, controller, None, solution.status, settings, tolerance.floor, 0.0, tuple(history)
        )
        bound, status = _verdict(draft.value, solution, tolerance, reference)

    design = replace(draft, lower_bound=bound, status=status, seconds=time.monotonic() - started)
    vars(design)["evaluation"] = draft.evaluation  # already measured
    if status == "stalled" and (plant.count("w") < plant.count("y") or plant.count("z") < plant.count("u")):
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


def _reference_cost(plant: Plant, problem: Problem) -> float:
    """The size of the terms that a cost is computed from, even if they cancel."""
    first_taps = np.sum(plant.D11**2) + np.sum((np.abs(plant.C1) @ np.abs(plant.B1)) ** 2)
    return max(float(first_taps), problem.blocks.T11.h2_squared) or 1.0


def _realizable(plant: Plant, taps: FloatArray) -> FloatArray:
    """With D22, an optimum can sit exactly where the controller's gain is infinite. Step just off it."""
    if not is_well_posed(-taps[0] @ plant.D22):
        taps[0] *= 1 - _NUDGE
    return taps


def _verdict(
    value: float, solution: Solution, tolerance: Tolerance, reference: float
) -> tuple[float | None, Status]:
    """The bound and the status that the measured ``value`` bears out."""
    bound = solution.lower_bound if solution.q.size else value
    if bound is not None:
        bound = min(bound, value) if bound <= value + _ROUNDING * max(reference, abs(value)) else None
    if bound is not None and value - bound <= tolerance.allowed(value):
        return bound, "optimal"
    if solution.status in ("optimal", "converged"):
        return bound, "converged" if bound is None else "stalled"
    return bound, solution.status
