"""The scales that give the least bound at each frequency, by Newton's method on all frequencies at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.numerics.robust.scaled_energy import ErrorPattern, ScaledEnergy
from spatialregret.numerics.threads import in_batches

_WIDEST = 60.0  # of x. An error that nothing reaches has no best scale
_STEPS, _LONGEST_STEP = 40, 4.0
_SETTLED = 1e-3  # in temperatures
_SWEEPS, _FAINT = 12, 1e-20
_WARMEST, _COOLING = 0.1, 0.15  # the first temperature is a share of the bound
_STABILITY_ACCURACY = 1e-4
_RAISES = 40  # of all scales by 1, until z leaves the errors' own loop some room
_BATCH_ENTRIES = 2**19

Enough = Callable[[FloatArray], float]


@dataclass(frozen=True, eq=False)
class ErrorLoops:
    """The loop N, and any oracle's energy W, at some frequencies."""

    N: ComplexArray
    W: ComplexArray | None
    pattern: ErrorPattern

    def part(self, at: IntArray) -> ErrorLoops:
        """At some of them."""
        return ErrorLoops(self.N[at], None if self.W is None else self.W[at], self.pattern)

    def errors_alone(self) -> ErrorLoops:
        """The errors' own loop, whose mu decides stability."""
        return ErrorLoops(self.N[:, : self.pattern.rows, : self.pattern.columns], None, self.pattern.as_mu())

    def energy(self, x: FloatArray, temperatures: FloatArray) -> ScaledEnergy:
        """At these scales."""
        return ScaledEnergy(self.N, self.W, self.pattern, x, temperatures)

    def bounds(self, x: FloatArray) -> FloatArray:
        """Those that these scales give."""
        return self.energy(x, np.ones(len(x))).bound

    @property
    def batch(self) -> int:
        """So few frequencies that their derivatives take little memory."""
        return max(_BATCH_ENTRIES // (max(len(self.pattern.sizes), 1) * self.N.shape[1] * self.N.shape[2]), 1)


def first_scales(loops: ErrorLoops) -> FloatArray:
    """Scales with a finite bound, wherever the errors' own loop has a mu under 1."""
    x = _balanced(loops)
    if not (loops.pattern.keeps_size and x.shape[1]):
        return x
    waiting = np.flatnonzero(np.isinf(loops.bounds(x)))
    if len(waiting):
        alone = loops.part(waiting).errors_alone()
        inner = tightest(alone, _balanced(alone), _STABILITY_ACCURACY, lambda bounds: 0.5)[0]
        x[waiting] = inner + (x[waiting] - inner).mean(axis=1, keepdims=True)
        waiting = waiting[alone.bounds(inner) < 1]
    for _ in range(_RAISES):
        if not len(waiting):
            break
        x[waiting] += 1.0
        waiting = waiting[np.isinf(loops.part(waiting).bounds(x[waiting]))]
    return x


def tightest(
    loops: ErrorLoops, x: FloatArray, accuracy: float, enough: Enough, floor: float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """Scales and their bounds, to a relative accuracy or to ``floor``.

    Bounds under ``enough(bounds)`` stay as loose as they are.
    """
    x, bounds, share = x.copy(), loops.bounds(x), _WARMEST
    least_size = floor / accuracy + np.finfo(float).tiny ** 0.25  # so that a bound of zero has a temperature
    while x.shape[1]:
        at = np.flatnonzero(np.isfinite(bounds) & (bounds > enough(bounds)))
        if not len(at):
            break
        before = np.abs(bounds[at]) + least_size
        trial = smoothed(loops.part(at), x[at], share * before)[0]
        lower = loops.part(at).bounds(trial)
        is_lower = lower < bounds[at]
        x[at[is_lower]], bounds[at[is_lower]] = trial[is_lower], lower[is_lower]
        if (np.abs(lower) + least_size < before / 3).any() and share == _WARMEST:
            continue  # so far that this temperature is a new one
        if share <= accuracy:
            break
        share *= _COOLING
    return x, bounds


def smoothed(loops: ErrorLoops, x: FloatArray, temperatures: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The scales that minimize `ScaledEnergy.value`, from any with a finite bound; and those values."""

    def part(at: IntArray) -> tuple[FloatArray, FloatArray]:
        return _newton(loops.part(at), x[at], temperatures[at])

    return in_batches(part, [np.arange(len(x))], loops.batch)


def _newton(loops: ErrorLoops, start: FloatArray, temperatures: FloatArray) -> tuple[FloatArray, FloatArray]:
    best, values = start.copy(), np.full(len(start), np.inf)
    steps, promised, open_ones = np.zeros(start.shape), np.zeros(len(start)), np.arange(len(start))
    widest = np.maximum(np.abs(start), _WIDEST)  # nearer in, a start's bound may be infinite
    for _ in range(_STEPS):
        trial = (best[open_ones] + steps[open_ones]).clip(-widest[open_ones], widest[open_ones])
        energy = loops.part(open_ones).energy(trial, temperatures[open_ones])
        is_lower = energy.value < values[open_ones]
        moved, failed = open_ones[is_lower], open_ones[~is_lower]
        best[moved], values[moved] = trial[is_lower], energy.value[is_lower]
        if not start.shape[1]:
            break
        if len(moved):
            root, gradient = energy.inverse_root[is_lower], energy.gradient[is_lower]
            newton = -(root.mT @ (root @ gradient[:, :, None]))[:, :, 0]
            newton /= np.maximum(np.abs(newton).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
            steps[moved], promised[moved] = newton, -np.sum(newton * gradient, axis=1)
        steps[failed] /= 4
        promised[failed] /= 4
        open_ones = open_ones[promised[open_ones] > _SETTLED * temperatures[open_ones]]
        if not len(open_ones):
            break
    return best, values


def _balanced(loops: ErrorLoops) -> FloatArray:
    """The scales that nearly minimize the Frobenius norm, by Osborne's iteration.

    w and z are a last block.
    """
    N, pattern, count = loops.N, loops.pattern, len(loops.pattern.sizes)
    rows, columns = (pattern.marks(axis, N.shape[1 + axis]) for axis in (0, 1))
    rows, columns = (np.vstack([each, 1 - each.sum(axis=0)]) for each in (rows, columns))
    couplings = rows @ np.abs(N) ** 2 @ columns.T * (1 - np.eye(count + 1))
    if pattern.keeps_size:  # w and z then weigh as much as the gain between them
        gains = np.linalg.norm(N[:, pattern.rows :, pattern.columns :], axis=(1, 2)) ** 2
        couplings[:, :, -1] /= np.where(gains > 0, gains, 1.0)[:, None]
    squares = np.ones((len(N), count + 1, 1))
    faint = _FAINT * couplings.max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    for _ in range(_SWEEPS):
        outgoing, incoming = squares * (couplings @ (1 / squares)), (couplings.mT @ squares) / squares
        squares = squares * ((incoming + faint) / (outgoing + faint)).clip(1e-16, 1e16) ** 0.25
    x = np.log(squares[:, :, 0])
    return (x[:, :-1] - x[:, -1:]).clip(-_WIDEST / 2, _WIDEST / 2)
