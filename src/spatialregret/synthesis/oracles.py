"""Keep an oracle a fair benchmark (the paper's Theorem 1), and warn when it is not."""

import warnings
from typing import Any

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.controller.controller import Controller
from spatialregret.errors import OracleWarning
from spatialregret.model.gain_masks import mask_fault
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant
from spatialregret.parameterization.gains import Gains, find_gains
from spatialregret.synthesis.design import Design, Settings
from spatialregret.synthesis.sizing import check_size


def clairvoyant(plant: Plant) -> Clairvoyant:
    """The centralized oracle that knows the whole disturbance in advance, for `Regret`.

    Its cost at each frequency is ``T11* (I - U U*) T11``, where U spans what the inputs can do. It is a
    benchmark only, and cannot be exported or simulated.
    """
    require_plant(plant)
    check_size(plant, plant.graph, "h2", Settings(order=0))
    return Clairvoyant(plant, find_gains(plant, plant.graph.centralized()).dense()[0])


def shared_gains(plant: Plant, graph: Graph, oracle: Any) -> Gains | None:
    """The oracle's gains, if a controller on ``graph`` may use them. Its class then lies in the oracle's."""
    controller = getattr(oracle, "controller", oracle)
    if not isinstance(controller, Controller) or not plant.same_dynamics(controller.plant):
        return None
    gains = Gains(controller.sparse["F"], controller.sparse["L"])
    return None if mask_fault(plant, graph, *gains) else gains


def warn_if_ill_posed(design: Design) -> None:
    """Warn if the design beats its oracle on every disturbance, so that regret is not well posed."""
    oracle = design.oracle
    slack = design.settings.tol * design.floor
    if isinstance(oracle, Design) and oracle.status in ("optimal", "stalled"):
        slack += (oracle.gap or 0.0) * abs(oracle.value)  # an oracle is only optimal to its own tolerance
    if design.value < -slack:
        warnings.warn(
            f"The regret is negative ({design.value:.4g}): the controller beats the oracle on every "
            f"disturbance, so regret against this oracle is not well posed. {_remedy(design)}",
            OracleWarning,
            stacklevel=4,
        )


def _remedy(design: Design) -> str:
    """The premise of Theorem 1 that the oracle misses."""
    oracle = design.oracle
    if isinstance(oracle, Design) and oracle.graph.nodes == design.graph.nodes:
        theirs, ours = oracle.settings, design.settings
        if design.graph.edges_beyond(oracle.graph) or design.graph.instant > oracle.graph.instant:
            return "Design the oracle on a graph that contains the controller's."
        if theirs.order < ours.order:
            return f"Design the oracle with an order of at least {ours.order}, not {theirs.order}."
        if theirs.radius is not None and (ours.radius is None or theirs.radius < ours.radius):
            return "Design the oracle with a radius no smaller than the controller's."
        if oracle.status != "optimal":
            return f"The oracle's own design stopped early ({oracle.status}); let it finish."
    return "Use an oracle that is optimal on a graph with more links, with the same gains."
