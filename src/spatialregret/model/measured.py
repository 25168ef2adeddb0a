"""A plant that is known only by its frequency response."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray, FloatArray, frozen
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense, positive_number, require_shape, whole_number
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.plant import SIZE_NAMES, NodeOptions, Plant
from spatialregret.model.responses import frequency_response, require_stable_and_resolved
from spatialregret.model.transfer import Matrices

if TYPE_CHECKING:
    import control
    from numpy.typing import ArrayLike

    from spatialregret._types import ControllerLike

_log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 8
_NYQUIST_SLACK = 1 + 1e-4  # for a last frequency that was rounded
_DEFAULT_SHARE = 0.1  # of each channel's root mean square gain: the noise and the input cost


class MeasuredPlant(Plant):
    """A plant given by samples of its frequency response, for fixed-structure designs.

    Every figure is then taken on the samples. Stability follows from counting encirclements, and holds if
    the response turns no further between two samples than they suggest.

    Parameters
    ----------
    response : python-control FRD, or complex array (frequencies, outputs, inputs)
        From u to y. With ``inputs`` and ``measurements``, from ``(w, u)`` to ``(z, y)``.
    omega : array, optional
        For an array: its frequencies in rad/s. They must reach from near 0 to near ``pi / dt``.
    dt : float, optional
        The sampling time, unless the FRD has it. One with ``dt=True`` is in radians a sample, and this then
        only names the sample's length, by default 1.
    continuous : bool
        The response lacks the hold, whose half step of delay is then added. An FRD says this by ``dt=0``.
    inputs, measurements : int, optional
        How many of the last inputs are u, and of the last outputs y.
    noise, input_cost : float or sequence of float, optional
        Without those two, a unit disturbance adds to each input and this noise to each sensor, and
        ``z = (y without noise, input_cost u)``. Each defaults to a tenth of its channel's mean gain.
    stabilized_by : controller, optional
        One that stabilizes the plant, for ``u = K y``. Without it the plant must be stable.
    graph, delays, nodes, x_sizes, u_sizes, y_sizes, w_sizes : optional
        As for `Plant`, but there are no states. By default the nodes have no links.

    Raises
    ------
    InputError
        If the shapes do not agree, the samples are too few or too far apart, or they are not those of a
        stable loop.

    Examples
    --------
    >>> import control
    >>> data = control.frd(control.tf(1, [1, -0.5], dt=0.1), np.linspace(0.1, 31.4, 100))
    >>> MeasuredPlant(data, noise=0.1, input_cost=1)
    <MeasuredPlant: 1 nodes, 1 inputs, 1 measurements, 100 frequencies, dt=0.1>
    """

    omega: FloatArray  # in radians a step
    response: ComplexArray  # from (w, u) to (z, y)
    stabilizer: Matrices

    def __init__(
        self,
        response: control.FrequencyResponseData | ArrayLike,
        omega: ArrayLike | None = None,
        *,
        dt: float | None = None,
        continuous: bool = False,
        inputs: int | None = None,
        measurements: int | None = None,
        noise: ArrayLike | None = None,
        input_cost: ArrayLike | None = None,
        stabilized_by: ControllerLike | None = None,
        **layout: Unpack[NodeOptions],
    ) -> None:
        if is_frd(response):
            response, omega, dt, continuous = _unpacked(response, omega, dt, continuous)
        if dt is None or omega is None:
            raise InputError(
                "Frequency responses need their frequencies `omega`, and the sampling time `dt`."
            )
        dt = positive_number(dt, "dt")
        angles, samples = _checked_samples(response, omega, dt, continuous)
        if inputs is None and measurements is None:
            (p, m), hold = samples.shape[1:], np.exp(-0.5j * angles * continuous)[:, None, None]
            samples = _with_weights(samples * hold, angles, noise, input_cost)
        elif noise is not None or input_cost is not None:
            raise InputError(
                "With `inputs` and `measurements`, the response has its own noise and input cost."
            )
        else:
            m, p = whole_number(inputs, "inputs", 1), whole_number(measurements, "measurements", 1)
            samples[:, :, -m:] *= np.exp(-0.5j * angles * continuous)[:, None, None]
        if samples.shape[1] <= p or samples.shape[2] <= m:
            raise InputError(
                f"The response has {samples.shape[2]} inputs and {samples.shape[1]} outputs, which leaves "
                "none for w or z. If it is from u to y, leave `inputs` and `measurements` out."
            )
        skeleton = _skeleton(samples.shape[2] - m, m, samples.shape[1] - p, p, dt, layout)
        shared = "dt", "graph", "has_default_graph", "grid", "machines", *SIZE_NAMES
        vars(self).update({name: getattr(skeleton, name) for name in shared})
        vars(self).update(
            omega=frozen(angles), response=frozen(samples), stabilizer=_matrices(stabilized_by, m, p, dt)
        )
        require_stable_and_resolved(angles, self.stabilized[:, -p:, -m:], dt, stabilized_by is not None)

    @property
    def sparse(self) -> Any:
        raise InputError(
            "This needs a state-space model, and the plant is known only by its frequency response. Use "
            "it in a design with a `structure`, or in evaluate; to simulate, give a model as the other plant."
        )

    couplings = continuous = None

    def count(self, signal: str) -> int:
        m, p = sum(self.u_sizes), sum(self.y_sizes)
        return {"x": 0, "u": m, "y": p, "w": self.response.shape[2] - m, "z": self.response.shape[1] - p}[
            signal
        ]

    @cached_property
    def stabilized(self) -> ComplexArray:
        """The `response` with the stabilizer in the loop, whose output u then adds to."""
        return self.closed(frequency_response(self.stabilizer, self.omega))

    def closed(self, K: ComplexArray) -> ComplexArray:
        """The response from ``(w, u)`` to ``(z, y)`` when ``K y`` is added to u."""
        (m, p), P = K.shape[1:], self.response
        return P + P[:, :, -m:] @ np.linalg.solve(np.eye(m) - K @ P[:, -p:, -m:], K @ P[:, -p:])

    def replaced(self, **changes: Any) -> Plant:
        if changes.keys() - {"graph", "_default_graph"}:
            return self.sparse
        other = copy(self)
        vars(other).update(graph=self.controller_graph(changes.get("graph")))
        vars(other).update(has_default_graph=changes.get("_default_graph", False))
        return other

    def same_dynamics(self, other: Plant, matrices: Iterable[str] = ()) -> bool:
        return isinstance(other, MeasuredPlant) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in ("omega", "response")
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (MeasuredPlant,), dict(vars(self))

    def __repr__(self) -> str:
        counts = f"{self.count('u')} inputs, {self.count('y')} measurements, {len(self.omega)} frequencies"
        return f"<MeasuredPlant: {len(self.graph)} nodes, {counts}, dt={self.dt:g}>"


def is_frd(value: Any) -> bool:
    """Whether this is python-control's frequency response data."""
    return hasattr(value, "frdata")


def _unpacked(
    data: Any, omega: Any, dt: float | None, continuous: bool
) -> tuple[Any, Any, float | None, bool]:
    own, frequencies = data.dt, data.omega
    if own is True:
        own = 1.0 if dt is None else positive_number(dt, "dt")
        if dt is not None and np.max(frequencies) > np.pi * _NYQUIST_SLACK:
            _log.warning(
                "An FRD with dt=True is in radians a sample, but this one reaches %.6g, so it is taken as in "
                "rad/s. Give the FRD its sampling time.",
                np.max(frequencies),
            )
            own = None
        else:
            frequencies = frequencies / own
    if omega is not None or (own and (continuous or not np.isclose(dt or own, own))):
        raise InputError("This FRD has its own frequencies and sampling time. Leave those arguments out.")
    return np.moveaxis(data.frdata, -1, 0), frequencies, own or dt, continuous or own == 0


def _checked_samples(
    response: Any, omega: Any, dt: float, continuous: bool
) -> tuple[FloatArray, ComplexArray]:
    """Rising frequencies in radians a step, and the response on them."""
    angles = dt * as_dense(np.reshape(omega, (1, -1)), "omega")[0]
    try:
        samples = np.array(response, complex)
    except (TypeError, ValueError):
        raise InputError("The response must be an array of complex numbers.") from None
    if samples.size == len(angles):
        samples = samples.reshape(-1, 1, 1)
    if samples.ndim == 3 and len(samples) != len(angles) == samples.shape[2]:  # as MATLAB has it
        samples = np.moveaxis(samples, -1, 0)
    if samples.ndim != 3 or len(samples) != len(angles):
        raise InputError(
            f"The response has shape {samples.shape}, but must be ({len(angles)} frequencies, outputs, "
            "inputs)."
        )
    if not np.isfinite(samples).all():
        bad = angles[~np.isfinite(samples).all(axis=(1, 2))][0] / dt
        raise InputError(f"The response at {bad:.6g} rad/s is not finite. Leave that frequency out.")
    if not samples.imag.any():
        raise InputError("The response is real at every frequency. Give complex values, and not magnitudes.")
    if angles.min(initial=0.0) < 0 or len(np.unique(angles)) < len(angles):
        raise InputError("The frequencies must be distinct, and none can be negative.")
    if (beyond := angles > np.pi * _NYQUIST_SLACK).any() and not continuous:
        raise InputError(
            f"The frequencies reach {angles.max() / dt:.6g} rad/s, beyond the Nyquist frequency of "
            f"{np.pi / dt:.6g}. Check `dt` and their unit; or if the plant is in continuous time, say so."
        )
    if continuous:
        _log.warning(
            "The response is in continuous time, so the hold's half step of delay is added, and aliasing is "
            "ignored. If it was measured through the hold, state its sampling time instead."
        )
    order = np.flatnonzero(~beyond)[np.argsort(angles[~beyond])]
    if len(order) < _FEWEST_SAMPLES:
        raise InputError(
            f"The grid is too coarse: it has {len(order)} frequencies under the Nyquist frequency."
        )
    return angles[order].clip(1e-6 * angles[order[1]], np.pi), samples[
        order
    ]  # an integrator has no value at 0


def _with_weights(G: ComplexArray, angles: FloatArray, noise: Any, input_cost: Any) -> ComplexArray:
    """The plant ``y = G (u + d) + noise n``, ``z = (G (u + d), input_cost u)``, with ``w = (d, n)``."""
    (count, p, m), squares = G.shape, np.trapezoid(np.abs(G) ** 2, angles, axis=0) / np.pi

    def levels(given: Any, name: str, gains: FloatArray) -> FloatArray:
        if given is None:
            default = _DEFAULT_SHARE * np.sqrt(gains)
            _log.warning(
                "No `%s` is given, so it is taken as %s.",
                name,
                ", ".join(f"{each:.3g}" for each in default[:8]),
            )
            return np.diag(default)
        values = as_dense(np.reshape(given, (1, -1)), name)[0]
        if len(values) not in (1, len(gains)) or values.min() < 0:
            raise InputError(f"`{name}` must be one number or {len(gains)}, and none can be negative.")
        return np.diag(np.broadcast_to(values, len(gains)))

    P = np.zeros((count, 2 * p + m, 2 * m + p), complex)
    P[:, :p, :m] = P[:, :p, -m:] = P[:, -p:, :m] = P[:, -p:, -m:] = G
    P[:, p:-p, -m:] = levels(input_cost, "input_cost", squares.sum(axis=0))
    P[:, -p:, m:-m] = levels(noise, "noise", squares.sum(axis=1))
    return P


def _skeleton(w: int, m: int, z: int, p: int, dt: float, layout: NodeOptions) -> Plant:
    """A plant of these sizes that does nothing, which checks who owns which channel."""
    if layout.get("x_sizes") is not None:
        raise InputError("Frequency responses have no states. Leave `x_sizes` out.")
    given: dict[str, Any] = {name: value for name, value in layout.items() if value is not None}
    if "nodes" in given:
        given["nodes"] = list(given["nodes"])
    if not given.keys() & {"graph", "delays"} and given:
        given["x_sizes"] = np.eye(
            1, np.size(next(iter(given.values()))) if "nodes" not in given else len(given["nodes"])
        )
    blank = (sparse.csr_array(shape) for shape in ((1, 1), (1, w), (1, m), (z, 1), (p, 1)))
    plant = Plant(*blank, dt=dt, **given)
    vars(plant).update(w_sizes=plant.w_sizes if "w_sizes" in given else None)
    return plant


def _matrices(controller: Any, m: int, p: int, dt: float) -> Matrices:
    controller = getattr(controller, "controller", np.zeros((m, p)) if controller is None else controller)
    if hasattr(controller, "realization"):
        (A, B, C, D), step = controller.realization(), controller.dt
    else:
        A, B, C, D, step = state_space_matrices(controller, "The stabilizing controller")
    require_shape(D, "The stabilizing controller", (m, p), "the plant's inputs by its measurements")
    if step is not None and not np.isclose(step, dt):
        raise InputError(
            f"The stabilizing controller has dt = {step:.9g}, but the response has dt = {dt:.9g}."
        )
    return A, B, C, D
