"""Run one design on checked arguments: gains, solver, controller, measurement."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.cross_check import disagreement
from spatialregret.analysis.exact_hold import growth_on_exact_hold
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import is_well_posed
from spatialregret.errors import InfeasibleError, InputError, StabilizationError
from spatialregret.model.checks import whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.numerics.monitor import Budget, Monitor, TapSolution, Tolerance
from spatialregret.numerics.threads import all_threads, one_thread
from spatialregret.parameterization.gains import Gains, find_gains
from spatialregret.parameterization.local_gains import local_gains
from spatialregret.parameterization.youla import channel_variances, youla_blocks
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.dispatch import Scale, solve
from spatialregret.synthesis.distributed import Venue, solve_distributed
from spatialregret.synthesis.energy import solve_h2
from spatialregret.synthesis.objectives import L1, Objective, OracleObjective, PeakRegret, oracle_of
from spatialregret.synthesis.oracles import shared_gains, warn_if_ill_posed
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.regularization import (
    BRITTLE,
    FRAGILE,
    NOISE_LEVELS,
    SUSPECT,
    sensitivity,
    with_fictitious_noise,
)
from spatialregret.synthesis.sizing import FREQUENCY_PEAKS, check_size, peak_estimates, tap_delays

_log = logging.getLogger(__name__)

_ROUNDING = 1e-8  # a bound may exceed the measured value by this share of the loop's size
_NUDGE = 1e-6
_THREADED_STATES = 400
_SINGULAR = (
    "This plant has noiseless sensors or free inputs, so the bound may be approached only with enormous "
    "gains. Sensor noise (D21) and a cost on each input (D12) remove that."
)
_UNSTABLE_ON_HOLD = (
    "On the exactly sampled plant this loop is UNSTABLE (spectral radius {:.4g}). The guarantees cover only "
    "the approximation that it was designed for. Sample faster, add sensor noise, or cap the actuator gain."
)
_LARGE_TAPS = (
    "It relies on very large taps: relative errors of {:.1g} in its sensors or inputs would double its H2 "
    "cost. Give each sensor its real noise (D21) and each input a cost (D12)."
)
_REPLACED = "The solver's controller failed its check: {}. Returned instead: {}."
_FALSE_BOUND = (
    "The solver's lower bound, {:.6g}, is above the measured value, so it is wrong and was dropped. The "
    "controller itself passed its check."
)
_WORTH_ITS_TAPS = 30  # tolerances; large taps that gain this much are no marginal buy
_TAMER = 10.0  # a regularized design must be this many times less sensitive to be worth its cost
_REGULARIZED_TOLERANCE = 0.25  # of the tolerance; the rest is for the first bound and the regularization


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
        if (growth := growth_on_exact_hold(design.controller)) is not None:
            design = _revised(design, warnings=(*design.warnings, _UNSTABLE_ON_HOLD.format(growth)))
    for warning in design.warnings:
        _log.warning("The %s design: %s", job.objective.name, warning)
    design = _revised(design, seconds=time.monotonic() - started, history=tuple(history))
    if oracle is not None:
        warn_if_ill_posed(design)
    return design


def _by_admm(job: Job, gains: Gains, venue: Venue, monitor: Monitor) -> Design:
    taps, status = solve_distributed(job.plant, job.objective, job.graph, job.settings, gains, venue, monitor)
    design = Design(job.objective, _controller(job, gains, taps), None, status, job.settings, 0.0, 0.0, ())
    if fault := _fault(design):
        alone = replace(design, controller=_controller(job, gains, [0 * tap for tap in taps]))
        return _replacing(fault, [("the gains alone", alone)])
    return design


def _by_youla(job: Job, gains: Gains, monitor: Monitor) -> Design:
    plant, objective, settings = job.plant, job.objective, job.settings
    delays = tap_delays(plant, job.graph, settings.radius)
    problem = Problem.around(plant, *gains.dense(), delays, settings.order, oracle_of(objective), job.preview)
    scale = Scale.of(objective, problem, settings.tol)
    drafts: dict[bytes, Design] = {}

    def draft(Q: FloatArray) -> Design:
        """The design with these taps. It is kept, since measuring it can be costly."""
        if (key := Q.tobytes()) not in drafts:
            controller = _controller(job, gains, list(Q))
            drafts[key] = Design(
                objective, controller, None, "converged", settings, scale.tolerance.floor, 0.0, (), job.caps
            )
        return drafts[key]

    method = job.method
    if method == "auto" and objective.name in FREQUENCY_PEAKS:
        best, rival = peak_estimates(plant, job.graph, replace(settings, order=problem.layout.order))
        method = best.method
        _log.info(
            "The %s design has %s unknowns, and takes the %s method: roughly %s, against %s for the other.",
            objective.name,
            f"{problem.layout.size:,}",
            method,
            best,
            rival,
        )

    def solved(problem: Problem, tolerance: Tolerance, monitor: Monitor) -> tuple[Design, TapSolution]:
        solution = solve(
            objective,
            problem,
            replace(settings, method=method),
            tolerance,
            monitor,
            lambda q: draft(problem.taps(q)).value,
            job.caps,
        )
        return draft(problem.taps(solution.q)), solution

    def regularized() -> Iterator[Design]:
        tolerance = replace(scale.tolerance, relative=_REGULARIZED_TOLERANCE * settings.tol)
        for level in NOISE_LEVELS:
            if monitor.budget.spent():
                return
            noisy, oracle = with_fictitious_noise(plant, sizes, level), oracle_of(objective)
            oracle = replace(oracle, plant=noisy) if isinstance(oracle, Clairvoyant) else oracle
            with contextlib.suppress(InfeasibleError):
                other = Problem.around(noisy, *gains.dense(), delays, settings.order, oracle, job.preview)
                yield solved(other, tolerance, replace(monitor, report=None))[0]

    def fragility(design: Design) -> float:
        return sensitivity(design.controller.Q, sizes, problem.energy_scale)

    def keeps_h2_cap(design: Design) -> bool:
        if not (job.caps and job.caps.h2_excess):
            return True
        least = problem.h2_cost.value(solve_h2(problem, Monitor()).q) if problem.layout.size else np.inf
        return design.evaluation.h2_squared <= (1 + job.caps.h2_excess) * least

    design, solution = solved(problem, scale.tolerance, monitor)
    sizes = problem.channels.under(plant, *gains.dense(), design.controller.Q)
    if np.count_nonzero(np.outer(*sizes.scales())) < np.count_nonzero(problem.units):
        # The taps drown a signal that they read in rounding. Either its sensor or an input must go.
        trials = []
        for kept in (
            replace(sizes, felt=problem.channels.felt),
            replace(sizes, measured=problem.channels.measured),
        ):
            if np.count_nonzero(np.outer(*kept.scales())) < np.count_nonzero(problem.units):
                fewer = Problem.around(
                    plant, *gains.dense(), delays, settings.order, oracle_of(objective), job.preview, kept
                )
                trials.append((*solved(fewer, scale.tolerance, replace(monitor, report=None)), fewer))
        design, solution, problem = min(trials, key=lambda trial: (bool(_fault(trial[0])), trial[0].value))
        first = channel_variances(plant, *gains.dense(), youla_blocks(plant, *gains.dense()))
        sizes = first.under(plant, *gains.dense(), design.controller.Q)
    if fault := _fault(design):
        others = [*(("a design with fictitious sensor noise", each) for each in regularized())]
        others.append(("the gains alone", draft(np.zeros(problem.layout.shape))))
        design = _replacing(fault, [(name, each) for name, each in others if keeps_h2_cap(each)])
        return _revised(_judged(design, solution, scale), status="stalled")
    on_hold = fragility(design) > SUSPECT and growth_on_exact_hold(design.controller) is not None
    if on_hold or fragility(design) > FRAGILE:
        allowed = scale.tolerance.allowed(design.value)
        ceiling = max(design.value, (solution.lower_bound or 0.0) + allowed)
        for other in regularized():
            tamer = fragility(other) * _TAMER <= fragility(design)
            if not (tamer or (on_hold and growth_on_exact_hold(other.controller) is None)):
                break
            if other.value <= ceiling and keeps_h2_cap(other) and not _fault(other):
                design = other
            if design is other or other.value > ceiling + _WORTH_ITS_TAPS * allowed:
                break
    if (sensitive := fragility(design)) > BRITTLE:
        design = _revised(design, warnings=(_LARGE_TAPS.format(sensitive**-0.5),))
    design = _judged(design, solution, scale)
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


def _fault(design: Design) -> str | None:
    """Why a design may not be returned, if it may not."""
    loop, caps = design.evaluation, design.caps
    if fault := disagreement(design.controller, loop, design.objective.worst_case(loop)):
        return fault
    for name in ("hinf_squared", "actuator_gain"):
        if (cap := getattr(caps, name, None)) and getattr(loop, name) > cap:
            return f"its {name} is {getattr(loop, name):.6g}, above the cap"
    return None


def _replacing(fault: str, others: list[tuple[str, Design]]) -> Design:
    """The best of the ``others`` that passes its check, in place of a design that failed."""
    passed = [(name, design) for name, design in others if not _fault(design)]
    if not passed:
        raise StabilizationError(
            f"No controller passed its check: {fault}. The plant is too ill-conditioned. "
            "Add sensor noise and a cost on each input, or remove modes that are barely controllable or seen."
        )
    name, design = min(passed, key=lambda pair: pair[1].value)
    return _revised(design, status="stalled", warnings=(_REPLACED.format(fault, name),))


def _judged(draft: Design, solution: TapSolution, scale: Scale) -> Design:
    """The design with the bound and the status that its measured value bears out."""
    value, bound, status = draft.value, solution.lower_bound, solution.status
    if bound is not None:
        if bound > value + _ROUNDING * max(scale.size, abs(value)):
            return _revised(draft, status="stalled", warnings=(*draft.warnings, _FALSE_BOUND.format(bound)))
        bound = min(bound, value)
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
