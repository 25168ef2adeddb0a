"""A network at its power flow as ANDES's tables, from which ANDES starts without a step of its own."""

from __future__ import annotations

import cmath
from collections.abc import Collection
from typing import Any

from spatialregret.power.ac_network import AcNetwork, Branch, Bus, Generator
from spatialregret.power.account import Finding
from spatialregret.power.machines import Tables
from spatialregret.power.operating_point import is_at_limit

NETWORK_MODELS = ("Bus", "PQ", "PV", "Slack", "Shunt", "Line")
_OFFSET = 1e-8 * (1 + 1j)  # ANDES adds this to each impedance


def network_tables(network: AcNetwork, modelled: Collection[int]) -> Tables:
    """``modelled`` are the generators that have a dynamic model.

    Only those need their step-up transformer.
    """
    builder = _Builder(network)
    netted = _netted(network, modelled)
    for bus in network.buses:
        builder.add_bus(bus)
    for branch in network.branches:
        builder.add_branch(branch)
    for shunt in network.shunts:
        builder.add("Shunt", shunt.bus, Sn=network.base_mva, g=shunt.admittance.real, b=shunt.admittance.imag)
    for load in network.loads:
        builder.add_load(load.bus, load.drawn(builder.buses[load.bus].magnitude))
    for generator in network.generators:
        if generator.number in netted:
            builder.add_load(generator.bus, -generator.power)
        elif generator.number in modelled and generator.terminal != generator.bus:
            builder.add_behind_transformer(generator)
        else:
            builder.add_generator(generator, builder.buses[generator.bus], generator.power)
    return builder.tables


def netting_findings(network: AcNetwork, modelled: Collection[int]) -> list[Finding]:
    """The generators that `network_tables` turns into loads."""
    netted = tuple(_netted(network, modelled))
    return [Finding("substituted", "no dynamic model, so a negative load", netted)] if netted else []


def _netted(network: AcNetwork, modelled: Collection[int]) -> list[int]:
    """A generator without a model holds its voltage exactly. It must not if it has stopped regulating, or if
    another source at its bus does that."""
    held = {each.bus for each in network.generators if each.number in modelled}
    netted = []
    for generator in network.generators:
        if generator.number in modelled:
            continue
        if generator.bus in held or is_at_limit(network, generator):
            netted.append(generator.number)
        else:
            held.add(generator.bus)
    return netted


def rated_kilovolts(bus: Bus) -> float:
    """ANDES needs a base voltage, though nothing depends on it where all devices have their bus's."""
    return bus.kilovolts if bus.kilovolts > 0 else 1.0


class _Builder:
    def __init__(self, network: AcNetwork) -> None:
        self._network = network
        self.buses: dict[int, Bus] = {}
        self.tables: Tables = {name: [] for name in NETWORK_MODELS}

    def add(self, model: str, bus: int, **values: Any) -> None:
        rows = self.tables[model]
        rows.append(
            {"idx": f"{model}_{len(rows) + 1}", "bus": bus, "Vn": rated_kilovolts(self.buses[bus]), **values}
        )

    def add_bus(self, bus: Bus) -> None:
        self.buses[bus.number] = bus
        self.tables["Bus"].append(
            {"idx": bus.number, "Vn": rated_kilovolts(bus), "v0": bus.magnitude, "a0": bus.angle}
        )

    def add_load(self, bus: int, power: complex) -> None:
        self.add("PQ", bus, p0=power.real, q0=power.imag)

    def add_branch(self, branch: Branch) -> None:
        impedance = branch.impedance - _OFFSET
        inner_shunt = branch.start_shunt * branch.ratio**2  # ANDES puts it behind the ideal transformer
        self.tables["Line"].append(
            {
                "idx": branch.name,
                "bus1": branch.start,
                "bus2": branch.end,
                "Sn": self._network.base_mva,
                "Vn1": rated_kilovolts(self.buses[branch.start]),
                "Vn2": rated_kilovolts(self.buses[branch.end]),
                "r": impedance.real,
                "x": impedance.imag,
                "g1": inner_shunt.real,
                "b1": inner_shunt.imag,
                "g2": branch.end_shunt.real,
                "b2": branch.end_shunt.imag,
                "tap": branch.ratio,
                "phi": branch.shift,
            }
        )

    def add_generator(self, generator: Generator, bus: Bus, power: complex) -> None:
        values = {
            "idx": generator.number,
            "Sn": generator.rating,
            "p0": power.real,
            "q0": power.imag,
            "v0": bus.magnitude,
        }
        if bus.swing:
            self.add("Slack", bus.number, a0=bus.angle, **values)
        else:
            self.add("PV", bus.number, **values)

    def add_behind_transformer(self, generator: Generator) -> None:
        """The power flow has the generator's power at its bus.

        Its terminal's follows from the transformer.
        """
        bus, ratio = self.buses[generator.bus], generator.step_up_ratio
        impedance = generator.step_up_impedance * self._network.base_mva / generator.rating
        current = ratio * (generator.power / bus.voltage).conjugate()
        voltage = bus.voltage / ratio + impedance * current
        angle = bus.angle + cmath.phase(voltage / bus.voltage)
        terminal = Bus(generator.terminal, bus.kilovolts, abs(voltage), angle, bus.swing)
        self.add_bus(terminal)
        name = f"Step-up_{generator.number}"
        self.add_branch(Branch(name, "transformer", bus.number, terminal.number, impedance, ratio=ratio))
        self.add_generator(generator, terminal, voltage * current.conjugate())
