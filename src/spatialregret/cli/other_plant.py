"""The plant that ``evaluate`` and ``simulate`` check a design on."""

from pathlib import Path

from spatialregret.cli.node_pairs import node_pair
from spatialregret.errors import InputError
from spatialregret.io.plants import read_plant_like
from spatialregret.io.problem import problem_behind
from spatialregret.io.problem_plants import on_network
from spatialregret.io.problem_schema import is_problem
from spatialregret.model.plant import Plant
from spatialregret.model.swing import vary_grid
from spatialregret.power.outages import outage


def other_plant(
    nominal: Plant,
    source: Path,
    model: Path | None,
    stiffness: float,
    lines_out: list[str] | None,
    exact_hold: bool,
    dynamics: Path | None,
) -> Plant:
    """The nominal plant of ``source``, or another ``model``, with any changes to its lines."""
    plant = nominal if model is None else _read_like(model, dynamics, nominal, source)
    lines_out = lines_out or []
    if stiffness == 1 and not lines_out and not exact_hold:
        return plant
    if plant.machines is not None:
        if stiffness != 1 or exact_hold or len(lines_out) > 1:
            raise InputError(
                "A grid with its machines is sampled exactly, and takes one --line-out and no --stiffness."
            )
        return outage(plant, lines_out[0])
    lines = [node_pair(plant.graph, text, "--line-out") for text in lines_out]
    return vary_grid(plant, stiffness=stiffness, lines_out=lines, exact_hold=exact_hold)


def _read_like(model: Path, dynamics: Path | None, nominal: Plant, source: Path) -> Plant:
    """Another model, sampled and linked like the one from ``source``.

    A raw file takes that one's dynamic data, unless it has ``dynamics`` of its own.
    """
    problem = problem_behind(source)
    if problem is None:
        return read_plant_like(model, nominal, dynamics)
    plant = read_plant_like(model, nominal, dynamics or problem.parameters.dynamics)
    return plant if is_problem(model) else on_network(problem, plant, nominal)
