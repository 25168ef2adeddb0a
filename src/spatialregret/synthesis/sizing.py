"""Estimate a design's memory before any work starts, and say which option would make it fit."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import fits, require_memory
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.numerics.l1.binned_normal import assembly_cost
from spatialregret.numerics.taps import count_unknowns
from spatialregret.parameterization.system_level import output_owners
from spatialregret.synthesis.design import Settings
from spatialregret.synthesis.methods import Estimate, estimates, h2_bytes

FREQUENCY_PEAKS, _TIME_PEAKS = ("hinf", "regret"), ("l1", "peak-regret")
_USE_ADMM = "Only --method admm with a --radius reaches this many nodes, for h2, l1 or peak-regret."
_ADMM_ENTRY_BYTES = 700  # for each entry of Phi: both factors, the iterates and the routes
_LOOP_COPIES, _LATE_BINS = 24, 50  # of a peak-to-peak design: its iterates, and its bins after the last tap


def tap_delays(plant: Plant, graph: Graph, radius: int | None) -> FloatArray:
    """The first free lag of each entry of Q; infinite beyond the radius."""
    delays = plant.channel_delays(graph)
    return delays if radius is None else np.where(delays <= radius, delays, np.inf)


def peak_interior_cost(
    inputs: int, measurements: int, disturbances: int, order: int, unknowns: int
) -> tuple[float, float]:
    """The operations in one iteration of the peak-to-peak interior-point method, and its memory."""
    operations, memory = assembly_cost(inputs, measurements, disturbances, order)
    return operations + unknowns**3 / 3, memory + 8.0 * unknowns**2


def peak_estimates(plant: Plant, graph: Graph, settings: Settings) -> list[Estimate]:
    """The methods for H-infinity and regret that the settings allow, the better one first."""
    sizes = count_unknowns(tap_delays(plant, graph, settings.radius), settings.order)
    both = estimates(plant, settings.order, settings.tol, *sizes)
    return [each for each in both if settings.method in ("auto", each.method)]


def check_size(
    plant: Plant,
    graph: Graph,
    objective: str,
    settings: Settings,
    window: int | None = None,
    preview: int = 0,
) -> None:
    """Refuse a design that would not fit in memory.

    ``window`` is that of the filter, for exact peak regret. The order of ``settings`` includes ``preview``.
    """
    if settings.method == "matrix-free" and window is not None:
        raise InputError("The matrix-free method does not solve exact peak regret. Leave the method at auto.")
    work = f"The {objective} design for {len(graph):,} nodes at order {settings.order - preview:,}"
    work += f" with a preview of {preview:,} steps" if preview else ""
    work += "" if window is None else f" with a window of {window:,} steps"
    if settings.method == "admm":
        _check_admm(plant, graph, objective, settings, window, work)
        return
    require_memory(h2_bytes(plant, 0), work, _USE_ADMM)

    def needed(trial: Settings, window: int | None) -> float:
        if objective in FREQUENCY_PEAKS:
            return peak_estimates(plant, graph, trial)[0].memory
        memory = h2_bytes(plant, trial.order)
        if objective in _TIME_PEAKS:
            m, p, w, z = (plant.count(signal) for signal in "uywz")
            memory += _LOOP_COPIES * 8.0 * (trial.order + _LATE_BINS) * z * w
            if window is not None or trial.method == "interior-point":
                size, _ = count_unknowns(tap_delays(plant, graph, trial.radius), trial.order)
                filters = 0 if window is None else (2 * window + 1) * z
                memory += peak_interior_cost(m, p, w, trial.order, size)[1] + 8.0 * z * filters * (
                    size + filters
                )
        return memory

    if not fits(size := needed(settings, window)):
        require_memory(size, work, _remedy(settings, window, preview, needed))


def _check_admm(
    plant: Plant, graph: Graph, objective: str, settings: Settings, window: int | None, work: str
) -> None:
    if objective in FREQUENCY_PEAKS or window is not None:
        raise InputError(
            "The ADMM solves h2, l1 and peak-regret without --exact: the others couple all nodes at each "
            "frequency. Choose one of those, or another method."
        )
    output_owners(plant)
    rows, columns = (np.add(plant.x_sizes, sizes, dtype=float) for sizes in (plant.u_sizes, plant.y_sizes))
    entry_bytes = _ADMM_ENTRY_BYTES * (settings.order + 1.0)
    if graph.instant:
        require_memory(entry_bytes * rows.sum() * columns.sum(), work, "Give the oracle --watch or --link.")
        return
    remedy = "Set a small --radius, or lower --order."
    if settings.radius is None:
        require_memory(entry_bytes * rows.sum() * columns.sum(), work, remedy)
        return
    # Outward in stages, since merely counting the entries within a wide radius can fill the memory.
    radius, counted = min(settings.radius, 3), 0.0
    while (entries := rows @ (graph.shifted_distances(radius) != 0) @ columns) > counted:
        partly = "" if radius == settings.radius else f", even with a radius of {radius},"
        require_memory(entry_bytes * entries, work + partly, remedy)
        if radius == settings.radius:
            break
        radius, counted = min(radius + radius // 3, settings.radius), entries


def _remedy(
    settings: Settings, window: int | None, preview: int, needed: Callable[[Settings, int | None], float]
) -> str:
    """The mildest change of options that fits. It shortens a preview or a window before the order."""
    asked = {"order": settings.order - preview, "preview": preview or None, "window": window}
    asked["radius"] = settings.radius
    smaller = {"order": (20, 10, 5, 2), "preview": (20, 5, 1), "window": (5, 2), "radius": (3, 2, 1)}
    choices = [
        [value, *(each for each in smaller[name] if (name == "radius" if value is None else each < value))]
        for name, value in asked.items()
    ]
    for values in itertools.product(*choices):
        order, lead, lags, radius = values
        trial = replace(settings, order=(order or 0) + (lead or 0), radius=radius)
        if fits(2 * (size := needed(trial, lags))):  # a factor that fills the memory is slow
            changes = {name: value for name, value in zip(asked, values, strict=True) if value != asked[name]}
            flags = " ".join(f"--{name} {value}" for name, value in changes.items())
            keywords = ", ".join(f"{name}={value}" for name, value in changes.items())
            return f"With {flags} ({keywords}) it needs {max(size / 1e9, 0.1):.1f} GB."
    return _USE_ADMM
