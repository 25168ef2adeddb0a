"""The nominal loop of a large sparse controller, run on a few disturbances at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from spatialregret._arrays import SparseArray
from spatialregret.model.sparse_stability import closed, pruned

if TYPE_CHECKING:
    from spatialregret.controller.controller import Controller

_DROPPED = 1e-11  # relative to the largest entry so far
_SETTLED = 1e-10


class LocalLoop:
    """Impulse responses as sparse matrices. They stay local as long as the controller keeps them so."""

    def __init__(self, controller: Controller) -> None:
        self._matrices, self._gains, self._lags = (
            controller.plant.sparse,
            controller.sparse,
            controller.order + 1,
        )
        A, B2, C2 = (self._matrices[name] for name in ("A", "B2", "C2"))
        self.A_F, self.A_L = closed(A, B2 @ self._gains["F"]), closed(A, self._gains["L"] @ C2)

    def impulse_taps(self, disturbances: slice | list[int]) -> Iterator[SparseArray]:
        """The taps (outputs, these disturbances) until the state of a stable loop has died away."""
        plant, (F, L, Q) = self._matrices, (self._gains[name] for name in "FLQ")
        B1, D11, D21 = (plant[name][:, disturbances] for name in ("B1", "D11", "D21"))
        history = [D21] + [sparse.csr_array(D21.shape)] * (self._lags - 1)
        u = Q @ sparse.vstack(history, format="csr")
        yield D11 + plant["D12"] @ u
        x, error, largest = B1 + plant["B2"] @ u, B1 + L @ D21, [0.0, 0.0]
        while True:
            sizes = [float(np.abs(state.data).max(initial=0.0)) for state in (x, error)]
            largest = list(map(max, largest, sizes))
            x, error = (
                pruned(state, _DROPPED * most) for state, most in zip((x, error), largest, strict=True)
            )
            if (
                sizes[0] <= _SETTLED * largest[0]
                and not error.nnz
                and not any(past.nnz for past in history[:-1])
            ):
                return
            history = [plant["C2"] @ error, *history[:-1]]
            offset = Q @ sparse.vstack(history, format="csr") - F @ error
            yield plant["C1"] @ x + plant["D12"] @ (F @ x + offset)
            x, error = self.A_F @ x + plant["B2"] @ offset, self.A_L @ error
