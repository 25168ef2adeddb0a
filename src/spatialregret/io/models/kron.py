"""Kron reduction: remove buses that have no inertia, and keep the power flows between the others."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping

from spatialregret.errors import InputError
from spatialregret.model.labels import Edge, Label

_ROUNDING = 1e-9  # of a bus's couplings; a smaller sum is a series resonance, with no finite equivalent


class Reduction:
    """A grid's couplings, from which buses are eliminated one at a time."""

    def __init__(self, couplings: Mapping[Edge, float]) -> None:
        self._arms: dict[Label, dict[Label, float]] = defaultdict(dict)
        for (first, second), coupling in couplings.items():
            self._add(first, second, coupling)

    @property
    def couplings(self) -> dict[Edge, float]:
        """The lines that are left, each once."""
        order = {bus: position for position, bus in enumerate(self._arms)}
        return {
            (bus, other): coupling
            for bus, arms in self._arms.items()
            for other, coupling in arms.items()
            if order[bus] < order[other]
        }

    def eliminate(self, bus: Label) -> None:
        """The star-mesh transform: neighbours i and j are joined by ``k_i k_j / sum(k)``."""
        stiffness = self._stiffness(bus)
        arms = self._arms.pop(bus)
        for other in arms:
            del self._arms[other][bus]
        if len(arms) > 1 and not stiffness:
            raise InputError(
                f"The reactances at bus {bus} cancel, so their coupling is infinite. Change one."
            )
        for first, second in itertools.combinations(arms, 2):
            self._add(first, second, arms[first] * arms[second] / stiffness)

    def eliminate_all(self, buses: Collection[Label]) -> None:
        """Eliminate these buses, each time the one with the fewest lines, which adds the fewest."""
        left = dict.fromkeys(buses)
        while left:
            del left[bus := min(left, key=lambda each: len(self._arms[each]))]
            self.eliminate(bus)

    def eliminate_middle_buses(self, kept: Collection[Label], in_use: Collection[Label]) -> list[Label]:
        """Eliminate buses between lines whose couplings add up to less than zero, and list them.

        Given inertia, such a bus runs away from its neighbours. Eliminating it takes exactly one negative
        eigenvalue from the stiffness matrix (Haynsworth's inertia additivity). Both ends of a capacitor may
        qualify: the middle is then the one not ``in_use``, with fewer lines, or on the longer line.
        """

        def qualifies(bus: Label) -> bool:
            return bus not in kept and len(self._arms[bus]) > 1 and self._stiffness(bus) < 0

        def rank(bus: Label) -> tuple[bool, int, float, str]:
            return bus in in_use, len(self._arms[bus]), self._stiffness(bus), str(bus)

        ranks = {bus: rank(bus) for bus in self._arms if qualifies(bus)}
        eliminated = []
        while ranks:
            eliminated.append(bus := min(ranks, key=ranks.__getitem__))
            neighbours = list(self._arms[bus])
            self.eliminate(bus)
            for changed in (bus, *neighbours):
                ranks.pop(changed, None)
            ranks |= {other: rank(other) for other in neighbours if qualifies(other)}
        return eliminated

    def _stiffness(self, bus: Label) -> float:
        """The bus's diagonal entry in the stiffness matrix."""
        couplings = self._arms[bus].values()
        total = sum(couplings)
        return total if abs(total) > _ROUNDING * sum(map(abs, couplings)) else 0.0

    def _add(self, first: Label, second: Label, coupling: float) -> None:
        self._arms[first][second] = self._arms[second][first] = self._arms[first].get(second, 0.0) + coupling
