"""The oracle of a study: the one that was given, or the specification of one to design."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.invariance import quadratic_invariance
from spatialregret.solvers.costs import least_bytes
from spatialregret.specification.objectives import named_objective
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.links import rank_nodes
from spatialregret.synthesis.oracles import clairvoyant
from spatialregret.synthesis.study_options import StudyOptions

_log = logging.getLogger(__name__)

_BEST_NODE = "auto"  # in place of a node to watch


def planned_oracle(common: Specification, objectives: Sequence[str], options: StudyOptions) -> Any:
    """``common`` is what the study's designs share.

    A study that needs no oracle, and names none, has none.
    """
    kind: Any = options.get("oracle")
    advantages = [name for name in ("watch", "links", "preview") if options.get(name) is not None]
    if kind is not None and (not isinstance(kind, str) or kind == "clairvoyant"):
        if advantages:
            raise InputError(
                "A clairvoyant oracle, or one that is given, stands alone. Leave out "
                f"{', '.join(advantages)}."
            )
        return clairvoyant(common.plant) if isinstance(kind, str) else kind
    if kind is None and not advantages and not any(name.endswith("regret") for name in objectives):
        return None
    objective = kind or ("l1" if objectives[0] in ("l1", "peak-regret") else "h2")
    if objective not in ("h2", "hinf", "l1"):
        raise InputError(
            f"The oracle {objective!r} is unknown. Give h2, hinf, l1, clairvoyant or a controller."
        )
    # The oracle is convex and serves one plant. The integrators of a PI are none of its business.
    convex = replace(
        common, structure=None, scenarios=(), integral_time=common.integral_time if common.integral else None
    )
    graph = _oracle_graph(convex, options) if any(map(options.get, advantages)) else _centralized(convex)
    oracle = replace(
        convex, objective=named_objective(objective), graph=graph, preview=options.get("preview") or 0
    )
    return replace(oracle, order=max(int(graph.delays.max()) - 1, 0)) if _is_a_predictor(oracle) else oracle


def _is_a_predictor(oracle: Specification) -> bool:
    """With one delay for all, a grid's H2 optimum is a predictor. It needs no taps beyond that delay."""
    if not oracle.plant.machines or oracle.objective.name != "h2" or oracle.integral or oracle.preview:
        return False
    return bool(np.ptp(oracle.graph.delays) == 0)


def _centralized(common: Specification) -> Graph:
    """It hears every node, and waits as long as the fastest one."""
    _log.info("No --watch or --link was given, so the oracle is the centralized controller.")
    graph = common.graph
    least = 0 if graph.link_delays is None else common.delays.min()
    if 0 < least < np.inf:
        return Graph.from_delays(np.full(graph.delays.shape, least), graph.nodes)
    return graph.centralized()


def _oracle_graph(common: Specification, options: StudyOptions) -> Graph:
    plant, graph = common.plant, common.graph
    for watched in options.get("watch") or ():
        node, delay = _node_and_delay(graph, watched)
        if node == _BEST_NODE and _BEST_NODE not in graph.nodes and delay is None:
            node = _most_worth_watching(common)
        graph = graph.watching(node, delay=delay)
    for source, target, *stated in options.get("links") or ():
        node, delay = _node_and_delay(graph, target)
        link: Any = source, node, *(stated or ([] if delay is None else [delay]))
        graph = graph.with_links([link])
    if plant.has_model and not (test := quadratic_invariance(plant, graph)):
        _log.info("The oracle's delays are not quadratically invariant, so it takes their closure.")
        graph = test.closure
    if not options.get("preview") and (common.radius == 0 or graph == plant.graph):
        cause = "--radius 0 uses no link" if common.radius == 0 else "The graph has these links already"
        _log.warning("%s, so the oracle knows no more than the controller.", cause)
    return graph


def _most_worth_watching(common: Specification) -> Any:
    require_memory(least_bytes(common.plant), "Ranking the nodes for --watch auto", "Name a node to --watch.")
    best = rank_nodes(common.plant, order=common.order, radius=common.radius)[0].node
    _log.info("Node %s is the one most worth watching.", best)
    return best


def _node_and_delay(graph: Graph, text: Any) -> tuple[Any, int | None]:
    """The parts of ``NODE@DELAY``, unless that is itself a label."""
    found = re.fullmatch(r"(.+)@(\d+)", str(text))
    return (text, None) if not found or text in graph.nodes else (found[1], int(found[2]))
