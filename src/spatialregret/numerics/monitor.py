"""What every solver shares: when to stop, how to report progress, and what to return."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from spatialregret._arrays import FloatArray

Status = Literal["optimal", "converged", "stalled", "iteration_limit", "time_limit", "interrupted"]


@dataclass(frozen=True)
class Tolerance:
    """A gap is small enough at ``relative * max(|value|, floor)``."""

    relative: float
    floor: float = 0.0

    def allowed(self, value: float) -> float:
        """The largest acceptable gap at ``value``."""
        return self.relative * max(abs(value), self.floor)


@dataclass(frozen=True)
class TapSolution:
    """A solver's free taps, a bound under every point's objective, why it stopped, and who finished."""

    q: FloatArray
    lower_bound: float | None
    status: Status
    handed_over_to: str | None = None
    moments: FloatArray | None = None  # the autocovariances (lags, w, w) of the bound's worst disturbances
    remark: str | None = None  # on what is not proven, for the design's warnings


def _now() -> float:
    return time.monotonic()


@dataclass
class Budget:
    """The time that one or more solves may take, and whether the user has asked them to stop."""

    seconds: float | None = None
    interrupted: bool = False
    started: float = field(default_factory=_now)
    whole: Budget | None = None

    @property
    def left(self) -> float:
        """The seconds that remain; infinite without a limit."""
        own = math.inf if self.seconds is None else self.seconds - (_now() - self.started)
        return min(own, self.whole.left) if self.whole else own

    @property
    def outermost(self) -> Budget:
        """The budget that this is a share of, or else itself. An interruption is noted there."""
        return self.whole.outermost if self.whole else self

    def spent(self) -> Status | None:
        """The reason to stop now, if there is one."""
        if self.outermost.interrupted:
            return "interrupted"
        return "time_limit" if self.left <= 0 else None

    def share(self, share: float) -> Budget:
        """A budget for this share of the time that is left, which also ends with this one."""
        return Budget(None if self.seconds is None else share * self.left, whole=self)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let a first Ctrl-C end the solve at its next iteration. A second one raises as usual."""

        def note(*_: Any) -> None:
            if self.outermost.interrupted:
                raise KeyboardInterrupt
            self.outermost.interrupted = True

        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass(frozen=True)
class Monitor:
    """A solver's link to its caller. ``report`` takes the best value and the bound so far."""

    budget: Budget = field(default_factory=Budget)
    report: Callable[[float, float | None], None] | None = None

    def step(self, value: float, bound: float | None) -> Status | None:
        """Report an iteration, and return the reason to stop, if there is one."""
        if self.report is not None:
            try:
                self.report(value, bound)
            except KeyboardInterrupt:
                if self.budget.outermost.interrupted:
                    raise
                self.budget.outermost.interrupted = True
        return self.budget.spent()
