"""The nominal loop of a large sparse controller, run on a few disturbances at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.model.sparse_stability import closed, pruned

# Shares of a state's own size under all disturbances together, so that its unit does not matter. Dropping one
# of two entries that would have cancelled sustains a ripple, so the response counts as over well above that.
_DROPPED, _SETTLED = 1e-12, 1e-9
_SIZING_STEPS, _BRIEF_STEPS = 10, 200  # after the last tap


class LocalLoop:
    """Impulse responses as sparse matrices. They stay local as long as the controller keeps them so."""

    def __init__(self, matrices: Mapping[str, SparseArray], order: int) -> None:
        """``matrices`` are the plant's and the controller's, by name."""
        self._matrices, self.order = matrices, order
        A, B2, C2, F, L = (self._matrices[name] for name in ("A", "B2", "C2", "F", "L"))
        self.A_F, self.A_L = closed(A, B2 @ F), closed(A, L @ C2)

    def impulse_taps(self, disturbances: slice | list[int]) -> Iterator[SparseArray]:
        """The taps (outputs, these disturbances) until the state of a stable loop has died away."""
        chosen = sparse.eye_array(self._matrices["B1"].shape[1], format="csr")[:, disturbances]
        return self.mixture_taps(chosen)

    def mixture_taps(self, mixtures: SparseArray) -> Iterator[SparseArray]:
        """The same for columns of weights on the disturbances."""
        return self._run(mixtures, self._sizes.copy())

    @cached_property
    def is_brief(self) -> bool:
        """Whether the response dies away soon after the last tap. If not, it has spread everywhere."""
        mixture = sparse.csr_array(np.random.default_rng(0).normal(size=(self._matrices["B1"].shape[1], 1)))
        return (
            next(itertools.islice(self.mixture_taps(mixture), self.order + _BRIEF_STEPS, None), None) is None
        )

    @cached_property
    def _sizes(self) -> FloatArray:
        """The largest value of each state and each estimation error, under a random mixture of impulses."""
        count, sizes = self._matrices["B1"].shape[1], np.zeros((2, self.A_F.shape[0]))
        mixture = sparse.csr_array(np.random.default_rng(0).normal(size=(count, 1)))
        for _ in itertools.islice(self._run(mixture, sizes), self.order + 1 + _SIZING_STEPS):
            pass
        return sizes

    def _run(self, impulses: SparseArray, sizes: FloatArray) -> Iterator[SparseArray]:
        """The taps under these impulses. ``sizes`` keeps the largest values so far."""
        plant, (F, L, Q) = self._matrices, (self._matrices[name] for name in "FLQ")
        B1, D11, D21 = (plant[name] @ impulses for name in ("B1", "D11", "D21"))
        history = [D21] + [sparse.csr_array(D21.shape)] * self.order
        u = Q @ sparse.vstack(history, format="csr")
        yield D11 + plant["D12"] @ u
        x, error = B1 + plant["B2"] @ u, B1 + L @ D21
        quiet = 0
        while True:
            quiet += 1
            for state, largest in zip((x, error), sizes, strict=True):
                rows = np.repeat(np.arange(len(largest)), np.diff(state.indptr))
                np.maximum.at(largest, rows, np.abs(state.data))
                if np.any(np.abs(state.data) > _SETTLED * largest[rows]):
                    quiet = 0
                pruned(state, _DROPPED * largest[rows])
            if quiet > self.order:  # the delay line has emptied too
                return
            history = [plant["C2"] @ error, *history[:-1]]
            offset = Q @ sparse.vstack(history, format="csr") - F @ error
            yield plant["C1"] @ x + plant["D12"] @ (F @ x + offset)
            x, error = self.A_F @ x + plant["B2"] @ offset, self.A_L @ error
