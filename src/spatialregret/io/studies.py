"""From a problem file to the designs that it asks for."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._memory import require_memory
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW
from spatialregret.controller.structure import Structure
from spatialregret.errors import InputError
from spatialregret.io.archive import ARCHIVE, read_any_controller
from spatialregret.io.problem import ProblemFile
from spatialregret.model.graph import Graph
from spatialregret.model.integrators import measurement_channels
from spatialregret.model.invariance import quadratic_invariance
from spatialregret.model.plant import Plant
from spatialregret.solvers.choice import choose_solver
from spatialregret.solvers.costs import least_bytes
from spatialregret.solvers.fixed_structure.solver import FixedStructure
from spatialregret.solvers.protocol import Solver
from spatialregret.specification.caps import Caps
from spatialregret.specification.objectives import H2, PeakRegret, named_objective
from spatialregret.specification.scenarios import as_scenarios
from spatialregret.specification.specification import DEFAULT_TOLERANCE, Specification, default_order
from spatialregret.synthesis.links import rank_nodes
from spatialregret.synthesis.oracles import clairvoyant
from spatialregret.synthesis.study import ORACLE, Study

_log = logging.getLogger(__name__)

AUTO = "auto"


def specifications_of(
    problem: ProblemFile, solvers: Sequence[Solver], plant: Plant | None = None
) -> tuple[dict[str, Specification], Any]:
    """The designs to make, and the oracle if it is not one of them. Without ``plant``, the model is read."""
    options, objectives = problem.options, list(dict.fromkeys(problem.objectives))
    if options.exact and "peak-regret" not in objectives:
        raise InputError("`exact` applies only to `objective='peak-regret'`. Leave it out.")
    caps = Caps(**limits) if (limits := problem.caps.given()) else None
    plant = plant or problem.plant()
    order = (
        default_order(plant, plant.graph)
        if options.order is None or options.order == "auto"
        else options.order
    )
    tol = DEFAULT_TOLERANCE if options.tol is None else options.tol
    plain = Specification(plant, H2(), plant.graph, order, options.radius, tol)
    plain = replace(
        plain,
        integral=measurement_channels(plant, options.integral or ()),
        integral_time=options.integral_time,
        structure=options.form(plant),
        scenarios=as_scenarios(plant, problem.other_plants(plant)),
    )
    if plain.structure is None and (options.start or (caps and caps.min_damping)):
        _log.info(
            "No convex solver takes a start or a floor on the damping, so the designs are %s.", Structure()
        )
        plain = replace(plain, structure=Structure())
    choose_solver(plain, solvers)  # first, since settling the oracle can take a design of its own
    held = plain.integral_time if plain.integral else None
    oracle = _oracle(problem, replace(plain, structure=None, scenarios=(), integral_time=held))
    first: dict[str, Any] = {
        "caps": caps,
        "start": read_any_controller(Path(options.start)) if options.start else None,
    }

    # At the sizes that the ADMM is for, a second design just to compare with is not cheap.
    specifications: dict[str, Specification] = {}
    for name in objectives if options.method == "admm" else dict.fromkeys([*objectives, "h2"]):
        objective = named_objective(name, oracle)
        if isinstance(objective, PeakRegret) and options.exact:
            window = DEFAULT_WINDOW if options.window is None else options.window
            objective = replace(objective, exact=True, window=window)
        specifications[name] = replace(plain, objective=objective, **first if name == objectives[0] else {})
    if isinstance(oracle, Specification):
        specifications, oracle = specifications | {ORACLE: oracle}, None
    return _focused(specifications, tuple(options.focus or ()), solvers), oracle


def _focused(
    specifications: dict[str, Specification], focus: tuple[Any, ...], solvers: Sequence[Solver]
) -> dict[str, Specification]:
    """Every design that has ties gets the focus. If only the oracle can take it, that is enough."""
    if not focus:
        return specifications
    tied = [name for name, asked in specifications.items() if not isinstance(asked.objective, H2)]
    # Where none has ties, the first says so.
    focused = {name: replace(specifications[name], focus=focus) for name in tied or specifications}
    refused = [name for name in tied if all(each.why_unsupported(focused[name]) for each in solvers)]
    convex_oracle = any(
        isinstance(each, FixedStructure) for each in solvers
    )  # it does not take these solvers
    for name in refused if ORACLE in tied and (convex_oracle or ORACLE not in refused) else ():
        if name != ORACLE:
            _log.warning("The %s design's solver takes no `focus`, so only the oracle has it.", name)
            del focused[name]
    return specifications | focused


def problem_of(study: Study) -> ProblemFile:
    """The problem file of a study with a plain oracle, for the folder in which it is saved."""
    oracle, focus = study.designs[ORACLE], study.result.specification.focus
    # A file's focus goes to every design but H2, so it cannot name a design without one.
    kept = [name for name, each in study.designs.items() if name == "h2" or each.specification.focus == focus]
    return ProblemFile(model=ARCHIVE).with_changes(
        {
            "objectives": [name for name in kept if name == study.designs[name].objective.name],
            "oracle": {
                "objective": oracle.objective.name,
                "links": oracle.graph.edges_beyond(oracle.plant.graph),
            },
            "options": study.result.settings._asdict() | {"focus": list(focus) or None},
        }
    )


def node_and_delay(graph: Graph, text: int | str) -> tuple[int | str, int | None]:
    """The parts of ``NODE@DELAY``, unless that is itself a label."""
    found = re.fullmatch(r"(.+)@(\d+)", str(text))
    return (text, None) if not found or text in graph.nodes else (found[1], int(found[2]))


def _oracle(problem: ProblemFile, plain: Specification) -> Any:
    wanted = problem.oracle
    if wanted.file or wanted.objective == "clairvoyant":
        if len(given := wanted.given()) > 1:
            raise InputError(
                f"A clairvoyant oracle, or one from a file, stands alone. Of the oracle's "
                f"{', '.join(given)}, keep one."
            )
        if wanted.file:
            return read_any_controller(Path(wanted.file))
        return clairvoyant(plain.plant)
    if not wanted.given() and not any(name.endswith("regret") for name in problem.objectives):
        return None
    objective = wanted.objective or ("l1" if problem.objectives[0] in ("l1", "peak-regret") else "h2")
    graph = _oracle_graph(problem, plain)
    oracle = replace(plain, objective=named_objective(objective), graph=graph, preview=wanted.preview or 0)
    if (
        plain.plant.machines
        and objective == "h2"
        and not (plain.integral or oracle.preview)
        and np.ptp(graph.delays) == 0
    ):
        return replace(oracle, order=max(int(graph.delays.max()) - 1, 0))  # a predictor is then the optimum
    return oracle


def _oracle_graph(problem: ProblemFile, plain: Specification) -> Graph:
    wanted, plant, graph = problem.oracle, plain.plant, plain.graph
    if not (wanted.watch or wanted.links or wanted.preview):
        _log.info("No --watch or --link was given, so the oracle is the centralized controller.")
        least = 0 if graph.link_delays is None else plain.delays.min()  # it waits as long as the fastest node
        return (
            Graph.from_delays(np.full(graph.delays.shape, least), graph.nodes)
            if 0 < least < np.inf
            else graph.centralized()
        )
    watched: list[Any] = list(wanted.watch or [])
    if AUTO in watched and AUTO not in graph.nodes:
        require_memory(least_bytes(plant), "Ranking the nodes for --watch auto", "Name a node to --watch.")
        watched[watched.index(AUTO)] = best = rank_nodes(plant, order=plain.order, radius=plain.radius)[
            0
        ].node
        _log.info("Node %s is the one most worth watching.", best)
    for node, delay in (node_and_delay(graph, each) for each in watched):
        graph = graph.watching(node, delay=delay)
    for source, target, *stated in wanted.links or []:
        node, delay = node_and_delay(graph, target)
        graph = graph.with_links([(source, node, *(stated or ([] if delay is None else [delay])))])  # type: ignore[list-item]
    if plant.has_model and not (test := quadratic_invariance(plant, graph)):
        _log.info("The oracle's delays are not quadratically invariant, so it takes their closure.")
        graph = test.closure
    if not wanted.preview and (plain.radius == 0 or graph == plant.graph):
        cause = "--radius 0 uses no link" if plain.radius == 0 else "The graph has these links already"
        _log.warning("%s, so the oracle knows no more than the controller.", cause)
    return graph
