"""Which link is worth building, and which node is worth watching."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import fits
from spatialregret.errors import InputError, SpatialRegretError
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.graph import Edge, Graph, Label, as_edge
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant, require_plant
from spatialregret.numerics.h2.freeing import Freeing, schur_bytes
from spatialregret.numerics.monitor import Monitor
from spatialregret.numerics.taps import TapLayout, count_unknowns
from spatialregret.numerics.threads import one_thread
from spatialregret.parameterization.gains import Gains, find_gains
from spatialregret.synthesis.design import DEFAULT_ORDER, Settings
from spatialregret.synthesis.energy import solve_h2
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.sizing import check_size
from spatialregret.synthesis.study import Study

_EXACT_UNKNOWNS = 12_000  # up to this many, one factor prices every candidate exactly, in seconds
_SHORTLIST = 3  # beyond, this many more than are asked for are solved again
_REPORT_UNKNOWNS = 6000


@dataclass(frozen=True)
class RankedLink:
    """The optimal H2 cost once ``target`` also hears ``source``; unless ``exact``, a first-order estimate."""

    source: Label
    target: Label
    h2_squared: float
    exact: bool


@dataclass(frozen=True)
class RankedNode:
    """The optimal H2 cost once every node hears ``node``; unless ``exact``, a first-order estimate."""

    node: Label
    h2_squared: float
    exact: bool


def rank_links(
    plant: Plant, *, top: int | None = None, order: int = DEFAULT_ORDER, radius: int | None = None
) -> list[RankedLink]:
    """The missing one-way edges, best first, by the optimal H2 cost with each.

    One solve prices them all. On networks too large for that to be exact, the ``top`` ones are solved again.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> [(link.source, link.target) for link in rank_links(five_bus(), top=2)]
    [(2, 4), (4, 2)]
    """
    return LinkMarket.of(plant, order, radius).links(top)


def rank_nodes(plant: Plant, *, order: int = DEFAULT_ORDER, radius: int | None = None) -> list[RankedNode]:
    """The nodes, best first, by the optimal H2 cost when each is watched."""
    return LinkMarket.of(plant, order, radius).nodes()


def choose_links(
    plant: Plant,
    count: int | None = None,
    *,
    budget: float | None = None,
    costs: Mapping[Any, float] | None = None,
    order: int = DEFAULT_ORDER,
    radius: int | None = None,
) -> list[RankedLink]:
    """Add up to ``count`` links one by one, each the best buy that the rest of the ``budget`` allows.

    ``costs`` maps ``(from, to)`` to a price, and only those links are on offer; by default each costs 1.
    Each result's cost is with that link and all before it.
    """
    return LinkMarket.of(plant, order, radius).choose(count, budget, costs)


def market_for_report(study: Study) -> LinkMarket | None:
    """The ranking for a study's plant, where that is quick and exact."""
    result = study.result
    plant, settings = result.plant, result.settings
    if not 2 < len(plant.nodes) <= 40 or settings.method == "admm":
        return None
    order = settings.order
    while count_unknowns(np.zeros(plant.D22.T.shape), order)[0] > _REPORT_UNKNOWNS and order > 2:
        order -= 1
    try:
        market = LinkMarket(plant, Settings(order, settings.radius), shared_gains(plant, plant.graph, result))
        return market if market.cost > 0 and market.links(1) else None
    except SpatialRegretError:
        return None


class LinkMarket:
    """The optimal H2 cost on supergraphs of a plant's graph, from one solve.

    The gains use only the plant's edges, so an extra link changes nothing but which taps are free.
    """

    def __init__(self, plant: Plant, settings: Settings, gains: Gains | None = None) -> None:
        self._plant, self.settings, self._delays = plant, settings, plant.graph.delays
        self._inputs, self._sensors = owners(plant.u_sizes), owners(plant.y_sizes)
        with one_thread():
            F, L = (gains or find_gains(plant, plant.graph)).dense()
            # At best, a link brings any other node to one hop.
            self._whole = Problem.around(
                plant, F, L, self._by_channel(np.minimum(self._delays, 1)), settings.order
            )
            layout, whole = self._layout(self._delays), self._whole.layout
            memory = schur_bytes(layout.size, whole.size - layout.size, len(whole.rows), settings.order)
            self._exact = layout.size > 0 and whole.size <= _EXACT_UNKNOWNS and fits(memory)
            self._look_from(self._delays)

    @classmethod
    def of(cls, plant: Plant, order: int, radius: int | None) -> LinkMarket:
        """The market for a user's arguments."""
        require_plant(plant)
        check_size(plant, plant.graph, "h2", settings := Settings(order, radius))
        return cls(plant, settings)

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
        if count is None and budget is None:
            raise InputError("Give a number of links to choose, a budget, or both.")
        graph, left = self._plant.graph, np.inf if budget is None else positive_number(budget, "The budget")
        prices = dict.fromkeys(_missing(self._delays), 1.0) if costs is None else _prices(graph, costs)
        chosen: list[RankedLink] = []
        delays, current, most = (
            self._delays,
            self.cost,
            len(prices) if count is None else whole_number(count, "count", 1),
        )
        while len(chosen) < most:
            offers = {
                edge: self._predicted(_with_link(delays, *edge))
                for edge, price in prices.items()
                if price <= left * (1 + 1e-12)
            }
            best = max(offers, key=lambda edge: (current - offers[edge]) / prices[edge], default=None)
            if best is None or offers[best] >= current * (1 - 1e-12):
                break
            delays, left = _with_link(delays, *best), left - prices.pop(best)
            current = offers[best] if self._exact else self._look_from(delays)
            chosen.append(RankedLink(graph.nodes[best[0]], graph.nodes[best[1]], current, True))
        return chosen

    @cached_property
    def cost(self) -> float:
        """The optimal H2 cost with no extra link."""
        return self._freeing.value

    @cached_property
    def _link_costs(self) -> dict[tuple[int, int], float]:
        with one_thread():
            return {edge: self._predicted(_with_link(self._delays, *edge)) for edge in _missing(self._delays)}

    def _look_from(self, delays: FloatArray) -> float:
        """Solve on a graph with these delays, and price further links from there."""
        layout = self._layout(delays)
        self._freeing = Freeing(self._whole.h2_cost, layout, None if self._exact else self._solved(layout))
        self._lags, rows, columns = np.unravel_index(self._freeing.positions, layout.shape)
        self._pairs = self._inputs[rows] * len(delays) + self._sensors[columns]
        _ = self.cost
        return self._freeing.value

    def _predicted(self, delays: FloatArray) -> float:
        return self._freeing.value - self._freeing.saving(
            self._lags >= self._within_radius(delays).ravel()[self._pairs]
        )

    def _confirmed(
        self, costs: Mapping[Any, float], delays_with: Callable[[Any], FloatArray], top: int
    ) -> list[tuple[Any, float, bool]]:
        """Candidates by cost. If the costs are estimates, the best few are replaced by real solves."""
        ranked = [
            (key, cost, self._exact)
            for key, cost in sorted(costs.items(), key=lambda item: float(f"{item[1]:.12g}"))
        ]
        shortlist, cost = (top + _SHORTLIST) * (top and not self._exact), self._whole.h2_cost
        with one_thread():
            solved = [
                (key, cost.value(cost.layout.pack(self._solved(self._layout(delays_with(key))))), True)
                for key, *_ in ranked[:shortlist]
            ]
        return sorted(solved, key=lambda entry: entry[1]) + ranked[shortlist:]

    def _solved(self, layout: TapLayout) -> FloatArray:
        if not layout.size:
            return np.zeros(layout.shape)
        problem = replace(self._whole, layout=layout)
        vars(problem)["h2_cost"] = replace(self._whole.h2_cost, layout=layout)
        return layout.unpack(solve_h2(problem, Monitor()).q)

    def _layout(self, delays: FloatArray) -> TapLayout:
        return TapLayout(
            np.where(self._whole.units > 0, self._by_channel(delays), np.inf), self.settings.order
        )

    def _by_channel(self, delays: FloatArray) -> FloatArray:
        return self._within_radius(delays)[np.ix_(self._inputs, self._sensors)]

    def _within_radius(self, delays: FloatArray) -> FloatArray:
        return (
            delays
            if self.settings.radius is None
            else np.where(delays <= self.settings.radius, delays, np.inf)
        )


def _missing(delays: FloatArray) -> Iterable[tuple[int, int]]:
    return [(source, target) for source, target in np.argwhere(delays.T > 1).tolist()]


def _with_link(delays: FloatArray, source: int, target: int) -> FloatArray:
    return np.minimum(delays, delays[:, target, None] + 1 + delays[source])


def _prices(graph: Graph, costs: Mapping[Any, float]) -> dict[tuple[int, int], float]:
    edges: dict[Edge, float] = {
        as_edge(edge): positive_number(cost, f"The cost of {edge}") for edge, cost in costs.items()
    }
    return {(graph.index(source), graph.index(target)): cost for (source, target), cost in edges.items()}
