"""What can fail in a controller's network, and the delays that each failure leaves."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge
from spatialregret.model.plant import Plant

LOSSES = ("links", "sensors", "actuators")


@dataclass(frozen=True)
class Failure:
    """Links that are ``cut``, a lost sensor or actuator by its position, and links that are ``late``.

    A late link takes ``latency`` samples, unless it was stated to take longer.
    """

    name: str
    cut: tuple[Edge, ...] = ()
    sensor: int | None = None
    actuator: int | None = None
    late: tuple[Edge, ...] = ()
    latency: int = 0

    def arrivals(self, graph: Graph, usual: Graph | None = None) -> Graph:
        """When the messages of a design on ``graph`` arrive, if they otherwise do so as ``usual`` says.

        Each keeps its route, as it does between deployed nodes.
        """
        usual = usual or graph
        if not (self.cut or self.late):
            return usual
        table = graph.link_table()
        waits = {edge: self.latency - table[graph.index(edge[1]), graph.index(edge[0])] for edge in self.late}
        waits |= dict.fromkeys(self.cut, np.inf)
        delays = np.array(graph.delays)
        for edge, wait in waits.items():
            for entry in graph.carried.get(edge, ()):
                delays[entry] += max(wait, 0)
        return Graph.from_delays(np.maximum(delays, usual.delays), graph.nodes)

    def channel_delays(self, plant: Plant, graph: Graph, usual: Graph | None = None) -> FloatArray:
        """The same from each measurement to each input; infinite for never."""
        delays = np.array(plant.channel_delays(self.arrivals(graph, usual)))
        if self.sensor is not None:
            delays[:, self.sensor] = np.inf
        if self.actuator is not None:
            delays[self.actuator] = np.inf
        return delays


def losses_of(plant: Plant, graph: Graph, kinds: Collection[str]) -> Iterator[Failure]:
    """The loss of any one thing of these `LOSSES`. That of all links at once comes first."""
    if "links" in kinds:
        edges = graph.edges
        if len(edges) > 1:
            yield Failure("all links", cut=edges)
        yield from (Failure(_link_name(edge), cut=(edge,)) for edge in edges)
    if "sensors" in kinds:
        yield from (Failure(f"sensor {name}", sensor=j) for j, name in enumerate(plant.signal_names("y")))
    if "actuators" in kinds:
        yield from (Failure(f"actuator {name}", actuator=i) for i, name in enumerate(plant.signal_names("u")))


def failures_of(plant: Plant, graph: Graph, kinds: Collection[str], latency: int) -> list[Failure]:
    """Each loss; each latency up to so many samples, in all links or in one; and each loss with all late."""
    losses = [replace(each, name=f"{each.name} lost") for each in losses_of(plant, graph, kinds)]
    table = graph.link_table() if latency else np.zeros(0)
    common, single = [], []
    for steps in range(latency, 0, -1):
        late = tuple(
            edge for edge in graph.edges if table[graph.index(edge[1]), graph.index(edge[0])] < steps
        )
        time = f"{1e3 * steps * plant.dt:.4g} ms"
        if late:
            common.append(Failure(f"links at {time}", late=late, latency=steps))
        if len(late) > 1:
            single += [Failure(f"{_link_name(each)} at {time}", late=(each,), latency=steps) for each in late]
    both = [
        replace(loss, name=f"{loss.name}, {delay.name}", late=delay.late, latency=delay.latency)
        for loss, delay in itertools.product(losses, common)
        if not set(delay.late) <= set(loss.cut)
    ]
    return [*losses, *common, *single, *both]


def _link_name(edge: Edge) -> str:
    return "link {} -> {}".format(*edge)
