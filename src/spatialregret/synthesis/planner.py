"""The planner: from what a user asks of a study to its specifications.

Python, the commands and problem files all come this way, and every default of a study is chosen here.
`synthesize` makes one design, exactly as asked.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from spatialregret._files import PathLike
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW
from spatialregret.analysis.sampled_robustness import has_many_channels
from spatialregret.controller.blocks.layout import Blocks
from spatialregret.controller.given_structures import as_structure
from spatialregret.controller.structure import Structure
from spatialregret.errors import InputError, SpatialRegretError, suggestion
from spatialregret.model.channel import InfiniteEnergyError
from spatialregret.model.integrators import measurement_channels
from spatialregret.model.plant import Plant, require_plant
from spatialregret.solvers.choice import choose_solver, is_local_search, solvers_for
from spatialregret.solvers.declarations import approach_of
from spatialregret.solvers.protocol import Solver
from spatialregret.specification.channel_objectives import ChannelH2, ChannelHinf, ChannelObjective
from spatialregret.specification.objectives import H2, Hinf, PeakRegret, named_objective
from spatialregret.specification.requirements import Requirement
from spatialregret.specification.scenarios import as_scenarios
from spatialregret.specification.specification import (
    DEFAULT_TOLERANCE,
    Specification,
    default_order,
)
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.loss_plan import DefaultObjective, planned_loss, under_loss
from spatialregret.synthesis.oracle_plan import planned_oracle
from spatialregret.synthesis.plan import Plan
from spatialregret.synthesis.requirement_plan import RequirementPlan, with_damping_band
from spatialregret.synthesis.study import ORACLE
from spatialregret.synthesis.study_options import StudyOptions
from spatialregret.synthesis.synthesize import as_nodes, time_budget, warn_of_margins
from spatialregret.synthesis.uncertainty_plan import planned_errors, under_errors
from spatialregret.synthesis.workers import for_the_solver, sampling_on

_log = logging.getLogger(__name__)

_LOCAL_METHOD = "fixed-structure"
_REGRET = DefaultObjective("regret")
_CHANNEL_OPTIONS = "`objective_from`, `objective_to` and `objective_step`"


def design_study(
    plant: Plant, objectives: str | Sequence[str] = _REGRET, **options: Unpack[StudyOptions]
) -> dict[str, Design]:
    """Make the designs that ``spatialregret design`` makes: the result, the H2 design, and the oracle.

    Unlike `synthesize`, this chooses what is left open, and logs its choices. The keywords are the keys of a
    problem file, so the same study gives the same controllers in Python, by flags and from a file.

    Parameters
    ----------
    plant : Plant
        Its graph is the controller's.
    objectives : str or sequence of str
        Of ``"h2"``, ``"hinf"``, ``"l1"``, ``"regret"``, ``"peak-regret"`` and ``"mu"``. The first is the
        result, and the others are compared with it.
    uncertainty : RelativeError, its text, or a sequence of those, optional
        With this, or a plant with `complex_blocks`, regret and hinf become `RobustRegret` and `RobustHinf`.
    oracle : "h2", "hinf", "l1", "clairvoyant" or a controller, optional
        What the oracle minimizes, or the oracle itself. By default H2, and L1 in a study of peaks.
    watch, links, preview : optional
        The oracle's advantages: nodes that all hear, ``(from, to)`` links, and steps of foresight. Without
        any, it is centralized.
    caps, start : optional
        As in `synthesize`. They apply to the result alone.
    damping_band : (lowest, highest), or "LOWEST:HIGHEST", optional
        In Hz. The floor on the damping in the caps holds only there.
    requirements : optional
        As in `synthesize`. They apply to every design but the oracle, as do the next seven.
    min_disk_margin, max_sensitivity, min_decay, max_frequency_dip : float, optional
        Short for `MinDiskMargin`, `MaxSensitivity`, `MinDecay` and `MaxFrequencyDip`. A margin or a dip of 0
        asks for none.
    survive, max_latency_ms : optional
        Short for `Survival`: some of ``"links"``, ``"sensors"`` and ``"actuators"``, or ``"none"``.
    roll_off : (Hz, gain), "HZ:GAIN" or "none", optional
        From that frequency up, the gain from y to u stays under this one, which falls as 1 / frequency.
    soft : str or sequence of str, optional
        Those of these seven keywords that are loosened if they cannot be met.
    safe_defaults : bool, optional
        Unless this is false, a grid with its machines gets a soft margin, survival of lost links,
        roll-off and limit on its frequency's dip, as far as nothing is said of them. The result's ``price``
        then has what they cost.
    objective_from, objective_to, objective_step : optional
        Take the result's ``"h2"`` or ``"hinf"`` on a channel, as in `ChannelH2` and `ChannelHinf`.
    loss : float, optional
        Make the result's ``"h2"`` the `ExpectedH2` at this rate, and the default objective. The design of the
        same structure without losses is ``"nominal h2"``.
    structure, filter_time, washout : optional
        A fixed form, the time constant of its filters, and its washout, in seconds; 0 is no washout. A grid
        with its machines gets filters, unless ``order``, ``radius`` or ``method`` asks for a convex design.
    exact, window : optional
        As in `PeakRegret`.
    scenarios, order, radius, tol, method, workers, scheduler, integral, integral_time, focus : optional
        As in `synthesize`.
    time_limit : float, optional
        In seconds, for all the designs together.

    Returns
    -------
    dict from names to designs
        The result comes first, and a designed oracle last, as ``"oracle"``. `write_report` and the plots take
        it.

    Raises
    ------
    InputError
        If a keyword is unknown, or no solver supports a design.

    Examples
    --------
    >>> import spatialregret as sr
    >>> designs = sr.design_study(sr.five_bus(), "regret", watch=[1], order=2)
    >>> list(designs), designs["regret"].oracle is designs["oracle"]
    (['regret', 'h2', 'oracle'], True)
    """
    known = list(StudyOptions.__annotations__)
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"{unknown[0]} is no option of a study.{suggestion(unknown[0], known)}")
    budget = time_budget(options.get("time_limit"))
    if isinstance(objectives, DefaultObjective) and options.get("loss"):
        objectives = H2.name
    with sampling_on(plant, options.get("workers"), options.get("scheduler")):
        plan = plan_study(plant, [objectives] if isinstance(objectives, str) else objectives, options)
        with plan.started(budget) as started:
            study = started.run(budget)
    warn_of_margins(study.result)
    return dict(study.designs)


def plan_study(
    plant: Plant, objectives: Sequence[str], options: StudyOptions, checkpoint: PathLike | None = None
) -> Plan:
    """Check a study and settle its defaults. A solver that keeps checkpoints puts them in that folder."""
    require_plant(plant)
    if not (objectives := list(dict.fromkeys(objectives))) or not all(
        isinstance(each, str) for each in objectives
    ):
        raise InputError('Name the objectives of a study, such as "regret" or ["hinf", "l1"].')
    if options.get("exact") and PeakRegret.name not in objectives:
        raise InputError("`exact` applies only to `objective='peak-regret'`. Leave it out.")
    errors = planned_errors(plant, objectives, options)
    loss = planned_loss(objectives, options)
    method, solvers = _solvers(plant, objectives[0], options, checkpoint)
    requirements = RequirementPlan.of(plant, options)
    common = _common_specification(plant, method, options, requirements.requirements)
    choose_solver(common, solvers)  # first, since settling the oracle can take a design of its own
    oracle = planned_oracle(replace(common, own_requirements=()), objectives, options)

    # At the sizes that the ADMM is for, a second design just to compare with is not cheap.
    compares = method != "admm" and _has_finite_energy(common)
    names = dict.fromkeys([*objectives, H2.name]) if compares else objectives
    specifications = {
        name: replace(common, objective=under_errors(_objective(name, oracle, options), errors))
        for name in names
    }
    result = objectives[0]
    if on_channel := _channel_objective(result, options):
        others = {name: each for name, each in specifications.items() if name != result}
        result = on_channel.name
        specifications = {result: replace(common, objective=on_channel), **others}
    specifications[result] = replace(
        specifications[result], caps=options.get("caps"), start=options.get("start")
    )
    if loss:
        specifications = under_loss(specifications, loss)
    if options.get("safe_defaults") is not False:
        requirements = requirements.with_defaults(partial(_obstacle, list(specifications.values()), solvers))
        specifications = {
            name: replace(each, own_requirements=requirements.requirements)
            for name, each in specifications.items()
        }
    if (band := options.get("damping_band")) is not None:
        specifications[result] = with_damping_band(specifications[result], band)
    if isinstance(oracle, Specification):
        specifications[ORACLE], oracle = oracle, None
    if (focus := options.get("focus")) is not None:
        specifications |= _focused(specifications, as_nodes(plant, focus), method, solvers)
    return Plan(specifications, oracle, method, solvers, options.get("order") == "auto", requirements)


def _has_finite_energy(h2: Specification) -> bool:
    """In continuous time, a plant or a structure may pass white noise straight through."""
    if h2.plant.dt:
        return True
    heard = np.isfinite(h2.delays)
    try:
        if not (h2.direct_paths & heard).any() or h2.structure is None:
            return True
        if isinstance(h2.structure, Structure):
            return bool(h2.structure.order)
        return bool(h2.structure.links(h2.plant, heard, h2.direct_paths))
    except InfiniteEnergyError:
        return False


def _obstacle(
    designs: Sequence[Specification], solvers: Sequence[Solver], requirements: tuple[Requirement, ...]
) -> str | None:
    """Why a study's designs cannot take these requirements by their own methods, as a clause."""
    if has_many_channels(designs[0].plant):
        return "the grid has so many inputs or measurements that it would take hours"
    for design in designs:
        trial = replace(design, own_requirements=requirements)
        try:
            solver = choose_solver(trial, solvers)
        except SpatialRegretError:
            return f"no solver of this {design.objective.name} design takes it at this size"
        if approach_of(solver, trial).is_local_search and not is_local_search(design, solvers):
            return "no convex solver takes it"
    return None


def _channel_objective(name: str, options: StudyOptions) -> ChannelObjective | None:
    """The result's objective, if that names a channel."""
    inputs, outputs, step = (
        options.get("objective_from"),
        options.get("objective_to"),
        options.get("objective_step"),
    )
    if not (inputs or outputs or step):
        return None
    if name == H2.name:
        return ChannelH2(inputs or "w", outputs or "z", step=bool(step))
    if name == Hinf.name and not step:
        return ChannelHinf(inputs or "w", outputs or "z")
    raise InputError(f"{_CHANNEL_OPTIONS} go with `objective='h2'`, and the first two also with hinf.")


def planned_structure(plant: Plant, options: StudyOptions) -> Structure | Blocks | None:
    """The fixed structure, if any. A grid with machines has one, unless a convex design is asked for."""
    structure, filter_time, washout = (
        options.get("structure"),
        options.get("filter_time"),
        options.get("washout"),
    )
    is_asked_for = any(each is not None for each in (structure, filter_time, washout))
    is_asked_for |= bool(options.get("loss"))  # which no convex solver takes
    is_convex = (options.get("method") or "auto") not in ("auto", _LOCAL_METHOD) or any(
        each is not None for each in (options.get("order"), options.get("radius"))
    )
    if not is_asked_for and (plant.machines is None or is_convex):
        return None
    form = as_structure(structure or "filters", plant)
    if isinstance(form, Blocks):
        if filter_time is not None or washout:
            raise InputError(
                "`filter_time` and `washout` go with static gains and filters. Before a block, write the "
                "washout in series, as in `structure='washout(T=10) * lead-lag'`."
            )
        return form
    if filter_time is not None:
        form = replace(form, time_constant=filter_time)
    return form if washout is None else replace(form, washout=washout or None)


def _solvers(
    plant: Plant, objective: str, options: StudyOptions, checkpoint: PathLike | None
) -> tuple[str, Sequence[Solver]]:
    workers, scheduler = for_the_solver(plant, options.get("workers"), options.get("scheduler"))
    method, solvers = solvers_for(options.get("method") or "auto", objective, workers, scheduler)
    if method != "admm":  # only the ADMM keeps checkpoints
        return method, solvers
    return solvers_for(method, objective, workers, scheduler, checkpoint)


def _common_specification(
    plant: Plant, method: str, options: StudyOptions, requirements: tuple[Requirement, ...]
) -> Specification:
    """What all designs of the study share, with H2 in place of their objectives."""
    order, tol, caps = options.get("order"), options.get("tol"), options.get("caps")
    common = Specification(
        plant,
        H2(),
        plant.graph,
        default_order(plant, plant.graph) if order is None or order == "auto" else order,
        options.get("radius"),
        DEFAULT_TOLERANCE if tol is None else tol,
        integral=measurement_channels(plant, options.get("integral") or ()),
        integral_time=options.get("integral_time"),
        structure=planned_structure(plant, options | {"method": method}),
        scenarios=as_scenarios(plant, options.get("scenarios") or ()),
        own_requirements=requirements,
    )
    if common.structure is None and (options.get("start") is not None or getattr(caps, "min_damping", None)):
        _log.info(
            "No convex solver takes a start or a floor on the damping, so the designs are %s.", common.form
        )
        return replace(common, structure=common.form)
    return common


def _objective(name: str, oracle: Any, options: StudyOptions) -> Any:
    objective, window = named_objective(name, oracle), options.get("window")
    if isinstance(objective, PeakRegret) and options.get("exact"):
        return replace(objective, exact=True, window=DEFAULT_WINDOW if window is None else window)
    return objective


def _focused(
    specifications: Mapping[str, Specification],
    focus: tuple[Any, ...],
    method: str,
    solvers: Sequence[Solver],
) -> dict[str, Specification]:
    """The designs that get the focus: each one that has ties.

    If only the oracle can take it, that is enough.
    """
    if not focus:
        return {}
    tied = [name for name, each in specifications.items() if not isinstance(each.objective, H2)]
    # Where none has ties, the first says so as it is given the focus.
    focused = {name: replace(specifications[name], focus=focus) for name in tied or specifications}
    refused = [name for name in tied if all(solver.why_unsupported(focused[name]) for solver in solvers)]
    # Beside a local search the oracle is convex, whatever these solvers refuse.
    if ORACLE not in tied or (ORACLE in refused and method not in ("auto", _LOCAL_METHOD)):
        return focused
    for name in refused:
        if name != ORACLE:
            _log.warning("The %s design's solver takes no `focus`, so only the oracle has it.", name)
            del focused[name]
    return focused
