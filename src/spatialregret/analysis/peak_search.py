"""The paper's Algorithm 3: the worst disturbance of a given support, and the peak regret that it attains."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np
from scipy import fft

from spatialregret._arrays import FloatArray, IntArray, frozen
from spatialregret._memory import require_memory
from spatialregret.analysis.l1_norm import row_tail_bound
from spatialregret.analysis.peak_regret import horizon
from spatialregret.model.system import System
from spatialregret.numerics.l1.program import LPSolution, RegretLP
from spatialregret.numerics.monitor import Budget
from spatialregret.numerics.threads import in_parallel, worker_count

DEFAULT_SUPPORT = 40
_TIE = 1e-8  # relative; a program that can improve the best by less is skipped
_PARALLEL_SIZE = 60  # unknowns; smaller programs spend their time in Python, which runs on one core
_UNKNOWN_BYTES = 600  # for each unknown of a linear program: HiGHS's arrays, and a round of new rows


@dataclass(frozen=True, eq=False)
class PeakWitness:
    """A ``disturbance`` (time, channels) and its regret; ``complete`` if none of its length does worse."""

    regret: float
    disturbance: FloatArray
    complete: bool


def check_support(support: int, steps: int, outputs: int, inputs: int) -> None:
    """Refuse a search that would not fit, on loops of ``steps`` taps: their spectra, bounds and programs."""
    responses = (steps + support) * outputs * (24.0 * inputs + 80)
    require_memory(
        responses + worker_count() * _UNKNOWN_BYTES * (support + 1.0) * inputs,
        f"A search among the disturbances of {support:,} steps",
        "Use a smaller `support`.",
    )


def worst_peak_disturbance(loop: System, oracle: System, support: int, budget: Budget) -> PeakWitness:
    """Search the disturbances that vanish after step ``support``.

    There is one linear program for each output and time; one sign suffices, by symmetry. They are taken best
    bound first. The first bounds are ``|a - b|_1``, and each solved program's multipliers, shifted in time,
    lower the bounds of its whole row.
    """
    steps = horizon(loop, oracle)
    check_support(support, steps, *loop.shape)
    search = _BracketSearch(loop.impulse_response(steps), oracle.impulse_response(steps), support, budget)
    workers = worker_count() if search.best_w.size > _PARALLEL_SIZE else 1
    in_parallel(search.work, range(workers))

    # Measured in time. Beyond the horizon, the oracle's output is at most its tail's absolute sum.
    w = np.pad(search.best_w, ((0, steps), (0, 0)))
    later = oracle.C @ np.linalg.matrix_power(oracle.A, steps - len(oracle.head))
    tail = row_tail_bound(oracle)(later).max(initial=0.0)
    regret = np.abs(loop.simulate(w)).max() - max(np.abs(oracle.simulate(w)).max(), tail)
    return PeakWitness(max(float(regret), 0.0), frozen(search.best_w * (regret > 0)), not budget.spent())


class _BracketSearch:
    """The bounds of the programs (time, output) that are still open, and the best disturbance so far."""

    def __init__(self, taps: FloatArray, oracle_taps: FloatArray, support: int, budget: Budget) -> None:
        scale = max(np.abs(taps).max(), np.abs(oracle_taps).max()) or 1.0
        self._taps, self._oracle_taps = taps / scale, oracle_taps / scale
        self._support, self._budget, self._lock = support, budget, threading.Lock()
        self._times, self._outputs = len(taps) + support, taps.shape[1]
        self._fft_size = fft.next_fast_len(self._times, real=True)
        self._spectra = [fft.rfft(stack, self._fft_size, axis=0) for stack in (self._taps, self._oracle_taps)]
        own, apart = (
            self._window_sums(np.abs(stack).sum(axis=2))
            for stack in (self._taps, self._taps - self._oracle_taps)
        )
        self._bounds = np.minimum(own, apart)
        self.best, self.best_w = 0.0, np.zeros((support + 1, taps.shape[2]))

    def work(self, _: int) -> None:
        """Solve open programs until none can beat the best."""
        program = RegretLP(
            self.best_w.size,
            lambda w: self._respond(1, w),
            lambda rows: self._vectors(self._oracle_taps, rows),
        )
        while not self._budget.spent():
            with self._lock:
                index, enough = int(self._bounds.argmax()), self.best + _TIE * max(self.best, 1.0)
                if self._bounds.flat[index] <= enough:
                    return
                self._bounds.flat[index] = -np.inf
            answer = program.maximize(
                self._vectors(self._taps, np.array([index]))[0], enough, self._budget.spent
            )
            regret = np.abs(self._respond(0, answer.w)).max() - np.abs(self._respond(1, answer.w)).max()
            time, row = divmod(index, self._outputs)
            bounds = self._shifted_bounds(time, row, answer)
            with self._lock:
                self._bounds[:, row] = np.minimum(self._bounds[:, row], bounds)
                if regret > self.best:
                    self.best, self.best_w = regret, answer.w.reshape(self.best_w.shape)

    def _respond(self, system: int, w: FloatArray) -> FloatArray:
        """Every output at every time, flat."""
        spectrum = fft.rfft(w.reshape(self.best_w.shape), self._fft_size, axis=0)
        outputs = fft.irfft((self._spectra[system] @ spectrum[:, :, None])[:, :, 0], self._fft_size, axis=0)
        return outputs[: self._times].ravel()

    def _vectors(self, taps: FloatArray, indices: IntArray) -> FloatArray:
        """For each flat (time, output), the vector whose product with w is that output."""
        times, rows = np.divmod(indices, self._outputs)
        lags = times[:, None] - np.arange(self._support + 1)
        inside = (lags >= 0) & (lags < len(taps))
        return (taps[lags * inside, rows[:, None]] * inside[:, :, None]).reshape(len(indices), -1)

    def _shifted_bounds(self, time: int, row: int, answer: LPSolution) -> FloatArray:
        """The bound at every time of a row, from the filter that the multipliers at one time form."""
        error = np.pad(self._taps[:, row], ((self._support, self._support), (0, 0)))
        for index, weight in zip(
            answer.rows[answer.weights != 0], answer.weights[answer.weights != 0], strict=True
        ):
            other_time, other_row = divmod(int(index), self._outputs)
            start = self._support + time - other_time
            part = self._oracle_taps[max(-start, 0) : max(len(error) - start, 0), other_row]
            error[max(start, 0) : max(start, 0) + len(part)] -= weight * part
        return self._window_sums(np.abs(error).sum(axis=1, keepdims=True))[self._support :][: self._times, 0]

    def _window_sums(self, magnitudes: FloatArray) -> FloatArray:
        """At each time, the sum over the lags that a disturbance of this support can reach."""
        total = np.cumsum(np.pad(magnitudes, ((self._support + 1, self._support), (0, 0))), axis=0)
        return total[self._support + 1 :] - total[: -self._support - 1]
