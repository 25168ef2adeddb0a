"""A plant from a plain model of a process: from its inputs to its outputs, with dead times."""

from __future__ import annotations

import logging
import math
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.checks import Matrix, as_dense, sampling_time
from spatialregret.model.dead_times import exact_up_to, with_dead_times
from spatialregret.model.graph import Graph
from spatialregret.model.interop import LinearSystem, state_space_matrices
from spatialregret.model.layout import NodeOptions
from spatialregret.model.pairing import doubt_about_pairing
from spatialregret.model.plant import Plant
from spatialregret.model.transfer import Matrices

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_log = logging.getLogger(__name__)

_SIZED = ("nodes", "u_sizes", "y_sizes")  # each of these gives the number of nodes


def process(
    model: LinearSystem,
    *,
    dead_times: Matrix | None = None,
    dt: float | None = None,
    noise: ArrayLike = 0.0,
    input_cost: ArrayLike = 0.0,
    **structure: Unpack[NodeOptions],
) -> Plant:
    """The plant of the usual feedback loop around a model G, in which the controller acts on the error::

        e = r - G (u + d) - noise n        u = K e        z = (G (u + d), input_cost u)

    So gains have the sign that an engineer expects, and a set point r is an error added to e. Requirements
    name the signals ``load_1`` for d, ``noise_1``, ``u_1``, ``e_1``, ``output_1`` and ``effort_1``.

    Parameters
    ----------
    model : python-control transfer matrix or state space
    dead_times : float, sequence or (outputs, inputs) array, optional
        In seconds: one for all, one for each input, or one for each entry. With ``dt`` they are exact, and
        need not be whole samples. In continuous time each is Pade's approximation of order 6, and a
        design warns if its loop has gain where that fails.
    dt : float, optional
        Sample a continuous model exactly, under a zero-order hold. By default the model keeps its time base.
    noise, input_cost : float or sequence of float
        For all sensors and inputs, or for each. Where they are all zero, their signals are left out.
    graph, delays, nodes, x_sizes, u_sizes, y_sizes, w_sizes : optional
        As for `Plant`. By default a square model has a loop from each output to the input of the same number,
        and no links between those; a negative relative gain then gives a warning. Any other model is one
        node.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If the model is improper or static, a dead time is negative, or a size does not fit.

    Examples
    --------
    >>> import control
    >>> tank = process(control.tf(2, [10, 1]), dead_times=1.5, dt=1)
    >>> tank.signal_names("y"), tank.count("x")
    (['e_1'], 3)
    """
    A, B, C, D, own_dt = state_space_matrices(model, "The model")
    if not len(A) and getattr(model, "dt", None) is None:  # python-control gives a plain gain no time base
        own_dt = 0.0
    step = (1.0 if own_dt is None else own_dt) if dt is None else sampling_time(dt)
    if own_dt and dt is not None and not np.isclose(own_dt, step, rtol=1e-6, atol=0):
        raise InputError(f"The model has dt = {own_dt:.9g} already. Leave `dt` out.")
    is_sampled = bool(own_dt) or (own_dt is None and len(A) > 0)
    if is_sampled and not step:
        raise InputError("The model is a sampled one, so `dt` cannot be 0. Give it in continuous time.")
    nodes = _on_nodes(structure, (A, B, C, D), is_sampled)
    A, B, C, D = with_dead_times((A, B, C, D), 0.0 if dead_times is None else dead_times, step, is_sampled)
    if not len(A):
        raise InputError("The model is a static gain. Give it its dynamics, or a dead time.")

    p, m = D.shape
    noises, costs = _weights(noise, p, "noise"), _weights(input_cost, m, "input_cost")
    extra_w, extra_z = noises.shape[1], costs.shape[1]
    names = {
        "w": _numbered("load", m) + _numbered("noise", extra_w),
        "u": _numbered("u", m),
        "z": _numbered("output", p) + _numbered("effort", extra_z),
        "y": _numbered("e", p),
    }
    return Plant(
        A,
        np.pad(B, ((0, 0), (0, extra_w))),
        B,
        np.pad(C, ((0, extra_z), (0, 0))),
        -C,
        linalg.block_diag(D, np.zeros((extra_z, extra_w))),
        np.vstack([D, costs.T]),
        -np.hstack([D, noises]),
        -D,
        dt=step,
        names=names,
        _exact_up_to=math.inf if step or dead_times is None else exact_up_to(dead_times),
        **nodes,
    )


def measures_errors(plant: Plant) -> bool:
    """Whether a plant has the signals of a `process`, whose measurements are set points less outputs."""
    names = [plant.signal_names(signal)[:1] for signal in "wzy"]
    return names == [["load_1"], ["output_1"], ["e_1"]]


def behind_dead_times(plant: Plant, given: Any) -> Plant:
    """A plant in continuous time whose inputs act late, by Pade's approximation. It keeps its graph."""
    (w, m, z), times = map(plant.count, "wuz"), np.ravel(given)
    if len(times) not in (1, m):
        raise InputError(f"input_delays has {len(times)} entries for {m} inputs.")
    A, B, C, D = (matrix.toarray() for matrix in plant.sparse_realization)
    A, B, C, D = with_dead_times((A, B, C, D), np.append(np.zeros(w), np.resize(times, m)), 0.0, False)
    return plant.replaced(
        A=A,
        B1=B[:, :w],
        B2=B[:, w:],
        C1=C[:z],
        C2=C[z:],
        D12=D[:z, w:],
        D22=D[z:, w:],
        x_sizes=None,
        _exact_up_to=exact_up_to(times),
    )


def _weights(given: Any, count: int, name: str) -> FloatArray:
    """A diagonal matrix, which has no columns if all weights are zero."""
    weights = as_dense(np.reshape(given, (1, -1)), name)[0]
    if len(weights) not in (1, count) or weights.min() < 0:
        raise InputError(f"`{name}` must be one number or {count}, and none can be negative.")
    return np.diag(np.broadcast_to(weights, count))[:, : count if weights.any() else 0]


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}_{number}" for number in range(1, count + 1)]


def _on_nodes(given: NodeOptions, model: Matrices, is_sampled: bool) -> NodeOptions:
    """The states belong to no node, so there is always a graph."""
    if given.get("graph") is not None or given.get("delays") is not None:
        return given
    outputs, inputs = model[3].shape
    if sized := [each for name in _SIZED if (each := given.get(name)) is not None]:
        count = len(list(sized[0]))  # type: ignore[call-overload]
    elif (count := inputs if inputs == outputs else 1) > 1:
        _log.info("Each output has a loop to the input of the same number. Give a `graph` for links.")
        if doubt := doubt_about_pairing(model, is_sampled):
            _log.warning(doubt)
    return {**given, "graph": Graph.from_delays(np.where(np.eye(count), 0, np.inf))}
