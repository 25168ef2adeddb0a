"""Which link is worth building, and which node is worth watching."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import fits
from spatialregret.errors import InputError, SpatialRegretError
from spatialregret.model.checks import whole_number
from spatialregret.model.labels import Edge, Label
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant, require_plant
from spatialregret.numerics.h2.sensitivity import TapSensitivity, schur_bytes
from spatialregret.numerics.monitor import Monitor
from spatialregret.numerics.taps import TapLayout, count_unknowns
from spatialregret.numerics.threads import one_thread
from spatialregret.parameterization.gains import find_gains
from spatialregret.solvers.choice import choose_solver
from spatialregret.solvers.least_squares import LeastSquares
from spatialregret.solvers.youla_problem import Problem, minimize_h2
from spatialregret.specification.objectives import H2
from spatialregret.specification.specification import DEFAULT_ORDER, Specification, within_radius
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.link_redesign import SHORTLIST, LinkRedesign, RankedLink, allowance, offers
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.study import Study
from spatialregret.synthesis.synthesize import synthesize

_EXACT_UNKNOWNS = 12_000  # up to this many, one factor evaluates every candidate exactly, in seconds
_REPORT_UNKNOWNS = 6000


@dataclass(frozen=True)
class RankedNode:
    """The optimal H2 cost once every node hears ``node``; unless ``exact``, a first-order estimate."""

    node: Label
    h2_squared: float
    exact: bool


def rank_links(
    plant: Plant | Design,
    *,
    top: int | None = None,
    order: int = DEFAULT_ORDER,
    radius: int | None = None,
    delay: int | None = None,
) -> list[RankedLink]:
    """The missing one-way links, best first, by the optimal cost with each.

    Where messages follow the plant's couplings, one H2 solve serves them all; on networks too large for that
    to be exact, the ``top`` ones are solved again. For a fixed structure, the gradient screens all links, and
    the most promising are designed again.

    Parameters
    ----------
    plant : Plant, or a Design with a fixed structure
        A design is ranked by its own objective, scenarios and caps. A plant with any other delays than one
        hop a step along its couplings gets an H2 design with filters first.
    top : int, optional
        How many to return. By default all, or five for a fixed structure.
    order, radius : int
        As in `synthesize`.
    delay : int, optional
        Of a new link, in samples. By default 1, or the latency of a grid with its machines.

    Returns
    -------
    list of RankedLink
        Each has ``source``, ``target``, ``value``, ``h2_squared``, ``exact``, and for a fixed structure the
        ``design`` with that link.

    Raises
    ------
    StabilizationError, TooLargeError
        As an H2 design would.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> [(link.source, link.target) for link in rank_links(five_bus(), top=2)]
    [(2, 4), (4, 2)]
    """
    return ranking_of(plant, order, radius, delay).links(top)


def rank_nodes(plant: Plant, *, order: int = DEFAULT_ORDER, radius: int | None = None) -> list[RankedNode]:
    """The nodes, best first, by the optimal H2 cost when each is watched.

    Parameters
    ----------
    plant : Plant
    order, radius : int
        As in `synthesize`.

    Returns
    -------
    list of RankedNode
        Each has ``node``, ``h2_squared`` and ``exact``.

    Raises
    ------
    StabilizationError, TooLargeError
        As an H2 design would.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> best, *_, worst = rank_nodes(five_bus(), order=4)
    >>> best.h2_squared < worst.h2_squared
    True
    """
    return LinkRanking.of(plant, order, radius).nodes()


def choose_links(
    plant: Plant | Design,
    count: int | None = None,
    *,
    budget: float | None = None,
    costs: Mapping[Edge, float] | None = None,
    order: int = DEFAULT_ORDER,
    radius: int | None = None,
    delay: int | None = None,
) -> list[RankedLink]:
    """Add up to ``count`` links one by one, each the best buy that the rest of the ``budget`` allows.

    Parameters
    ----------
    plant : Plant, or a Design with a fixed structure
        As in `rank_links`.
    count : int, optional
    budget : float, optional
        For the sum of the links' prices.
    costs : mapping from ``(from, to)`` to float, optional
        The links on offer, with their prices. By default every missing link, at 1.
    delay : int, optional
        Of a new link, in samples. By default 1, or the latency of a grid with its machines.
    order, radius : int
        As in `synthesize`.

    Returns
    -------
    list of RankedLink
        Each ``value`` is with that link and all before it.

    Raises
    ------
    InputError
        If there is neither a count nor a budget, or a price is not positive.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> offers = {(1, 3): 1.0, (1, 5): 4.0}
    >>> [(link.source, link.target) for link in choose_links(five_bus(), budget=2, costs=offers, order=4)]
    [(1, 3)]
    """
    allowance(count, budget)
    return ranking_of(plant, order, radius, delay).choose(count, budget, costs)


def has_exact_ranking(plant: Plant, delay: int | None = None) -> bool:
    """Whether messages, on the new links too, follow the plant's couplings at one hop a step."""
    return (
        delay in (None, 1) and plant.graph.link_delays is None and plant.hops_within(plant.graph) is not None
    )


def ranking_of(
    subject: Plant | Design, order: int, radius: int | None, delay: int | None
) -> LinkRanking | LinkRedesign:
    """The ranking for a user's arguments."""
    if not isinstance(subject, Design):
        require_plant(subject)
        if has_exact_ranking(subject, delay):
            return LinkRanking.of(subject, order, radius)
    if radius is not None or order != DEFAULT_ORDER:
        raise InputError("These links are ranked for a fixed structure, which has no `order` or `radius`.")
    return LinkRedesign(
        subject if isinstance(subject, Design) else synthesize(subject, H2(), structure="filters"), delay
    )


def ranking_for_report(study: Study) -> LinkRanking | None:
    """The ranking for a study's plant, where that is quick and exact."""
    result = study.result
    plant, order = result.plant, result.specification.order
    if (
        not 2 < len(plant.nodes) <= 40
        or result.solver in ("admm", "fixed-structure")
        or result.method == "admm"
    ):
        return None
    while count_unknowns(np.zeros(plant.D22.T.shape), order)[0] > _REPORT_UNKNOWNS and order > 2:
        order -= 1
    try:
        asked = Specification(plant, H2(), plant.graph, order, result.specification.radius)
        ranking = LinkRanking(replace(asked, gains=shared_gains(asked, result)))
        return ranking if ranking.cost > 0 and ranking.links(1) else None
    except SpatialRegretError:
        return None


class LinkRanking:
    """The optimal H2 cost on supergraphs of a plant's graph, from one solve.

    The gains use only the plant's edges, so an extra link changes nothing but which taps are free.
    """

    def __init__(self, specification: Specification) -> None:
        plant, order = specification.plant, specification.order
        self._plant, self.specification, self._delays = plant, specification, specification.graph.delays
        if not has_exact_ranking(plant):
            raise InputError(
                "Ranking nodes needs messages that follow the plant's couplings at one hop a step. Rank "
                "links instead, or name the node to watch."
            )
        self._inputs, self._sensors = owners(plant.u_sizes), owners(plant.y_sizes)
        with one_thread():
            gains = specification.gains or find_gains(plant, specification.graph, masked_only=True)
            # At best, a link brings any other node to one hop.
            self._whole = Problem.around(plant, gains, self._by_channel(np.minimum(self._delays, 1)), order)
            layout, whole = self._layout(self._delays), self._whole.layout
            memory = schur_bytes(layout.size, whole.size - layout.size, len(whole.rows), order)
            self._exact = layout.size > 0 and whole.size <= _EXACT_UNKNOWNS and fits(memory)
            self._look_from(self._delays)

    @classmethod
    def of(cls, plant: Plant, order: int, radius: int | None) -> LinkRanking:
        """The ranking for a user's arguments, if it fits in memory."""
        require_plant(plant)
        choose_solver(asked := Specification(plant, H2(), plant.graph, order, radius), [LeastSquares()])
        return cls(asked)

    def links(self, top: int | None = None) -> list[RankedLink]:
        """See `rank_links`."""
        top = None if top is None else whole_number(top, "top", 1)
        labels = self._plant.nodes
        ranked = self._confirmed(self._link_costs, lambda edge: _with_link(self._delays, *edge), top or 0)
        return [
            RankedLink(labels[source], labels[target], cost, exact)
            for (source, target), cost, exact in ranked[:top]
        ]

    def nodes(self, confirm: bool = True) -> list[RankedNode]:
        """See `rank_nodes`."""

        def watching(node: int) -> FloatArray:
            return np.minimum(self._delays, 1 + self._delays[node])

        costs = {node: self._predicted(watching(node)) for node in range(len(self._delays))}
        return [
            RankedNode(self._plant.nodes[node], cost, exact)
            for node, cost, exact in self._confirmed(costs, watching, int(confirm))
        ]

    def choose(
        self, count: int | None, budget: float | None, costs: Mapping[Any, float] | None
    ) -> list[RankedLink]:
        """See `choose_links`."""
        (most, left), graph, chosen = allowance(count, budget), self._plant.graph, list[RankedLink]()
        prices, delays, current = offers(graph, costs), self._delays, self.cost
        while len(chosen) < most:
            values = {
                edge: self._predicted(_with_link(delays, *edge))
                for edge, price in prices.items()
                if price <= left * (1 + 1e-12)
            }
            best = max(values, key=lambda edge: (current - values[edge]) / prices[edge], default=None)
            if best is None or values[best] >= current * (1 - 1e-12):
                break
            delays, left = _with_link(delays, *best), left - prices.pop(best)
            current = values[best] if self._exact else self._look_from(delays)
            chosen.append(RankedLink(graph.nodes[best[0]], graph.nodes[best[1]], current, True))
        return chosen

    @cached_property
    def cost(self) -> float:
        """The optimal H2 cost with no extra link."""
        return self._sensitivity.value

    @cached_property
    def _link_costs(self) -> dict[tuple[int, int], float]:
        with one_thread():
            return {
                edge: self._predicted(_with_link(self._delays, *edge))
                for edge in offers(self._plant.graph, None)
            }

    def _look_from(self, delays: FloatArray) -> float:
        """Solve on a graph with these delays, and evaluate further links from there."""
        layout = self._layout(delays)
        self._sensitivity = TapSensitivity(
            self._whole.h2_cost, layout, None if self._exact else self._solved(layout)
        )
        self._lags, rows, columns = np.unravel_index(self._sensitivity.positions, layout.shape)
        self._pairs = self._inputs[rows] * len(delays) + self._sensors[columns]
        _ = self.cost
        return self._sensitivity.value

    def _predicted(self, delays: FloatArray) -> float:
        return self._sensitivity.value - self._sensitivity.decrease(
            self._lags >= within_radius(delays, self.specification.radius).ravel()[self._pairs]
        )

    def _confirmed(
        self, costs: Mapping[Any, float], delays_with: Callable[[Any], FloatArray], top: int
    ) -> list[tuple[Any, float, bool]]:
        """Candidates by cost. If the costs are estimates, the best few are replaced by real solves."""
        ranked = [
            (key, cost, self._exact)
            for key, cost in sorted(costs.items(), key=lambda item: float(f"{item[1]:.12g}"))
        ]
        shortlist, cost = (top + SHORTLIST) * (top and not self._exact), self._whole.h2_cost
        with one_thread():
            solved = [
                (key, cost.value(cost.layout.pack(self._solved(self._layout(delays_with(key))))), True)
                for key, *_ in ranked[:shortlist]
            ]
        return sorted(solved, key=lambda entry: entry[1]) + ranked[shortlist:]

    def _solved(self, layout: TapLayout) -> FloatArray:
        if not layout.size:
            return np.zeros(layout.shape)
        return layout.unpack(minimize_h2(replace(self._whole.h2_cost, layout=layout), Monitor()).q)

    def _layout(self, delays: FloatArray) -> TapLayout:
        return TapLayout(
            np.where(self._whole.units > 0, self._by_channel(delays), np.inf), self.specification.order
        )

    def _by_channel(self, delays: FloatArray) -> FloatArray:
        return within_radius(delays, self.specification.radius)[np.ix_(self._inputs, self._sensors)]


def _with_link(delays: FloatArray, source: int, target: int) -> FloatArray:
    return np.minimum(delays, delays[:, target, None] + 1 + delays[source])
