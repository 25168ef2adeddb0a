"""Run one design on checked arguments: gains, solver, controller, measurement."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import is_well_posed
from spatialregret.errors import InputError
from spatialregret.model.checks import whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.parameterization.gains import Gains, find_gains
from spatialregret.parameterization.local_gains import local_gains
from spatialregret.solvers.monitor import Budget, Monitor, Solution
from spatialregret.solvers.threads import all_threads, one_thread
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.dispatch import Scale, solve
from spatialregret.synthesis.distributed import Venue, solve_distributed
from spatialregret.synthesis.objectives import L1, Objective, OracleObjective, PeakRegret, oracle_of
from spatialregret.synthesis.oracles import shared_gains, warn_if_ill_posed
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.sizing import FREQUENCY_PEAKS, check_size, peak_estimates, tap_delays

_log = logging.getLogger(__name__)

_ROUNDING = 1e-8  # a bound may exceed the measured value by this share of the loop's size
_NUDGE = 1e-6
_THREADED_STATES = 400
_SINGULAR = (
    "This plant has noiseless sensors or free inputs, so the bound may be approached only with enormous "
    "gains. Sensor noise (D21) and a cost on each input (D12) remove that."
)


@dataclass(frozen=True)
class Job:
    """One design to make."""

    plant: Plant
    objective: Objective
    graph: Graph
    settings: Settings
    gains: Gains | None = None
    preview: int = 0
    caps: Caps | None = None

    @property
    def method(self) -> str:
        """The method asked for. Caps settle ``auto``, since only the interior point keeps them."""
        return "interior-point" if self.caps and self.settings.method == "auto" else self.settings.method


def check_job(job: Job) -> None:
    """Refuse, before any work, options that do not go together and designs that would not fit."""
    objective, admm = job.objective, job.settings.method == "admm"
    if whole_number(job.preview, "preview") and (admm or job.caps or isinstance(objective, OracleObjective)):
        raise InputError(
            "Preview is for an oracle's own H2, H-infinity or L1 design, without caps or the ADMM."
        )
    if job.caps is not None and (
        not isinstance(job.caps, Caps)
        or admm
        or job.settings.method == "matrix-free"
        or isinstance(objective, L1 | PeakRegret)
    ):
        raise InputError(
            "Caps (the --max options, or caps=Caps(...)) apply only to the objectives h2, hinf and regret, "
            "by the interior-point method. Leave them out, or choose one of those."
        )
    window = objective.window if isinstance(objective, PeakRegret) and objective.exact else None
    settings = replace(job.settings, order=job.settings.order + job.preview, method=job.method)
    check_size(
        job.plant,
        job.graph,
        "hinf" if job.caps and objective.name == "h2" else objective.name,
        settings,
        window,
    )


def run_design(
    job: Job, budget: Budget, venue: Venue | None = None, progress: Callable[[Progress], None] | None = None
) -> Design:
    """Make and measure a design. Several can share a budget and a venue."""
    started, plant, oracle = time.monotonic(), job.plant, oracle_of(job.objective)
    history: list[Progress] = []

    def report(value: float, bound: float | None) -> None:
        history.append(Progress(job.objective.name, len(history), value, bound, time.monotonic() - started))
        if progress is not None:
            progress(history[-1])

    with budget.catching_interrupts(), one_thread():
        monitor, gains = Monitor(budget, report), job.gains or shared_gains(plant, job.graph, oracle)
        if job.settings.method == "admm":
            design = _by_admm(job, gains or local_gains(plant, job.graph), venue or Venue(), monitor)
        else:
            with all_threads(plant.count("x") >= _THREADED_STATES):
                gains = gains or find_gains(plant, job.graph)
            design = _by_youla(job, gains, monitor)
        _ = design.value
    design = _revised(design, seconds=time.monotonic() - started, history=tuple(history))
    if oracle is not None:
        warn_if_ill_posed(design)
    return design


def _by_admm(job: Job, gains: Gains, venue: Venue, monitor: Monitor) -> Design:
    taps, status = solve_distributed(job.plant, job.objective, job.graph, job.settings, gains, venue, monitor)
    return Design(job.objective, _controller(job, gains, taps), None, status, job.settings, 0.0, 0.0, ())


def _by_youla(job: Job, gains: Gains, monitor: Monitor) -> Design:
    plant, objective, settings = job.plant, job.objective, job.settings
    delays = tap_delays(plant, job.graph, settings.radius)
    problem = Problem.around(plant, *gains.dense(), delays, settings.order, oracle_of(objective), job.preview)
    scale = Scale.of(objective, problem, settings.tol)
    drafts: dict[bytes, Design] = {}

    def draft(q: FloatArray) -> Design:
        """The design with these taps. It is kept, since measuring it can be costly."""
        if (key := q.tobytes()) not in drafts:
            controller = _controller(job, gains, list(problem.taps(q)))
            drafts[key] = Design(
                objective, controller, None, "converged", settings, scale.tolerance.floor, 0.0, (), job.caps
            )
        return drafts[key]

    method = job.method
    if method == "auto" and objective.name in FREQUENCY_PEAKS:
        best, other = peak_estimates(plant, job.graph, replace(settings, order=problem.layout.order))
        method = best.method
        _log.info(
            "The %s design has %s unknowns, and takes the %s method: roughly %s, against %s for the other.",
            objective.name,
            f"{problem.layout.size:,}",
            method,
            best,
            other,
        )
    solution = solve(
        objective,
        problem,
        replace(settings, method=method),
        scale.tolerance,
        monitor,
        lambda q: draft(q).value,
        job.caps,
    )
    design = _judged(draft(solution.q), solution, scale)
    if design.status == "stalled" and (
        plant.count("w") < plant.count("y") or plant.count("z") < plant.count("u")
    ):
        _log.warning(_SINGULAR)
    return design


def _controller(job: Job, gains: Gains, taps: list[Any]) -> Controller:
    """With D22, an optimum can sit exactly where the controller's gain is infinite. Step just off it."""
    if not job.preview and not is_well_posed(-sparse.csr_array(taps[0]) @ job.plant.sparse["D22"]):
        taps = [(1 - _NUDGE) * taps[0], *taps[1:]]
    return Controller(
        job.plant, job.graph, *gains, taps, local=job.settings.method == "admm", preview=job.preview
    )


def _judged(draft: Design, solution: Solution, scale: Scale) -> Design:
    """The design with the bound and the status that its measured value bears out."""
    value, bound, status = draft.value, solution.lower_bound, solution.status
    if bound is not None:
        bound = min(bound, value) if bound <= value + _ROUNDING * max(scale.size, abs(value)) else None
    if bound is not None and value - bound <= scale.tolerance.allowed(value):
        status = "optimal"
    elif status in ("optimal", "converged"):
        status = "converged" if bound is None else "stalled"
    return _revised(draft, lower_bound=bound, status=status)


def _revised(design: Design, **changes: Any) -> Design:
    """A copy that keeps what has been measured."""
    copy = replace(design, **changes)
    vars(copy)["evaluation"] = design.evaluation
    return copy
