"""Newton's power flow, with remote regulation and reactive limits.

Taps and switched shunts stay as they are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, IntArray, SparseArray
from spatialregret.power.ac_network import AcNetwork

_TOLERANCE, _ITERATIONS = 1e-9, 40  # per unit of power
_LONGEST_TURN, _LARGEST_RISE = 0.6, 0.15  # of one step, in radians and per unit
_LOWEST_VOLTAGE = 0.5  # below this lies the other, unstable branch of the solutions
# A generator that keeps leaving its limit and coming back stays there, so that the search ends.
_RELEASES, _ROUNDS = 3, 60
AT_LIMIT = 1e-7


def solved(network: AcNetwork) -> AcNetwork | None:
    """The network at its power flow, found from its own voltages; or ``None`` if none is found.

    Generators that regulate one bus share the *change* of their reactive power from what they start with.
    """
    flow = _Flow(network)
    for _ in range(_ROUNDS):
        if not flow.converges():
            return None
        if not flow.switches_limits():
            return flow.result()
    return None


def with_estimated_angles(network: AcNetwork) -> AcNetwork:
    """The angles of the DC power flow, as a start. Each swing bus keeps its own."""
    count = len(network.buses)
    starts = [network.position[each.start] for each in network.branches]
    ends = [network.position[each.end] for each in network.branches]
    incidence = _selection(starts, count) - _selection(ends, count)
    stiffness = np.array([1 / abs(each.impedance) for each in network.branches])
    shifts = np.array([each.shift for each in network.branches])
    laplacian = (incidence @ sparse.diags_array(stiffness) @ incidence.T).tocsc()
    generation = _selection([network.position[each.bus] for each in network.generators], count) @ np.array(
        [each.power.real for each in network.generators]
    )
    injection = generation - network.load_parts.sum(axis=0).real + incidence @ (stiffness * shifts)
    free = np.array([not bus.swing for bus in network.buses])
    angles = np.array([bus.angle for bus in network.buses]) * ~free
    if free.any():
        angles[free] = splu(laplacian[free][:, free]).solve((injection - laplacian @ angles)[free])
    buses = (replace(bus, angle=float(angle)) for bus, angle in zip(network.buses, angles, strict=True))
    return replace(network, buses=tuple(buses))


def _selection(rows: list[int] | IntArray, height: int) -> SparseArray:
    """The matrix whose k-th column has a one in ``rows[k]``."""
    return sparse.csc_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(height, len(rows)))


class _Flow:
    """The unknowns are the angles, the magnitudes that nothing holds, and an *effort* for each bus that is
    held.

    A generator within its limits gives its starting reactive power, plus its participation times the effort
    of the bus that it regulates. ``side`` is 1 at its upper limit, -1 at its lower one, and else 0.
    """

    def __init__(self, network: AcNetwork) -> None:
        self._network, count = network, len(network.buses)
        generators = network.generators
        self._homes = np.array([network.position[each.bus] for each in generators], np.intp)
        self._targets = np.array([network.position[each.regulated] for each in generators], np.intp)
        self._to_buses = _selection(self._homes, count)
        self._swing = np.array([bus.swing for bus in network.buses])
        self._active = np.array([each.power.real for each in generators])
        self._start = np.array([each.power.imag for each in generators])
        self._weights = np.array([each.participation for each in generators])
        unlimited = self._swing[self._homes]
        self._lower = np.where(unlimited, -np.inf, [each.reactive_min for each in generators])
        self._upper = np.where(unlimited, np.inf, [each.reactive_max for each in generators])
        self._setpoints = np.zeros(count)
        self._setpoints[self._targets[::-1]] = [
            each.setpoint for each in generators[::-1]
        ]  # the first one wins
        self._magnitudes = np.array([bus.magnitude for bus in network.buses])
        self._angles = np.array([bus.angle for bus in network.buses])
        self._efforts = np.zeros(count)
        self._releases = np.zeros(len(generators), int)
        at_upper, at_lower = self._start >= self._upper - AT_LIMIT, self._start <= self._lower + AT_LIMIT
        self._side = np.select([at_upper, at_lower], [1, -1], 0)

    def converges(self) -> bool:
        """Newton's iteration, with each generator on its present side."""
        held = self._held()
        self._magnitudes[held] = self._setpoints[held]
        rows = np.concatenate([~self._swing, np.ones_like(held)])
        columns = np.concatenate([~self._swing, ~held, held])
        for _ in range(_ITERATIONS):
            mismatch = self._mismatch()
            residual = np.concatenate([mismatch.real, mismatch.imag])[rows]
            if np.abs(residual).max() < _TOLERANCE:
                return bool(self._magnitudes.min() > _LOWEST_VOLTAGE)
            step = np.zeros(len(columns))
            try:
                step[columns] = splu(self._jacobian()[rows][:, columns].tocsc()).solve(-residual)
            except RuntimeError:  # it is singular
                return False
            if not np.isfinite(step).all():
                return False
            turns, rises, efforts = np.split(step, 3)
            length = 1 / max(1.0, np.abs(turns).max() / _LONGEST_TURN, np.abs(rises).max() / _LARGEST_RISE)
            self._angles += length * turns
            self._magnitudes += length * rises
            self._efforts += length * efforts
        return False

    def switches_limits(self) -> bool:
        """Stop the generators that passed a limit, or else free those that would leave theirs."""
        wanted, is_free = self._wanted(), self._side == 0
        beyond = np.select([wanted > self._upper + AT_LIMIT, wanted < self._lower - AT_LIMIT], [1, -1], 0)
        if beyond[is_free].any():
            self._side[is_free] = beyond[is_free]
            return True
        # Where others still hold the bus, the common effort says which way to go. Elsewhere its voltage does.
        shortfall = (self._setpoints - self._magnitudes)[self._targets]
        direction = np.where(self._held()[self._targets], wanted - self._reactive(), shortfall)
        has_room = self._upper - self._lower > AT_LIMIT
        leaving = (self._side * direction < -AT_LIMIT) & has_room & (self._releases < _RELEASES)
        self._side[leaving] = 0
        self._releases += leaving
        return bool(leaving.any())

    def result(self) -> AcNetwork:
        """The generators of a swing bus share its active power by their ratings."""
        network = self._network
        ratings = np.array([each.rating for each in network.generators]) * self._swing[self._homes]
        shares = ratings / (self._to_buses @ ratings)[self._homes].clip(np.finfo(float).tiny)
        powers = self._active + shares * self._mismatch().real[self._homes] + 1j * self._reactive()
        buses = (
            replace(bus, magnitude=float(magnitude), angle=float(angle))
            for bus, magnitude, angle in zip(network.buses, self._magnitudes, self._angles, strict=True)
        )
        generators = (
            replace(each, power=complex(power))
            for each, power in zip(network.generators, powers, strict=True)
        )
        return replace(network, buses=tuple(buses), generators=tuple(generators))

    def _held(self) -> BoolArray:
        return np.isin(np.arange(len(self._swing)), self._targets[self._side == 0])

    def _wanted(self) -> FloatArray:
        return self._start + self._weights * self._efforts[self._targets]

    def _reactive(self) -> FloatArray:
        return np.select([self._side > 0, self._side < 0], [self._upper, self._lower], self._wanted())

    def _voltages(self) -> ComplexArray:
        return self._magnitudes * np.exp(1j * self._angles)

    def _mismatch(self) -> ComplexArray:
        return self._network.demand(self._voltages()) - self._to_buses @ (
            self._active + 1j * self._reactive()
        )

    def _jacobian(self) -> SparseArray:
        """Of the active and the reactive mismatches, by all angles, all magnitudes and all efforts."""
        diagonal, Y, V = sparse.diags_array, self._network.admittance, self._voltages()
        currents, directions = Y @ V, V / self._magnitudes
        _, linear, quadratic = self._network.load_parts
        by_angle = 1j * diagonal(V) @ (diagonal(currents) - Y @ diagonal(V)).conj()
        own = currents.conj() * directions + linear + 2 * quadratic * self._magnitudes
        by_magnitude = diagonal(V) @ (Y @ diagonal(directions)).conj() + diagonal(own)
        sharing = diagonal(self._weights * (self._side == 0))
        by_effort = -self._to_buses @ sharing @ _selection(self._targets, len(V)).T
        return sparse.block_array(
            [[by_angle.real, by_magnitude.real, None], [by_angle.imag, by_magnitude.imag, by_effort]],
            format="csr",
        )
