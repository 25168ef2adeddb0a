"""The weak modes of a plant that stays sparse, with control and without, from its full equations."""

from __future__ import annotations

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray
from spatialregret.controller.interface import LinearController
from spatialregret.errors import InputError
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.held_descriptor import delay_and_hold
from spatialregret.model.descriptor_plant import DescriptorPlant
from spatialregret.model.domain import ELECTROMECHANICAL
from spatialregret.numerics.descriptor.discs import Band, WeakModes, damping_of

LISTED_MODES = 20

_MOST_ENTRIES = 50_000  # of a controller's A. A larger one would fill the sparse factors

_loops = WeakKeyDictionary[LinearController, WeakKeyDictionary[Descriptor, Descriptor]]()


def searched_band(plant: DescriptorPlant) -> Band:
    """Where weak modes are sought: among a grid's swings, and otherwise up to the Nyquist frequency."""
    if plant.machines is not None:
        return 2 * np.pi * ELECTROMECHANICAL[0], 2 * np.pi * ELECTROMECHANICAL[1]
    return 0.0, np.pi / plant.dt if plant.dt else math.inf


def can_search(controller: LinearController) -> bool:
    """Whether the modes of its loop can be found by sparse methods."""
    return bool(controller.sparse_realization[0].nnz <= _MOST_ENTRIES)


def loop_equations(plant: DescriptorPlant, controller: LinearController | None) -> Descriptor:
    """The loop from w to z in continuous time. The plant's variables come first. It is kept.

    A sampled controller acts by a rational stand-in for each of its delays and for its hold. That leaves out
    the aliases, which a plant that is slow beside the sampling does not feel.
    """
    if controller is None:
        return plant.loop_descriptor
    if not can_search(controller):
        raise InputError(
            "The modes of a sparse plant are found only with a controller of low order. Give a `structure`, "
            "reduce the design, or read the plant with `matrices='dense'`."
        )
    known = _loops.setdefault(controller, WeakKeyDictionary())
    if plant.descriptor not in known:
        known[plant.descriptor] = _closed(plant, controller)
    return known[plant.descriptor]


def _closed(plant: DescriptorPlant, controller: LinearController) -> Descriptor:
    """The further variables are the controller's states, its hold's, y, and its command."""
    grid, (K_A, K_B, K_C, K_D) = plant.loop_descriptor, controller.sparse_realization
    (w, u, z, y), eye = map(plant.positions, "wuzy"), sparse.eye_array
    states, m, rates = K_A.shape[0], len(u), grid.rates
    if plant.dt:
        a, b, delay, hold = delay_and_hold(plant.dt)
        into, late = sparse.kron(eye(states), b), sparse.kron(eye(states), delay)
        K_A, K_B, K_C = sparse.kron(eye(states), a) + into @ K_A @ late, into @ K_B, K_C @ late
        H_A, H_B, H_C = (sparse.kron(eye(m), each) for each in (a, b, hold))
        H_D = sparse.csr_array((m, m))
        rates = rates._replace(fastest=max(rates.fastest, float(np.abs(a).max())))
    else:
        H_A, H_B, H_C, H_D = *map(sparse.csr_array, ((0, 0), (0, m), (m, 0))), eye(m)
    B2, passing = grid.B[:, u], grid.hidden_direct[:, u]

    def outputs(rows: ComplexArray) -> list[object]:
        """What passes straight through is sampled with the command, and not with its mean over the hold."""
        direct = grid.D[rows][:, u] + passing[rows] - passing[rows] @ H_D
        return [grid.C[rows], sparse.csr_array((len(rows), K_A.shape[0])), -passing[rows] @ H_C, direct]

    *y_before, y_direct = outputs(y)
    *z_before, z_direct = outputs(z)
    A = sparse.block_array(
        [
            [grid.A, None, B2 @ H_C, None, B2 @ H_D],
            [None, K_A, None, K_B, None],
            [None, None, H_A, None, H_B],
            [*y_before, -eye(len(y)), y_direct],
            [None, K_C, None, K_D, -eye(m)],
        ],
        format="csr",
    )
    lags, zeros = K_A.shape[0] + H_A.shape[0], sparse.csr_array
    E = sparse.block_diag([grid.E, eye(lags), zeros((len(y) + m,) * 2)], "csr")
    B = sparse.vstack([grid.B[:, w], zeros((lags, len(w))), grid.D[y][:, w], zeros((m, len(w)))], "csr")
    C = sparse.hstack([*z_before, zeros((len(z), len(y))), z_direct], "csr")
    return replace(Descriptor.free(E, A, rates), B=B, C=C, D=grid.D[z][:, w])


def on_circle(plant: DescriptorPlant, poles: ComplexArray) -> ComplexArray:
    """Upper and real poles in 1/s, as the time base has them, and with their conjugates."""
    both = np.append(poles, poles[poles.imag > 0].conj())
    return np.exp(both * plant.dt) if plant.dt else plant.time_base.circle_poles(both)


def with_other_poles(plant: DescriptorPlant, weak: WeakModes, reduced: ComplexArray) -> ComplexArray:
    """On the circle: the weak modes, and a reduced model's poles wherever those were not sought."""
    (low, high), time_base = searched_band(plant), plant.time_base
    s = time_base.continuous_poles(reduced)
    was_sought = (low < np.abs(s.imag)) & (np.abs(s.imag) <= high) & (damping_of(s) <= weak.ceiling)
    return np.append(on_circle(plant, weak.poles), reduced[~was_sought])
