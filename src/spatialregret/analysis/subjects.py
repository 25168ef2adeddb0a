"""Accept whatever users give as a controller or as an oracle."""

from __future__ import annotations

from typing import Any

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.controller.controller import AnyController, Controller
from spatialregret.controller.feedback import StateSpaceController
from spatialregret.errors import InputError
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.plant import Plant
from spatialregret.model.system import System


def as_controller(value: Any, what: str) -> AnyController:
    """Accept a design, one of our controllers, a python-control system or a gain matrix."""
    value = getattr(value, "controller", value)
    if isinstance(value, Controller | StateSpaceController):
        return value
    if isinstance(value, Clairvoyant):
        raise InputError(
            "The clairvoyant oracle is a benchmark only. It cannot be exported, simulated or evaluated."
        )
    return StateSpaceController(*state_space_matrices(value, what))


def as_oracle(value: Any) -> AnyController | Clairvoyant:
    """`as_controller`, or the clairvoyant oracle."""
    return value if isinstance(value, Clairvoyant) else as_controller(value, "The oracle")


def preview_of(controller: Any) -> int:
    """How many steps ahead a controller sees."""
    return getattr(controller, "preview", 0)


def oracle_loop(plant: Plant, oracle: AnyController | Clairvoyant) -> System:
    """The oracle's closed loop, which must be stable for regret to mean anything."""
    try:
        loop = oracle.closed_loop(plant)
    except InputError as error:
        raise type(error)(f"The oracle does not fit the plant. {error}") from None
    if not loop.stable:
        raise InputError(
            f"The oracle does not stabilize the plant (spectral radius {loop.spectral_radius:.6g}). "
            "Check that it is written for u = K y, without a minus sign, or design one with synthesize()."
        )
    return loop
