"""From a plant and an objective to a measured design."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spatialregret._files import PathLike
from spatialregret.errors import InputError, StructureError
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant
from spatialregret.parameterization.gains import checked_gains
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import (
    DEFAULT_ORDER,
    DEFAULT_TOLERANCE,
    Design,
    Progress,
    Settings,
    time_budget,
)
from spatialregret.synthesis.distributed import method_for, open_venue
from spatialregret.synthesis.objectives import Objective, oracle_of
from spatialregret.synthesis.session import Job, check_job, run_design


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
    caps: Caps | None = None,
    preview: int = 0,
    progress: Callable[[Progress], None] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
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
        Q uses no innovation from more than this many hops away. For the ADMM, the closed loop's reach.
    tol : float
        The relative gap to reach between the measured value and the lower bound.
    time_limit : float, optional
        In seconds.
    method : "auto", "interior-point", "matrix-free" or "admm"
    gains : (F, L), optional
        Your own gains, with ``A + B2 F`` and ``A + L C2`` stable. They are checked.
    caps : Caps, optional
        Limits that the closed loop must keep.
    preview : int
        Steps of foresight, for an oracle. The result is a benchmark, not a controller.
    progress : callable, optional
        Called with a `Progress` after each iteration.
    workers, scheduler : int or str, optional
        Run the ADMM on this many local processes, or on the Dask cluster at this address.
    checkpoint : path, optional
        A folder where the ADMM saves its state, and from which the same call resumes.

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
    settings = Settings(order, radius, tol, method_for(method, workers, scheduler, checkpoint))
    budget, graph = time_budget(time_limit), _supergraph(plant, graph)
    check_job(job := Job(plant, objective, graph, settings, None, preview, caps))
    job = job if gains is None else replace(job, gains=checked_gains(plant, graph, gains))
    with open_venue(workers, scheduler, checkpoint, budget) as venue:
        return run_design(job, budget, venue, progress)


def _supergraph(plant: Plant, graph: Any) -> Graph:
    checked = plant.controller_graph(graph)
    if missing := plant.graph.edges_beyond(checked):
        source, target = missing[0]
        raise StructureError(
            f"The controller's graph lacks the plant's edge {source} -> {target}. The design is convex only "
            "if messages travel wherever the plant couples: add the edge, or start from plant.graph."
        )
    return checked
