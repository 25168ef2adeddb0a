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
from spatialregret.solvers.frequency.curves import GRID_STRIDE
from spatialregret.solvers.frequency.peaks import SCAN_STEP
from spatialregret.solvers.h2.normal_matrix import factor_bytes
from spatialregret.solvers.peak_to_peak.binned_normal import assembly_cost
from spatialregret.solvers.taps import count_unknowns
from spatialregret.synthesis.design import Settings

_FREQUENCY_PEAKS, _TIME_PEAKS = ("hinf", "regret"), ("l1", "peak-regret")
_USE_ADMM = "Only --method admm with a --radius reaches this many nodes, for h2, l1 or peak-regret."
_ADMM_ENTRY_BYTES = 700  # for each entry of Phi: both factors, the iterates and the routes
_POLE_LAGS = 25  # the poles of a typical loop need as many frequencies as this many more taps would
_RICCATI_COPIES = 60  # dense n x n matrices alive while the gains are designed
_FACTOR_UNKNOWNS = 12_000  # here 15 factors take a minute or two, as a matrix-free proof of 1% does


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


def chosen_method(plant: Plant, graph: Graph, objective: str, settings: Settings) -> str:
    """Settle ``auto`` for H-infinity and regret: the interior point, unless its factor is too slow or too
    large.
    """
    if settings.method != "auto" or objective not in _FREQUENCY_PEAKS:
        return settings.method
    size, pairs = count_unknowns(tap_delays(plant, graph, settings.radius), settings.order)
    memory = factor_bytes(size, pairs, settings.order) + _grid_bytes(plant, objective, settings.order, True)
    return "interior-point" if size <= _FACTOR_UNKNOWNS and fits(memory) else "matrix-free"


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
    require_memory(_grid_bytes(plant, objective, 0), work, _USE_ADMM)

    def unknowns(trial: Settings) -> tuple[int, int]:
        return count_unknowns(tap_delays(plant, graph, trial.radius), trial.order)

    def needed(trial: Settings) -> float:
        size, pairs = unknowns(trial)
        cones = (
            objective in _FREQUENCY_PEAKS and chosen_method(plant, graph, objective, trial) != "matrix-free"
        )
        extra = factor_bytes(size, pairs, trial.order) if cones else 0.0
        if objective in _TIME_PEAKS and (window is not None or trial.method == "interior-point"):
            m, p, w, z = (plant.count(signal) for signal in "uywz")
            filters = 0 if window is None else (2 * window + 1) * z
            extra = peak_interior_cost(m, p, w, trial.order, size)[1] + 8.0 * z * filters * (size + filters)
        return _grid_bytes(plant, objective, trial.order, cones) + extra

    if not fits(needed(settings)):
        require_memory(needed(settings), work, _remedy(settings, needed))


def _check_admm(
    plant: Plant, graph: Graph, objective: str, settings: Settings, window: int | None, work: str
) -> None:
    if objective in _FREQUENCY_PEAKS or window is not None:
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


def _grid_bytes(plant: Plant, objective: str, order: int, cones: bool = False) -> float:
    """The gains, and the arrays that hold a matrix for each frequency."""
    n, m, p, w = (float(plant.count(signal)) for signal in "xuyw")
    turning = np.pi * (order + _POLE_LAGS)
    sample = 2 * (m * m + (m + p + w) * w + order + 1) + 3 * w * w
    entries = 1.5 * turning * sample
    if objective in _TIME_PEAKS:
        entries += 12 * (order + 2 * _POLE_LAGS) * plant.count("z") * w
    if objective in _FREQUENCY_PEAKS:
        working = 32 * (m + w) ** 2 if cones else 2 * sample + 12 * (m + p) ** 2
        entries += turning / SCAN_STEP * sample + turning / (SCAN_STEP * GRID_STRIDE) * working
    return 8 * _RICCATI_COPIES * n * n + 16 * entries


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
