"""A plant that is known only by its frequency response."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Unpack
from weakref import WeakKeyDictionary

import numpy as np
from scipy import interpolate

from spatialregret._arrays import ComplexArray, FloatArray, frozen
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number, require_shape, whole_number
from spatialregret.model.given_samples import checked_samples, is_frd, unpacked_frd, with_weights
from spatialregret.model.interface import NetworkedPlant
from spatialregret.model.interop import LinearSystem, state_space_matrices
from spatialregret.model.layout import NodeOptions
from spatialregret.model.plant import Plant
from spatialregret.model.responses import frequency_response, require_stable_and_resolved
from spatialregret.model.sampled_feedback import closed
from spatialregret.model.transfer import Matrices

if TYPE_CHECKING:
    import control
    from numpy.typing import ArrayLike


class _HasRealization(Protocol):
    """A controller of this package, as far as a plant needs to know it."""

    @property
    def dt(self) -> float | None: ...

    def realization(self) -> Matrices: ...


class _HasController(Protocol):
    """A design, which stands for its controller."""

    @property
    def controller(self) -> _HasRealization: ...


# The public functions are annotated with `Plant` for every kind of plant. So to a type checker, as to
# `isinstance`, samples pass for a `Plant`, although they inherit nothing but the interface.
if TYPE_CHECKING:
    _Interface = Plant
else:
    _Interface = NetworkedPlant


class MeasuredPlant(_Interface):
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

    has_model = False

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
        stabilized_by: _HasController | _HasRealization | LinearSystem | None = None,
        **layout: Unpack[NodeOptions],
    ) -> None:
        if is_frd(response):
            response, omega, dt, continuous = unpacked_frd(response, omega, dt, continuous)
        if dt is None or omega is None:
            raise InputError(
                "Frequency responses need their frequencies `omega`, and the sampling time `dt`."
            )
        dt = positive_number(dt, "dt")
        angles, samples = checked_samples(response, omega, dt, continuous)
        hold = np.exp(-0.5j * angles)[:, None, None] if continuous else 1.0
        if inputs is None and measurements is None:
            p, m = samples.shape[1:]
            samples = with_weights(samples * hold, angles, noise, input_cost)
        elif noise is not None or input_cost is not None:
            raise InputError(
                "With `inputs` and `measurements`, the response has its own noise and input cost."
            )
        else:
            m, p = whole_number(inputs, "inputs", 1), whole_number(measurements, "measurements", 1)
            samples[:, :, -m:] *= hold
        if samples.shape[1] <= p or samples.shape[2] <= m:
            raise InputError(
                f"The response has {samples.shape[2]} inputs and {samples.shape[1]} outputs, which leaves "
                "none for w or z. If it is from u to y, leave `inputs` and `measurements` out."
            )
        counts = {"w": samples.shape[2] - m, "u": m, "z": samples.shape[1] - p, "y": p}
        NetworkedPlant.__init__(self, counts, dt=dt, **layout)
        stabilizer = _stabilizer_matrices(stabilized_by, m, p, dt)
        vars(self).update(omega=frozen(angles), response=frozen(samples), stabilizer=stabilizer)
        is_stabilized = stabilized_by is not None
        require_stable_and_resolved(angles, self.stabilized[:, -p:, -m:], self.time_base, is_stabilized)

    def frequency_response(self, omega: FloatArray) -> ComplexArray:
        """The samples, joined by straight lines. Beyond the first and the last, nothing is known."""
        first, last = self.omega[0], self.omega[-1]
        if np.any((np.asarray(omega) < first) | (np.asarray(omega) > last)):
            lowest, highest = map(self.time_base.radians_per_second, (first, last))
            raise InputError(f"The response is known only from {lowest:.6g} to {highest:.6g} rad/s.")
        return interpolate.make_interp_spline(self.omega, self.response, k=1)(omega)

    @property
    def sampling_frequencies(self) -> FloatArray:
        return self.omega

    @cached_property
    def stabilized(self) -> ComplexArray:
        """The `response` with the stabilizer in the loop, whose output u then adds to."""
        return self.closed(frequency_response(self.stabilizer, self.omega))

    def closed(self, K: ComplexArray) -> ComplexArray:
        """The response from ``(w, u)`` to ``(z, y)`` when ``K y`` is added to u."""
        return closed(self.response, K)

    def same_dynamics(self, other: NetworkedPlant, matrices: Iterable[str] = ()) -> bool:
        """Whether two plants have the same samples."""
        return (
            isinstance(other, MeasuredPlant)
            and np.array_equal(self.omega, other.omega)
            and np.array_equal(self.response, other.response)
        )

    def __repr__(self) -> str:
        counts = f"{self.count('u')} inputs, {self.count('y')} measurements, {len(self.omega)} frequencies"
        return f"<MeasuredPlant: {len(self.graph)} nodes, {counts}, dt={self.dt:g}>"


_SAMPLES: WeakKeyDictionary[NetworkedPlant, MeasuredPlant] = WeakKeyDictionary()


def samples_of(plant: NetworkedPlant) -> MeasuredPlant:
    """A plant without a model as its samples, which are taken and checked once."""
    if isinstance(plant, MeasuredPlant):
        return plant
    if plant not in _SAMPLES:
        _SAMPLES[plant] = _sampled(plant)
    return _SAMPLES[plant]


def _sampled(plant: NetworkedPlant) -> MeasuredPlant:
    kind, omega = type(plant).__name__, plant.sampling_frequencies
    if omega is None:
        raise InputError(
            f"A {kind} has no state-space model, and names no frequencies at which to sample its response. "
            "Give it sampling_frequencies."
        )
    response = plant.frequency_response(omega)
    shape = len(omega), plant.count("z") + plant.count("y"), plant.count("w") + plant.count("u")
    if np.shape(response) != shape:
        raise InputError(
            f"The response of a {kind} has shape {np.shape(response)}, but must have shape {shape}: "
            "frequencies, outputs (z, y) and inputs (w, u)."
        )
    return MeasuredPlant(
        response,
        omega / plant.time_base.time_unit,
        dt=plant.dt,
        inputs=plant.count("u"),
        measurements=plant.count("y"),
        stabilized_by=plant.stabilized_by,
        graph=plant.graph,
        u_sizes=plant.u_sizes,
        y_sizes=plant.y_sizes,
        w_sizes=plant.w_sizes,
    )


def _stabilizer_matrices(controller: Any, m: int, p: int, dt: float) -> Matrices:
    """``A, B, C, D`` of a controller with m outputs and p inputs. ``None`` is the one that does nothing."""
    if controller is None:
        controller = np.zeros((m, p))
    controller = getattr(controller, "controller", controller)
    if hasattr(controller, "realization"):
        A, B, C, D = controller.realization()
        step = controller.dt
    else:
        A, B, C, D, step = state_space_matrices(controller, "The stabilizing controller")
    require_shape(D, "The stabilizing controller", (m, p), "the plant's inputs by its measurements")
    if step is not None and not np.isclose(step, dt):
        raise InputError(
            f"The stabilizing controller has dt = {step:.9g}, but the response has dt = {dt:.9g}."
        )
    return A, B, C, D
