"""A large Cholesky factor that is refilled and refactored in place."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from spatialregret._arrays import FloatArray
from spatialregret.numerics.threads import all_threads

# A heuristic: below this size, waking a second thread costs more than it saves.
_THREADED_SIZE = 1000
# Redundant inputs or sensors make a matrix singular. Its diagonal grows by the first of these fractions that
# makes it definite. They start at about 50 times the machine epsilon.
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_SINGLE_RIDGE = 2e-7  # about twice the machine epsilon of single precision


class Cholesky:
    """The factor of a symmetric positive semidefinite matrix of a fixed size, in either precision."""

    def __init__(self, size: int) -> None:
        self._buffer = self._memory = np.zeros((size, size))

    def refactor(
        self, fill: Callable[[FloatArray], None], shift: FloatArray | float = 0.0, single: bool = False
    ) -> None:
        """Factor ``M + diag(shift)``, where ``fill`` writes the upper triangle of M into its argument.

        Raises `numpy.linalg.LinAlgError` if no small ridge makes the matrix definite.
        """
        entries = self._memory.reshape(-1).view(np.float32 if single else float)
        self._buffer = entries[: self._memory.size].reshape(self._memory.shape)
        potrf = lapack.spotrf if single else lapack.dpotrf
        for ridge in [_SINGLE_RIDGE] if single else _RIDGES:
            fill(self._buffer)
            diagonal = self._buffer.diagonal() + shift
            np.fill_diagonal(
                self._buffer, np.where(diagonal > 0, diagonal * (1 + ridge), diagonal.max() or 1.0)
            )
            with all_threads(len(diagonal) >= _THREADED_SIZE):
                # LAPACK sees the buffer transposed.
                _, failed = potrf(self._buffer.T, lower=True, overwrite_a=True, clean=False)
            if not failed and np.isfinite(self._buffer.diagonal()).all():
                return
        raise np.linalg.LinAlgError("The normal matrix is not positive definite.")

    def half_solve(self, columns: FloatArray) -> FloatArray:
        """``R^-T columns`` for the factor ``M = R' R``."""
        trsm = blas.get_blas_funcs("trsm", (self._buffer,))
        return trsm(1.0, self._buffer.T, columns, lower=True, overwrite_b=True)

    def solve(self, rhs: FloatArray) -> FloatArray:
        """``M^-1 rhs``."""
        trsv, scale = blas.get_blas_funcs("trsv", (self._buffer,)), np.abs(rhs).max() or 1.0
        half = trsv(self._buffer.T, rhs / scale, lower=True)
        return trsv(self._buffer.T, half, lower=True, trans=1).astype(float) * scale
