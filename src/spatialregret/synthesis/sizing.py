"""Estimate a design's memory before any work starts, and say which option would make it fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import available_bytes, fits, require_memory
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.parameterization.system_level import output_owners
from spatialregret.solvers.peak_to_peak.binned_normal import assembly_cost
from spatialregret.solvers.taps import count_unknowns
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
    plant: Plant, graph: Graph, objective: str, settings: Settings, window: int | None = None
) -> None:
    """Refuse a design that would not fit in memory.

    ``window`` is that of the filter, for exact peak regret.
    """
    if settings.method == "matrix-free" and window is not None:
        raise InputError("The matrix-free method does not solve exact peak regret. Leave the method at auto.")
    work = f"The {objective} design for {len(graph):,} nodes at order {settings.order:,}"
    if settings.method == "admm":
        _check_admm(plant, graph, objective, settings, window, work)
        return
    require_memory(h2_bytes(plant, 0), work, _USE_ADMM)

    def needed(trial: Settings) -> float:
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

    if not fits(needed(settings)):
        require_memory(needed(settings), work, _remedy(settings, needed))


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
    everywhere = settings.radius is None or graph.instant
    entries = (
        rows.sum() * columns.sum() if everywhere else rows @ (graph.hops(settings.radius) != 0) @ columns
    )
    remedy = (
        "Give the oracle --watch or --link." if graph.instant else "Set a small --radius, or lower --order."
    )
    require_memory(_ADMM_ENTRY_BYTES * entries * (settings.order + 1), work, remedy)


def _remedy(settings: Settings, needed: Callable[[Settings], float]) -> str:
    room = available_bytes() / 2  # leave a margin, and time: a factor that fills the memory is slow
    orders = [order for order in (settings.order, 20, 10, 5, 2) if order <= settings.order]
    radii = [radius for radius in (3, 2, 1) if settings.radius is None or radius < settings.radius]
    for order in orders:
        for radius in (settings.radius, *radii):
            if (size := needed(replace(settings, order=order, radius=radius))) <= room:
                flags = f"--order {order}" + ("" if radius is None else f" --radius {radius}")
                return f"Lower --order or --radius (order=, radius=): {flags} needs {size / 1e9:.1f} GB."
    return _USE_ADMM
