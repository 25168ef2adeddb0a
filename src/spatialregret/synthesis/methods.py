"""Settle ``auto`` for H-infinity and regret, from each method's estimated time and memory."""

from dataclasses import dataclass

import numpy as np

from spatialregret._memory import fits
from spatialregret.model.plant import Plant
from spatialregret.numerics.frequency.curves import COARSE_STRIDE, GRID_STRIDE
from spatialregret.numerics.frequency.peaks import SCAN_STEP
from spatialregret.numerics.h2.normal_matrix import factor_bytes

_POLE_LAGS = 45  # the poles of a power grid need as many frequencies as this many more taps would
_RICCATI_COPIES = 60  # dense n x n matrices alive while the gains are designed
_QUADRATURE_SHARE = 0.6  # its points, against those of the scan
# Operations a second on the machine of the benchmarks. Only the ratio of the two estimates decides.
_FACTOR_RATE, _ASSEMBLY_RATE, _PRODUCT_RATE = 1e11, 1e11, 2e11
_ITERATIONS = 16  # of the interior point, whatever the tolerance
# Matrix-free products for a gap, and the power at which they grow as it narrows.
_PRODUCTS, _AT_GAP, _GROWTH = 2400, 0.05, 0.6
# The interior point is worth these seconds anyway, and far more for a gap that the other would not prove.
_QUICK, _PATIENT, _PROVABLE_GAP = 10.0, 300.0, 0.008


@dataclass(frozen=True)
class Estimate:
    """A method, with its rough time in seconds and its memory in bytes."""

    method: str
    seconds: float
    memory: float

    def __str__(self) -> str:
        units = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
        name, unit = next((each for each in units if self.seconds >= 2 * each[1]), units[-1])
        return f"{np.ceil(self.seconds / unit):,.0f} {name} and {np.ceil(self.memory / 1e8) / 10:,.1f} GB"


def h2_bytes(plant: Plant, order: int) -> float:
    """The memory for the gains and for the H2 cost, with which every method but the ADMM begins."""
    m, p = (float(plant.count(signal)) for signal in "uy")
    return _gain_bytes(plant) + 16 * _QUADRATURE_SHARE * _scan_size(order) * (4 * (m * m + p * p) + order)


def estimates(plant: Plant, order: int, tol: float, unknowns: int, pairs: int) -> list[Estimate]:
    """The interior point and the matrix-free method, the better one first."""
    m, p, w = (float(plant.count(signal)) for signal in "uyw")
    scan, cone = _scan_size(order), m + w
    grid, samples = scan / GRID_STRIDE, 16 * scan * (m * m + (m + p + w) * w + order)

    step = (
        float(unknowns) ** 3 / 3 / _FACTOR_RATE + 12 * (order + 1) * grid * float(pairs) ** 2 / _ASSEMBLY_RATE
    )
    step += grid * cone**2 * (2e-7 + 4e-9 * cone)  # measured: an eigendecomposition and some twenty products
    memory = (
        h2_bytes(plant, order) + samples + 16 * 32 * grid * cone**2 + factor_bytes(unknowns, pairs, order)
    )
    interior = Estimate("interior-point", _ITERATIONS * step, memory)

    grid = scan / COARSE_STRIDE + order  # with the peaks that join it
    product = grid * (3e-5 + 28 * m * p * (m + p) / _PRODUCT_RATE)
    memory = _gain_bytes(plant) + samples + 16 * grid * (15 * (m * m + p * p) + w * w)
    free = Estimate("matrix-free", _PRODUCTS * (_AT_GAP / tol) ** _GROWTH * product, memory)

    faster = interior.seconds <= max(free.seconds, _PATIENT if tol < _PROVABLE_GAP else _QUICK)
    return [interior, free] if faster and fits(interior.memory) else [free, interior]


def _gain_bytes(plant: Plant) -> float:
    return 8 * _RICCATI_COPIES * float(plant.count("x")) ** 2


def _scan_size(order: int) -> float:
    return np.pi * (order + _POLE_LAGS) / SCAN_STEP
