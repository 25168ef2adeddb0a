"""The linear equations ``E x' = J x + B v`` of a case at rest, which stay sparse."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.rates import Rates
from spatialregret.model.labels import Label
from spatialregret.power.actuators import SetPoint, set_points
from spatialregret.power.devices import Device, Devices
from spatialregret.power.elements import without
from spatialregret.power.engine import addresses, andes_model, residual, running_andes
from spatialregret.power.jacobian import jacobian, own_jacobian
from spatialregret.power.machines import DynamicCase, Machines, bus_label
from spatialregret.power.meters import bus_positions, measuring_filters, meters_of
from spatialregret.power.rest import Rest, brought_to_rest
from spatialregret.power.settings import ControlSettings
from spatialregret.power.terminals import BATTERY, MEAN_SPEED, Actuator, Sensor

RATES = Rates(idle=1e-4, typical=5.0, fastest=2e3, shown=40.0)  # those of any grid

_NUDGE = 1e-6
_KEPT = 2

_recent: dict[tuple[DynamicCase, str | None], GridEquations] = {}


class Pencil(NamedTuple):
    """``E x' = J x + B u`` and ``y = C x``. The grid's variables come first, and then its terminals' lags."""

    E: FloatArray
    J: SparseArray
    B: SparseArray
    C: SparseArray

    def descriptor(self, inputs: SparseArray, outputs: SparseArray) -> Descriptor:
        """The same equations between these columns and rows."""
        direct = sparse.csr_array((outputs.shape[0], inputs.shape[1]))
        return Descriptor(sparse.diags_array(self.E, format="csr"), self.J, inputs, outputs, direct, RATES)

    def widened(self, rows: SparseArray) -> SparseArray:
        """Rows on the grid's variables, as rows on all."""
        return sparse.hstack([rows, sparse.csr_array((rows.shape[0], len(self.E) - rows.shape[1]))], "csr")

    def at(self, s: complex) -> SparseArray:
        """``s E - J``."""
        return sparse.csc_array(sparse.diags_array(s * self.E) - self.J)


class GridEquations:
    """A machine, a bus or a line that is out has a row or a column of zeros.

    Lines go by their names in the ``intact`` case. Make this inside `running_andes`.
    """

    def __init__(self, rest: Rest, intact: DynamicCase | None = None) -> None:
        self.case, self.system, self._intact = rest.case, rest.system, intact or rest.case
        residual(self.system)
        self.J = jacobian(self.system) if rest.case.corrected else own_jacobian(self.system)
        self.E = np.append(self.system.dae.Tf, np.zeros(self.system.dae.m))
        self.buses = bus_positions(self.system, self._intact)
        self._indices = {site.label: site.index for site in rest.case.sites}
        self._set_points: dict[str, dict[Label, SetPoint]] = {}
        self._columns: dict[Actuator, SparseArray] = {}

    @cached_property
    def free(self) -> Descriptor:
        """The grid without inputs and outputs."""
        return Descriptor.free(sparse.diags_array(self.E, format="csr"), self.J, RATES)

    def inertia(self, labels: Sequence[Label]) -> FloatArray:
        """That of each machine."""
        machines, indices = self.system.SynGen, list(self._indices.values())
        known = dict(
            zip(self._indices, machines.get("M", indices) * machines.get("ue", indices), strict=True)
        )
        return np.array([known.get(label, 0.0) for label in labels])

    def of_machines(self, name: str, labels: Sequence[Label]) -> SparseArray:
        """The rows that pick one state of each machine in service, such as its speed ``omega``."""
        found = self.system.SynGen.get(name, list(self._indices.values()), "a")
        places = zip(self._indices, found, self.inertia(list(self._indices)), strict=True)
        return self._picks({label: int(at) for label, at, inertia in places if inertia}, labels)

    def of_buses(self, name: str, places: Sequence[Label]) -> SparseArray:
        """The rows that pick each bus's voltage ``v``, or its angle ``a``."""
        found = addresses(self.system, getattr(self.system.Bus, name))
        return self._picks({label: found[at] for label, at in self.buses.items()}, places)

    def loads(self, places: Sequence[Label]) -> SparseArray:
        """The columns of an active load at each place. That equation stands where the angle does."""
        return self.of_buses("a", places).T

    def places_of(self, kind: str) -> list[Label]:
        """Where a kind of actuator is, or for a battery may be."""
        if kind == BATTERY:
            return list(self.buses)
        if kind not in self._set_points:
            self._set_points[kind] = set_points(self.case, self.system, kind)
        return list(self._set_points[kind])

    def column(self, actuator: Actuator) -> SparseArray:
        """That of an input, without a battery's lag."""
        if actuator.kind == BATTERY:
            return -self.loads([actuator.place])
        if actuator not in self._columns:
            self._columns[actuator] = self._nudged(actuator)
        return self._columns[actuator]

    def _nudged(self, actuator: Actuator) -> SparseArray:
        column = np.zeros(len(self.E))
        if actuator.place in self.places_of(actuator.kind):
            move = self._set_points[actuator.kind][actuator.place]
            move(_NUDGE)
            column = residual(self.system)
            move(0.0)
            column = (column - residual(self.system)) / _NUDGE
        return sparse.csc_array(column[:, None])

    def sensing(self, sensors: Sequence[Sensor], labels: Sequence[Label]) -> FloatArray:
        """What each measurement takes of the machines' speeds.

        Those of a `MEAN_SPEED` count as the bus's angle follows theirs.
        """
        states, sensing = self.system.dae.n, np.zeros((len(sensors), len(labels)))
        for row, sensor in zip(sensing, sensors, strict=True):
            if sensor.kind == MEAN_SPEED:
                network = splu(sparse.csc_array(self.J[states:, states:]))
                moved = network.solve(self.loads([sensor.place]).toarray()[states:, 0], "T")
                row[:] = -self.of_machines("delta", labels) @ (self.J[states:].T @ moved)
            elif not sensor.is_metered:
                row[labels.index(sensor.place)] = 1.0
        return sensing

    def pencil(
        self,
        actuators: Sequence[Actuator],
        sensors: Sequence[Sensor],
        labels: Sequence[Label],
        settings: ControlSettings,
    ) -> Pencil:
        """The equations between these terminals, with their batteries' lags and measuring filters."""
        columns = sparse.hstack([self.column(each) for each in actuators], "csc")
        lags = np.array([each.kind == BATTERY and settings.battery_lag > 0 for each in actuators])
        is_metered = np.array([each.is_metered for each in sensors])
        metered = [each for each in sensors if each.is_metered]
        A, B, C = map(sparse.csr_array, measuring_filters(metered, settings.sensor_lag, self.case.hertz))
        to_lags = sparse.eye_array(len(lags), format="csr")[np.flatnonzero(lags)]
        batteries, filters, zeros = to_lags.shape[0], A.shape[0], sparse.csr_array

        J = sparse.block_array(
            [
                [self.J, columns @ to_lags.T, zeros((len(self.E), filters))],
                [None, -sparse.eye_array(batteries), None],
                [B @ self._meter_rows(metered), None, A],
            ],
            format="csc",
        )
        direct = columns @ sparse.diags_array((~lags).astype(float))
        speeds = zeros(self.sensing(sensors, labels)) @ self.of_machines("omega", labels)
        filtered = zeros(np.eye(len(sensors))[:, is_metered]) @ C
        return Pencil(
            np.concatenate([self.E, np.full(batteries, settings.battery_lag), np.ones(filters)]),
            J,
            sparse.vstack([direct, to_lags, zeros((filters, len(lags)))], "csc"),
            sparse.hstack([speeds, zeros((len(sensors), batteries)), filtered], "csr"),
        )

    def pencil_of(self, machines: Machines) -> Pencil:
        """That of a plant's own terminals."""
        return self.pencil(machines.inputs, machines.measurements, machines.labels, machines.settings)

    @cached_property
    def owners(self) -> list[str]:
        """For each state, the machine or the inverter that it belongs to, with its controls; or its model."""
        devices, owners = Devices(self.case), [""] * self.system.dae.n
        labels = {index: label for label, index in self._indices.items()}
        for name, model in self.system.exist.tds.items():
            for position, index in enumerate(model.idx.v):
                device, owner = Device(name, index), name
                for each in (device, *devices.owners(device)) if device in devices.rows else ():
                    if (group := andes_model(each.model).group) == "SynGen" and each.index in labels:
                        owner = f"machine {labels[each.index]}"
                        break
                    if group in ("RenGen", "DG"):
                        owner = f"inverter {bus_label(devices.rows[each]['bus'])}"
                        break
                for state in model.states.values():
                    owners[state.a[position]] = owner
        return owners

    def _meter_rows(self, sensors: Sequence[Sensor]) -> SparseArray:
        rows, variables = sparse.lil_array((len(sensors), len(self.E))), self.system.dae.xy
        for row, meter in enumerate(meters_of(self.system, self._intact, sensors)):
            rows[row, meter.addresses] = meter.slopes(variables)
        return rows.tocsr()

    def _picks(self, known: dict[Label, int], places: Sequence[Label]) -> SparseArray:
        live = [position for position, each in enumerate(places) if each in known]
        columns = [known[places[position]] for position in live]
        return sparse.csr_array((np.ones(len(live)), (live, columns)), shape=(len(places), len(self.E)))


def equations_of(machines: Machines) -> GridEquations:
    """Those behind a plant. The last few are kept."""
    case, outage = machines.case, machines.outage
    if (case, outage) not in _recent:
        with running_andes(f"ANDES cannot model {case.name}"):
            keep_equations(machines, GridEquations(brought_to_rest(without(case, outage)[0]), case))
    return _recent[case, outage]


def keep_equations(machines: Machines, equations: GridEquations) -> None:
    """Spare `equations_of` its work, for a while."""
    _recent[machines.case, machines.outage] = equations
    for key in list(_recent)[:-_KEPT]:
        del _recent[key]
