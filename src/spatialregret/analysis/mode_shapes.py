"""A grid's oscillations: their frequency, their damping, and which machines swing against which."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialregret._arrays import ComplexArray
from spatialregret.analysis.descriptor.loop_modes import weak_loop_modes
from spatialregret.analysis.descriptor.poles import LISTED_MODES, loop_equations
from spatialregret.analysis.modes import band_of
from spatialregret.analysis.subjects import ControllerLike, DesignLike, as_controller
from spatialregret.controller.interface import LinearController
from spatialregret.controller.realized_loop import closed_around
from spatialregret.errors import InputError
from spatialregret.model.descriptor_plant import DescriptorPlant, is_sparse
from spatialregret.model.labels import Label
from spatialregret.model.plant import Plant, require_plant
from spatialregret.numerics.descriptor.discs import eigenvectors
from spatialregret.numerics.threads import in_parallel

_TAKES_PART = 0.3  # of the largest swing


@dataclass(frozen=True)
class Mode:
    """An oscillation. The machines ``leading`` swing against those ``opposing``, largest first."""

    hertz: float
    damping: float
    leading: tuple[Label, ...] = ()
    opposing: tuple[Label, ...] = ()


def modes(subject: Plant | DesignLike, controller: ControllerLike | None = None) -> list[Mode]:
    """The oscillatory modes, least damped first. On a grid, those between 0.1 and 2.5 Hz.

    A plant that stays sparse gives at least the first 20, and none that is less damped than the last is
    missing.

    Parameters
    ----------
    subject : Plant, or Design
        A plant without control, or a design's closed loop.
    controller : Design, controller, python-control system or gain matrix, optional
        Close this around the plant. A design runs over the plant's own links, if those are slower.

    Returns
    -------
    list of Mode
        Each has ``hertz``, ``damping`` as a ratio, and on a grid the machines ``leading`` and ``opposing``. A
        machine is listed if its speed, weighted by the root of its inertia, swings by 30% of the largest.

    Raises
    ------
    InputError
        If the plant has no state-space model, or the controller does not fit it.

    Examples
    --------
    >>> import spatialregret as sr
    >>> (mode,) = sr.modes(sr.swing(sr.Graph.chain(2), 1.0, scheme="exact"))
    >>> round(mode.hertz, 2), mode.leading, mode.opposing
    (1.38, (1,), (2,))
    """
    plant: Any = getattr(subject, "plant", subject)
    require_plant(plant)
    if plant is not subject and controller is not None:
        raise InputError("Give a design, or a plant and a controller.")
    closing, K = controller if plant is subject else subject, None
    if closing is not None:
        (K := as_controller(closing, "The controller")).require_fit(plant)
    return modes_under(plant, K and K.over_links_of(plant))


def modes_under(plant: Plant, K: LinearController | None, count: int = LISTED_MODES) -> list[Mode]:
    """`modes`, with a controller that fits. A plant that stays sparse gives at least so many."""
    if is_sparse(plant):
        return _weak_modes(plant, K, count)
    A = plant.A if K is None else closed_around(plant.sparse_realization, K.sparse_realization)[0].toarray()
    poles, vectors = np.linalg.eig(A)
    hertz, damping = plant.time_base.hertz_and_damping(plant.time_base.circle_poles(poles))
    low, high = band_of(plant)
    shown = np.flatnonzero((hertz > low) & (hertz <= high) & (poles.imag >= 0))
    labels, swings = _swings(plant, vectors[: plant.count("x"), shown])
    found = (
        Mode(float(hertz[k]), float(damping[k]), *sides_of(labels, shape))
        for k, shape in zip(shown, swings.T, strict=True)
    )
    return sorted(found, key=lambda mode: mode.damping)


def _weak_modes(plant: DescriptorPlant, K: LinearController | None, count: int) -> list[Mode]:
    system, labels = loop_equations(plant, K), plant.machines.labels if plant.machines else ()

    def mode_at(pole: complex) -> Mode:
        if (key := ("sides", pole)) not in system.searches:
            system.searches[key] = sides_of(labels, system.C[: len(labels)] @ eigenvectors(system, pole)[1])
        return Mode(pole.imag / (2 * np.pi), -pole.real / abs(pole), *system.searches[key])

    return in_parallel(mode_at, weak_loop_modes(plant, K, count).poles.tolist())


def _swings(plant: Plant, vectors: ComplexArray) -> tuple[tuple[Label, ...], ComplexArray]:
    if plant.machines is not None:
        return plant.machines.labels, plant.C1[: len(plant.machines.labels)] @ vectors
    if plant.grid is not None:  # a bus's second state is its frequency
        return plant.nodes, np.sqrt(plant.grid.M)[:, None] * vectors[
            np.cumsum(plant.x_sizes) - plant.x_sizes + 1
        ]
    return (), vectors[:0]


def sides_of(labels: tuple[Label, ...], shape: ComplexArray) -> tuple[tuple[Label, ...], tuple[Label, ...]]:
    """The machines that lead a mode, and those that oppose them, from their weighted swings."""
    if not shape.any():
        return (), ()
    order = np.argsort(-np.abs(shape / np.abs(shape).max()).round(9), kind="stable")
    along = (shape / shape[order[0]]).real
    opposing = [k for k in order if along[k] <= max(-_TAKES_PART, along.min()) < 0]
    return tuple(labels[k] for k in order if along[k] >= _TAKES_PART), tuple(labels[k] for k in opposing)
