"""A model with a dead time on each entry, as one system in state space."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense
from spatialregret.model.delays import ON_TIME, whole_steps
from spatialregret.model.sampling import zero_order_hold
from spatialregret.model.transfer import Matrices, companion_form, has_unstable_pole, minimal

PADE_ORDER = 6
_EXACT_LAG = 7.0  # radians; up to here, the phase of that approximation is right to 1 degree


def with_dead_times(model: Matrices, given: Any, dt: float, is_sampled: bool) -> Matrices:
    """The model behind its dead times: sampled at ``dt``, or in continuous time if that is 0."""
    times = _checked(given, model[3].shape)
    if is_sampled and np.abs(times / dt - np.round(times / dt)).max() > ON_TIME:
        raise InputError(
            "The dead times of a sampled model must be whole samples. Give it in continuous time."
        )
    (A, B, C, D), sources = _by_delayed_input(model, times)
    inputs, seconds = sources[:, 0].astype(np.intp), sources[:, 1]
    if not dt:
        lines = _pade_lines(inputs, seconds, len(times.T))
    else:
        steps = seconds / dt
        lines = _stored_inputs(inputs, whole_steps(steps).astype(np.intp), len(times.T))
        newer = np.zeros(B.shape)
        if not is_sampled and len(A):
            flow = sparse.csr_array(A), sparse.csr_array(B)
            A, B = zero_order_hold(*flow, dt)
            # The end of a step already feels the next input.
            for k in np.flatnonzero((late := whole_steps(steps) - steps) > ON_TIME):
                newer[:, k] = zero_order_hold(flow[0], flow[1][:, [k]], late[k] * dt)[1][:, 0]
        B, D = np.hstack([B - newer, newer]), np.hstack([D, np.zeros(D.shape)])

    Al, Bl, Cl, Dl = lines
    whole = np.block([[A, B @ Cl], [np.zeros((len(Al), len(A))), Al]])
    joined = whole, np.vstack([B @ Dl, Bl]), np.hstack([C, D @ Cl]), D @ Dl
    # Entries that share an unstable pole each got a copy of it, and no loop could stabilize the copies.
    has_copies = len(A) > len(model[0]) and has_unstable_pole(A, bool(dt))
    return minimal(joined, bool(dt)) if has_copies else joined


def exact_up_to(given: Any) -> float:
    """The frequency, in rad/s, up to which Pade's approximation of these dead times holds."""
    longest = float(np.max(given))
    return _EXACT_LAG / longest if longest else math.inf


def _checked(given: Any, shape: tuple[int, ...]) -> FloatArray:
    try:
        times = as_dense(np.atleast_2d(given), "`dead_times`")
    except ValueError:
        times = np.zeros((0, 0))
    if times.shape not in ((1, 1), (1, shape[1]), shape) or times.min() < 0:
        raise InputError(
            f"`dead_times` must be one time in seconds, one for each of the {shape[1]} inputs, or a matrix "
            f"of {shape[0]} x {shape[1]}. None can be negative."
        )
    return np.broadcast_to(times, shape)


def _by_delayed_input(model: Matrices, times: FloatArray) -> tuple[Matrices, FloatArray]:
    """The model from each ``(input, dead time)`` that occurs.

    Outputs with other dead times get other states.
    """
    A, B, C, D = model
    patterns, groups = np.unique(times, axis=0, return_inverse=True)
    every = np.column_stack([np.tile(np.arange(times.shape[1]), len(patterns)), patterns.ravel()])
    sources, columns = np.unique(every, axis=0, return_inverse=True)
    parts = []
    for group, own in enumerate(columns.reshape(patterns.shape)):
        picks, rows = np.eye(len(sources))[own], (groups.ravel() == group)[:, None]
        part = A, B @ picks, C * rows, D @ picks * rows
        parts.append(minimal(part, False) if len(patterns) > 1 and len(A) else part)
    As, Bs, Cs, Ds = zip(*parts, strict=True)
    return (linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), np.sum(Ds, axis=0)), sources


def _stored_inputs(inputs: Any, ages: Any, count: int) -> Matrices:
    """One line of past values for each input. It gives each of these ages, and then each one step younger."""
    lengths = np.zeros(count, np.intp)
    np.maximum.at(lengths, inputs, ages)
    require_memory(32.0 * float(lengths.sum()) ** 2, "A plant with these dead times", "Use a longer `dt`.")
    size, firsts = lengths.sum(), np.cumsum(lengths) - lengths
    # As linear maps of (the stored inputs, u).
    identity, update = np.eye(size + count), np.zeros((size, size + count))
    places = [[size + j, *range(firsts[j], firsts[j] + lengths[j])] for j in range(count)]
    for own in places:
        update[own[1:], own[:-1]] = 1.0
    read = [
        places[j][max(age - younger, 0)] for younger in (0, 1) for j, age in zip(inputs, ages, strict=True)
    ]
    return update[:, :size], update[:, size:], identity[read, :size], identity[read, size:]


def _pade_lines(inputs: Any, seconds: FloatArray, count: int) -> Matrices:
    """An all-pass for each dead time."""
    N = PADE_ORDER
    powers = np.arange(N, -1, -1)
    # In units of a 2 N-th of the dead time, the poles have a size of about 1.
    below = np.array([math.comb(N, k) / math.perm(2 * N, k) * (2.0 * N) ** k for k in powers])
    A, B, C, D = companion_form(below * (-1.0) ** powers, below, "A dead time")
    none = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    parts = [(A * 2 * N / time, B * 2 * N / time, C, D) if time else none for time in seconds]
    As, Bs, Cs, Ds = (linalg.block_diag(*each) for each in zip(*parts, strict=True))
    picks = np.eye(count)[inputs]
    return As, Bs @ picks, Cs, Ds @ picks
