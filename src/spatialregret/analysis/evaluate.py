"""Close any controller around any plant, and measure that loop."""

from __future__ import annotations

from typing import Any

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.measurement_choice import measurement_of
from spatialregret.analysis.subjects import ControllerLike, OracleLike, as_controller, as_oracle
from spatialregret.controller.interface import LinearController
from spatialregret.model.given_graphs import GraphLike
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant


def evaluate(
    plant: Plant,
    controller: ControllerLike,
    *,
    oracle: OracleLike | None = None,
    graph: GraphLike | None = None,
) -> Evaluation:
    """Measure the loop that ``u = K y`` closes around a plant.

    Parameters
    ----------
    plant : Plant
        If it has slower links or fewer than the plant that a design was made for, the design runs over those.
    controller, oracle : Design, Controller, python-control system or gain matrix
        The oracle must stabilize the plant, and keeps its own links. It is needed only for the regret.
    graph : Graph, optional
        The graph that the controller should obey. The default is that of the plant it was designed for.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If the controller or the oracle does not fit the plant, or the oracle does not stabilize it.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(2, 1, 1, 1), [[-1.5]])
    >>> loop.spectral_radius, round(loop.h2_squared, 6)
    (0.5, 1.333333)
    """
    require_plant(plant)
    subject = as_controller(controller, "The controller")
    design_plant = subject.plant or plant
    return evaluate_on(plant, design_plant, subject, oracle, design_plant.controller_graph(graph))


def evaluate_on(plant: Plant, design_plant: Plant, controller: Any, oracle: Any, graph: Graph) -> Evaluation:
    """`evaluate`, where the controller's channels belong to the nodes of ``design_plant``."""
    subject = as_controller(controller, "The controller")
    benchmark = None if oracle is None else as_oracle(oracle)
    evaluation = evaluation_of(plant, subject, graph, benchmark, design_plant)
    evaluation.measurement.check()
    return evaluation


def evaluation_of(
    plant: Plant,
    controller: LinearController,
    graph: Graph,
    oracle: LinearController | Clairvoyant | None,
    design_plant: Plant,
    quick_peaks: bool = False,
) -> Evaluation:
    """The loop, with nothing measured yet. ``quick_peaks`` has those estimated from a smaller size on."""
    measurement = measurement_of(plant, controller.over_links_of(plant), oracle, quick_peaks)
    return Evaluation(measurement, graph, design_plant, controller)
