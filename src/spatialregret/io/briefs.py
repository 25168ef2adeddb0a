"""From a problem file to the designs that it asks for."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from spatialregret._memory import require_memory
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW
from spatialregret.errors import InputError
from spatialregret.io.problem import ProblemFile
from spatialregret.io.runs import ARCHIVE, read_any_controller
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Settings
from spatialregret.synthesis.links import rank_nodes
from spatialregret.synthesis.methods import h2_bytes
from spatialregret.synthesis.oracles import clairvoyant
from spatialregret.synthesis.study import ANY_ORACLE, ORACLE, Brief, OraclePlan, Study

_log = logging.getLogger(__name__)

AUTO = "auto"


def brief_for(problem: ProblemFile) -> Brief:
    """Read the model, and settle the oracle and the designs to compare."""
    options, objectives = problem.options, list(dict.fromkeys(problem.objectives))
    settings = Settings(options.order, options.radius, options.tol, options.method)
    if options.exact and "peak-regret" not in objectives:
        raise InputError("--exact applies only to --objective peak-regret. Leave it out.")
    caps = Caps(**limits) if (limits := problem.caps.given()) else None
    plant = problem.plant()
    # At the sizes that the ADMM is for, a second design just to compare with is not cheap.
    names = objectives if settings.method == "admm" else list(dict.fromkeys([*objectives, "h2"]))
    window = (DEFAULT_WINDOW if options.window is None else options.window) if options.exact else None
    brief = Brief(plant, names, ANY_ORACLE, settings, window, caps)
    brief.check()  # first, since settling the oracle can take a design of its own
    return replace(brief, oracle=_oracle(problem, plant, settings))


def problem_of(study: Study) -> ProblemFile:
    """The problem file of a study with a plain oracle, for the folder in which it is saved."""
    oracle = study.designs[ORACLE]
    return ProblemFile(model=ARCHIVE).with_changes(
        {
            "objectives": [name for name in study.designs if name != ORACLE],
            "oracle": {
                "objective": oracle.objective.name,
                "links": oracle.graph.edges_beyond(oracle.plant.graph),
            },
            "options": asdict(study.result.settings),
        }
    )


def _oracle(problem: ProblemFile, plant: Plant, settings: Settings) -> Any:
    wanted = problem.oracle
    if wanted.file or wanted.objective == "clairvoyant":
        if len(given := wanted.given()) > 1:
            raise InputError(
                f"A clairvoyant oracle, or one from a file, stands alone. Of the oracle's "
                f"{', '.join(given)}, keep one."
            )
        if wanted.file:
            return read_any_controller(Path(wanted.file))
        require_memory(
            h2_bytes(plant, 0), "The clairvoyant oracle", "Give the oracle --watch or --link instead."
        )
        return clairvoyant(plant)
    if not wanted.given() and not any(name.endswith("regret") for name in problem.objectives):
        return None
    objective = wanted.objective or ("l1" if problem.objectives[0] in ("l1", "peak-regret") else "h2")
    return OraclePlan(objective, _oracle_graph(problem, plant, settings), wanted.preview or 0)


def _oracle_graph(problem: ProblemFile, plant: Plant, settings: Settings) -> Graph:
    wanted, graph = problem.oracle, plant.graph
    if not (wanted.watch or wanted.links or wanted.preview):
        _log.info("No --watch or --link was given, so the oracle is the centralized controller.")
        return graph.centralized()
    watched: list[Any] = list(wanted.watch or [])
    if AUTO in watched and AUTO not in graph.nodes:
        require_memory(h2_bytes(plant, 0), "Ranking the nodes for --watch auto", "Name a node to --watch.")
        watched[watched.index(AUTO)] = best = rank_nodes(plant, order=settings.order, radius=settings.radius)[
            0
        ].node
        _log.info("Node %s is the one most worth watching.", best)
    graph = graph.watching(*watched).with_links(wanted.links or [])
    if not wanted.preview and (settings.radius == 0 or graph == plant.graph):
        cause = "--radius 0 uses no link" if settings.radius == 0 else "The graph has these links already"
        _log.warning("%s, so the oracle knows no more than the controller.", cause)
    return graph
