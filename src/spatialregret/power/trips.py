"""What a sequence of trips does to a grid: which devices open, and which machines stay together."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import BoolArray, IntArray
from spatialregret.model.labels import Label
from spatialregret.power.devices import Device, Devices
from spatialregret.power.elements import islands
from spatialregret.power.machines import MACHINE_MODELS, DynamicCase, Machines

OUT = -1  # the island of a machine that is out


@dataclass(frozen=True)
class Topology:
    """The grid between two trips.

    It has the ``island`` of each machine, the islands that an infinite bus has ``anchored``, and the machines
    that are ``joined`` to the main part.
    """

    island: IntArray
    anchored: frozenset[int]
    joined: BoolArray


class Trips:
    """``opened`` has the time at which each device opens, and ``cut_off`` that at which a machine loses the
    grid.

    An island without a machine goes dead, so its lines open too. A machine that is left alone on its bus is
    tripped, as its protection would do. Any other island runs on.
    """

    def __init__(self, case: DynamicCase, machines: Machines, wanted: Mapping[Device, float]) -> None:
        self._case, self._labels, self._inertia = case, machines.labels, machines.inertia
        devices, indices = Devices(case), {site.label: site.index for site in case.sites}
        self._machines = [devices.in_group("SynGen", indices.get(label)) for label in machines.labels]
        self._rows = devices.rows
        self._infinite = self._infinite_buses()
        self._first_islands = islands(case)
        self.opened: dict[Device, float] = {}
        self.cut_off: dict[Label, float] = {}
        self._times, self._topologies = [-math.inf], [self._topology()]
        for time in sorted(set(wanted.values())):
            # What is out from the start is not in the case, and stays out.
            self._open([each for each, at in wanted.items() if at == time and each in self._rows], time)

    def at(self, time: float) -> Topology:
        """The topology from the last trip up to this time."""
        return self._topologies[bisect.bisect_right(self._times, time) - 1]

    def _infinite_buses(self) -> list[object]:
        modelled = self._case.modelled_generators()
        sources = [
            row for model in MACHINE_MODELS for row in self._case.in_service(model) if row.get("fn") == 0
        ]
        return [
            row["bus"]
            for row in (*sources, *self._case.in_service("Slack"))
            if row["idx"] not in modelled or "gen" in row
        ]

    def _open(self, devices: list[Device], time: float) -> None:
        for device in devices:
            self.opened.setdefault(device, time)
        island, topology = self._islands(), self._topology()
        for label, is_joined, number in zip(self._labels, topology.joined, topology.island, strict=True):
            if number != OUT and not is_joined:
                self.cut_off.setdefault(label, time)
        sizes = Counter(island.values())
        for machine, number in zip(self._machines, topology.island, strict=True):
            if machine and number != OUT and sizes[number] == 1:
                self.opened.setdefault(machine, time)
        topology = self._topology()
        live = {*topology.island.tolist(), *topology.anchored}
        for row in self._case.in_service("Line"):
            if island[row["bus1"]] not in live:
                self.opened.setdefault(Device("Line", row["idx"]), time)
        self._times.append(time)
        self._topologies.append(self._topology())

    def _islands(self) -> dict[object, int]:
        return islands(self._case, {each.index for each in self.opened if each.model == "Line"})

    def _topology(self) -> Topology:
        """The main part of an island that has split has its infinite bus, or else the most inertia.

        An infinite bus that is left without machines does not count, where several machines stay together.
        """
        island = self._islands()
        numbers = np.full(len(self._machines), OUT)
        weights: dict[tuple[int, int], float] = {}  # by the first island and the present one
        for position, machine in enumerate(self._machines):
            if machine and machine not in self.opened and self._inertia[position]:
                bus = self._rows[machine]["bus"]
                numbers[position] = island[bus]
                part = self._first_islands[bus], island[bus]
                weights[part] = weights.get(part, 0.0) + self._inertia[position]
        crowds = Counter(numbers[numbers != OUT].tolist())
        crowded = {first for first, number in weights if crowds[number] > 1}
        for part in {(self._first_islands[bus], island[bus]) for bus in self._infinite}:
            if part in weights or part[0] not in crowded:
                weights[part] = math.inf
        main = dict(sorted(weights, key=lambda part: weights[part]))  # the heaviest comes last
        return Topology(
            numbers, frozenset(island[bus] for bus in self._infinite), np.isin(numbers, list(main.values()))
        )
