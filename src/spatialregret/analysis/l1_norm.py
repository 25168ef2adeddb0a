"""The L1 norm: the largest absolute row sum of the whole impulse response."""

from collections.abc import Callable

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.linear_algebra.lyapunov import gramian
from spatialregret.model.system import System

_ACCURACY = 1e-8
_ROUNDING = 1e-14
_BLOCK_ENTRIES = 2**20  # a block of time steps is doubled up to this size
PATIENT_WORK, QUICK_WORK = 5e11, 2e10  # multiplications: about a minute, and a second or two
_SETUP_PRODUCTS = 20  # of two state matrices, for the bound on the tail and for the powers
_ROW_OVERHEAD = 100  # what one output sample costs beyond its multiplications


def may_be_quick(states: int) -> bool:
    """Whether the sum for a system of so many states can end within `QUICK_WORK`."""
    return _SETUP_PRODUCTS * float(states) ** 3 <= QUICK_WORK


def l1_norm(system: System, scale: float = 0.0, most_work: float = PATIENT_WORK) -> float | None:
    """The peak-to-peak gain of a stable system; ``None`` if its poles are too slow to sum over in that work.

    For a difference of systems, ``scale`` is their size, which limits what can be resolved.
    """
    sums = row_sums(system, scale, most_work=most_work)
    return None if sums is None else float(sums.max())


def row_sums(
    system: System, scale: float = 0.0, every_row: bool = False, most_work: float = PATIENT_WORK
) -> FloatArray | None:
    """Each output's absolute sum, over growing blocks of time.

    Unless ``every_row`` is wanted, a row is left unfinished once its tail cannot make it the largest.
    """
    sums = np.abs(system.head).sum(axis=(0, 2))
    if not len(system.A):
        return sums
    tail_bound = row_tail_bound(system)
    rows, C = np.arange(len(sums)), system.C
    block, leap = system.B, system.A  # [B, A B, ..., A^(k-1) B] and A^k
    work = 0.0
    while work < most_work:
        lead = 0.0 if every_row else sums.max() - sums[rows]
        open_rows = tail_bound(C) > lead + _ACCURACY * sums.max() + _ROUNDING * scale
        if not open_rows.any():
            return sums
        rows, C = rows[open_rows], C[open_rows]
        sums[rows] += np.abs(C @ block).sum(axis=1)
        C = C @ leap
        work += len(rows) * block.shape[1] * (len(leap) + _ROW_OVERHEAD)
        if block.size < _BLOCK_ENTRIES:
            block, leap = np.hstack([block, leap @ block]), leap @ leap
    return None


def row_tail_bound(system: System) -> Callable[[FloatArray], FloatArray]:
    """A function that bounds ``sum_t |c A^t B|_1`` for each row c of a matrix.

    By Cauchy-Schwarz with weights ``rho^t``, for a rho between the spectral radius and 1.
    """
    rho = (1 + system.spectral_radius) / 2
    P = gramian(system.A / rho, system.B)
    P = P + np.finfo(float).eps * len(P) * np.diag(np.abs(P.diagonal()))
    factor = system.shape[1] / (1 - rho**2)
    return lambda C: np.sqrt(factor * np.abs(np.sum(C @ P * C, axis=1)))
