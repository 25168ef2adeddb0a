"""A saved power flow is a checksum: at its own voltages and powers, the network must balance at every bus."""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, IntArray
from spatialregret.model.listing import listed
from spatialregret.power.ac_network import JUMPER, AcNetwork

_SOLVER_MVA = 1.0  # ten times what PSS/E leaves by default
_ROUNDING = 1.5e-5  # of a difference of two voltages, each written with five decimals
_COARSE_ROUNDING = 1.5e-3  # the same with three, as people type them
_CANCELLING = 0.25  # two mismatches are one flow if their sum is this small beside them
_EXPLAINED, _NAMED = 3, 8


class Balance:
    """``mismatch`` is the power that the network draws at each bus beyond what the file generates there.

    Buses that zero-impedance lines join have one voltage, and so are tested as one, at the first of them.
    ``unbalanced`` are the positions of the buses that fail, the worst first. A generator's reactive power,
    and a swing bus's active power, are results of a power flow. They are often stale, and so are tested
    apart.
    """

    def __init__(self, network: AcNetwork) -> None:
        self._network, count = network, len(network.buses)
        self.leaders = first_joined_buses(network)
        generation = np.zeros(count, complex)
        for generator in network.generators:
            generation[network.position[generator.bus]] += generator.power
        self.mismatch = self._at_leaders(network.demand(network.voltages) - generation)

        self._stiffness = np.zeros(count)
        for branch in network.branches:
            ends = [network.position[branch.start], network.position[branch.end]]
            self._stiffness[self.leaders[ends]] += (branch.kind != JUMPER) / abs(branch.impedance)
        self._tolerance = _SOLVER_MVA / network.base_mva + _ROUNDING * self._stiffness

        generates = self._holds([each.bus for each in network.generators])
        swings = self._holds([bus.number for bus in network.buses if bus.swing])
        converts = self._holds([each.bus for each in network.converters])
        self._tested = ~converts * (self.mismatch.real * ~swings + 1j * self.mismatch.imag * ~generates)
        excess = np.abs(self._tested) / self._tolerance
        self.unbalanced = [int(each) for each in np.argsort(-np.abs(self._tested)) if excess[each] > 1]
        self._stale = ~converts & (np.abs(self.mismatch) > self._tolerance)

    def stale_generators(self) -> tuple[int, ...]:
        """The generators whose saved power does not fit the saved voltages."""
        at = self._network.position
        return tuple(
            each.number for each in self._network.generators if self._stale[self.leaders[at[each.bus]]]
        )

    def explanation(self) -> str:
        """The buses that do not balance, and the likely cause at the worst of them."""
        numbers = [self._network.buses[each].number for each in self.unbalanced]
        worst = self._network.base_mva * abs(self._tested[self.unbalanced[0]])
        causes = self._common_cause() or "; ".join(self._local_causes())
        return (
            f"at the saved voltages, bus {listed(numbers, _NAMED)} "
            f"{'does' if len(numbers) == 1 else 'do'} not "
            f"balance, by up to {worst:,.1f} MVA. Likely cause: {causes}"
        )

    def _at_leaders(self, values: ComplexArray) -> ComplexArray:
        sums = np.zeros_like(values)
        np.add.at(sums, self.leaders, values)
        return sums

    def _holds(self, numbers: list[int]) -> BoolArray:
        positions = [self._network.position[number] for number in numbers]
        return np.isin(np.arange(len(self.leaders)), self.leaders[positions])

    def _common_cause(self) -> str | None:
        network, wrong = self._network, self.unbalanced
        typed = all(round(bus.magnitude, 3) == round(bus.magnitude, 8) for bus in network.buses)
        if typed and np.all(np.abs(self._tested) < self._tolerance + _COARSE_ROUNDING * self._stiffness):
            return "the voltages are written with too few decimals"
        carried = self._at_leaders(network.voltages * np.conj(network.admittance @ network.voltages)).real[
            wrong
        ]
        scheduled = carried - self.mismatch.real[wrong]
        if len(wrong) > 2 and scheduled.any():
            factor = carried @ scheduled / (scheduled @ scheduled)
            if np.linalg.norm(carried - factor * scheduled) < 0.05 * abs(factor - 1) * np.linalg.norm(
                scheduled
            ):
                return (
                    f"the branches carry {factor:.3g} times the powers there, so either those were "
                    "scaled after "
                    "the case was solved, or SBASE is not the base of the impedances"
                )
        generates = self._holds([each.bus for each in network.generators])
        if len(wrong) > _EXPLAINED and generates[wrong].all():
            return (
                "only the generators' active powers are off, so the dispatch was changed after the case was "
                "solved, or the solver spread its slack over them and did not save that"
            )
        if len(wrong) > max(len(network.buses) / 2, 2 * _EXPLAINED):
            return "most buses are off, so the voltages are only a start, or belong to another case"
        return None

    def _local_causes(self) -> list[str]:
        causes: list[str] = []
        waiting = list(self.unbalanced)
        while waiting and len(causes) < _EXPLAINED:
            first = waiting.pop(0)
            partner = self._far_end(first)
            if partner is None:
                causes.append(self._cause_at(first))
            else:
                causes.append(self._cause_between(first, partner))
                waiting = [each for each in waiting if each != partner]
        return [*causes, "and so on"] if waiting else causes

    def _far_end(self, position: int) -> int | None:
        """The bus that lacks what this one has too much of, or that a branch to it puts off as much."""
        own, neighbours = self.mismatch[position], self._branches_at(position)
        others = np.abs(self.mismatch) > self._tolerance
        others[position] = False
        remainders = np.where(others, np.abs(self.mismatch + own), np.inf)
        if remainders.min() < _CANCELLING * abs(own):
            return int(remainders.argmin())
        generates = self._holds([each.bus for each in self._network.generators])
        alike = (
            each for each in neighbours if each in self.unbalanced and not generates[[each, position]].all()
        )
        return next(
            (each for each in alike if abs(self.mismatch[each]) > (1 - 2 * _CANCELLING) * abs(own)), None
        )

    def _branches_at(self, position: int) -> dict[int, str]:
        """The kind of a branch to each neighbour."""
        at, kinds = self._network.position, {}
        for branch in self._network.branches:
            ends = {int(self.leaders[at[branch.start]]), int(self.leaders[at[branch.end]])}
            if position in ends:
                kinds.update(dict.fromkeys(ends - {position}, branch.kind))
        return kinds

    def _cause_between(self, first: int, second: int) -> str:
        ends = " and ".join(str(self._network.buses[each].number) for each in sorted((first, second)))
        if kind := self._branches_at(first).get(second):
            return f"a {kind} between bus {ends} was changed or switched after the case was solved"
        return (
            f"a branch between bus {ends} was taken out, or power was moved between them, after the case "
            "was solved"
        )

    def _cause_at(self, position: int) -> str:
        network, wrong = self._network, self._tested[position]
        number, is_reactive = network.buses[position].number, abs(wrong.real) < self._tolerance[position]
        present = {
            "shunt": is_reactive and self._holds([each.bus for each in network.shunts])[position],
            "generation": self._holds([each.bus for each in network.generators])[position],
            "load": self._holds([each.bus for each in network.loads])[position],
        }
        suspects = " or ".join(name for name, is_there in present.items() if is_there)
        power = network.base_mva * wrong
        size = f"{abs(power.imag):,.1f} Mvar" if is_reactive else f"{abs(power.real):,.1f} MW"
        if suspects:
            return f"the {suspects} at bus {number} was changed by {size} after the case was solved"
        return f"a device of {size} at bus {number} was taken out, or a branch there was changed"


def first_joined_buses(network: AcNetwork) -> IntArray:
    """For each bus, the position of the first bus that zero-impedance lines join it to, or its own."""
    parts = network.parts_joined_by(JUMPER)
    _, firsts = np.unique(parts, return_index=True)
    return firsts[parts]
