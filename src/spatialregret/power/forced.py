"""Forced oscillations: a grid's response to a sinusoid in the load at each of its buses."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.analysis.mode_shapes import modes
from spatialregret.analysis.modes import ELECTROMECHANICAL
from spatialregret.errors import InputError
from spatialregret.linear_algebra.descriptor import Transfer
from spatialregret.model.labels import Label
from spatialregret.model.plant import Plant
from spatialregret.model.sampled_feedback import closed_gain
from spatialregret.numerics.threads import in_parallel
from spatialregret.power.closed_loops import acting_at, grid_and_controller
from spatialregret.power.engine import running_andes
from spatialregret.power.equations import equations_of
from spatialregret.power.machines import Machines, bus_label, machines_of

if TYPE_CHECKING:
    from spatialregret.analysis.subjects import DesignLike

_POINTS, _RESONANCES = 80, 20
_AROUND = np.array([-1.0, -0.4, 0.0, 0.4, 1.0])  # times a mode's damping, in its frequency
_LIGHT = 0.1  # a mode that is damped better needs no frequencies of its own
_MANY_MACHINES, _MIXTURES, _SOLVED_BUSES = 150, 24, 8


@dataclass(frozen=True, eq=False)
class ForcedResponse:
    """At each frequency (rows) and bus (columns): the ``gains`` to z, and the largest machine's ``swings``.

    A gain is per unit of load. A swing is an amplitude, in mHz for each MW.
    """

    hertz: FloatArray = field(repr=False)
    buses: tuple[Label, ...] = field(repr=False)
    gains: FloatArray = field(repr=False)
    swings: FloatArray = field(repr=False)

    @property
    def worst(self) -> tuple[Label, float, float]:
        """The bus, the frequency and the gain, where that is largest."""
        row, column = np.unravel_index(self.gains.argmax(), self.gains.shape)
        return self.buses[column], float(self.hertz[row]), float(self.gains[row, column])


def forced_response(subject: Plant | DesignLike, *, plant: Plant | None = None) -> ForcedResponse:
    """The steady response of a grid with its machines to a sinusoid of 0.1 to 2.5 Hz in the load at each bus.

    Parameters
    ----------
    subject : Plant, or Design
        The grid without control, or a design's closed loop.
    plant : Plant, optional
        Another grid than the one designed for, such as an `outage`.

    Returns
    -------
    result
        With ``hertz``, ``buses``, the ``gains`` to z and the largest ``swings`` in mHz for each MW, both as
        (frequencies, buses); and the ``worst`` bus, frequency and gain. Above 150 machines, only the
        eight strongest buses at each frequency are exact. The others have no swings, and gains that are
        typically 10% off.

    Raises
    ------
    InputError
        If the plant is no such grid, or a swing of the loop grows.

    Examples
    --------
    >>> import andes
    >>> import spatialregret as sr
    >>> bus, hertz, gain = sr.forced_response(sr.read_plant(andes.get_case("kundur/kundur_full.json"))).worst
    >>> bus, round(hertz, 2)
    (4, 0.65)
    """
    plant, controller = grid_and_controller(subject, plant)
    machines, weak = machines_of(plant), modes(plant, controller)[:_RESONANCES]
    if weak and weak[0].damping <= 0:
        raise InputError(f"A swing of {weak[0].hertz:.2f} Hz grows here, so there is no steady response.")
    distinct = {(f"{each.hertz:.4g}", round(each.damping, 4)): each for each in reversed(weak)}.values()
    peaks = [each.hertz * (1 + each.damping * _AROUND) for each in distinct if each.damping < _LIGHT]
    hertz = np.unique(
        np.concatenate([np.geomspace(*ELECTROMECHANICAL, _POINTS), *peaks]).clip(*ELECTROMECHANICAL)
    )

    equations = equations_of(machines)
    with running_andes(f"ANDES cannot model {machines.case.name}"):
        pencil = equations.pencil_of(machines)
    buses, s = tuple(map(bus_label, equations.system.Bus.idx.v)), 2j * np.pi * hertz
    inputs = sparse.hstack([pencil.widened(equations.loads(buses).T).T, pencil.B], "csr")
    outputs = sparse.vstack(
        [pencil.widened(equations.of_machines("omega", machines.labels)), pencil.C], "csr"
    )
    grid = pencil.descriptor(inputs, outputs)
    K = np.zeros((len(s), *plant.D22.T.shape)) if controller is None else acting_at(controller, s, plant.dt)

    def at(index: int) -> tuple[FloatArray, FloatArray]:
        response = _by_sketch if len(machines.labels) > _MANY_MACHINES else _exactly
        return response(grid.at(s[index]), K[index], machines)

    gains, swings = map(np.array, zip(*in_parallel(at, range(len(s))), strict=True))
    return ForcedResponse(hertz, buses, gains, 1e3 * machines.case.hertz / machines.case.base_mva * swings)


def _exactly(grid: Transfer, K: ComplexArray, machines: Machines) -> tuple[FloatArray, FloatArray]:
    """Each bus's gain and largest swing. The grid goes from the loads and u to the speeds and y."""
    return _sizes(*_closed(grid.rows(np.arange(len(machines.labels) + K.shape[1])), K), machines)


def _by_sketch(grid: Transfer, K: ComplexArray, machines: Machines) -> tuple[FloatArray, FloatArray]:
    """Random mixtures of the swings estimate every gain, and the strongest buses are then solved for."""
    (m, p), count = K.shape, len(machines.labels)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_MIXTURES, count))) * machines.weights
    if not machines.case.has_infinite_bus:
        phases = phases - np.outer(phases.sum(axis=1), machines.inertia / machines.inertia.sum())
    mixed, u = _closed(grid.seen_by(linalg.block_diag(phases / np.sqrt(_MIXTURES), np.eye(p))), K)
    gains = np.linalg.norm(np.vstack([mixed, machines.settings.input_cost * u]), axis=0)

    strongest, swings = np.argsort(-gains)[:_SOLVED_BUSES], np.full(len(gains), np.nan)
    columns = grid.columns(np.append(strongest, len(gains) + np.arange(m)))
    exact, swings[strongest] = _sizes(*_closed(columns, K), machines)
    gains = np.minimum(gains, exact.max())
    gains[strongest] = exact
    return gains, swings


def _closed(P: ComplexArray, K: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The other outputs, and u, under each load. The last channels of P are u and y."""
    m, p = K.shape
    u = closed_gain(P[-p:, -m:], K) @ P[-p:, :-m]
    return P[:-p, :-m] + P[:-p, -m:] @ u, u


def _sizes(speeds: ComplexArray, u: ComplexArray, machines: Machines) -> tuple[FloatArray, FloatArray]:
    swings = machines.swings(speeds.T)
    z = np.hstack([swings * machines.weights, machines.settings.input_cost * u.T])
    return np.linalg.norm(z, axis=1), np.abs(swings).max(axis=1)
