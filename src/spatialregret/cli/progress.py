"""What a person reads on stderr while designs run."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from spatialregret.cli.console import filtering_notices, notice
from spatialregret.report.tables import figure_name, number, percent, title
from spatialregret.solvers import choice
from spatialregret.synthesis.design import Design, Progress
from spatialregret.synthesis.study import ORACLE

# A design counts as long after the first of these. The wait between its lines then doubles, up to the second.
_FIRST_WAIT, _LONGEST_WAIT = 10.0, 300.0
_TELLING_GAP = 0.9  # a wider one only says that there is no useful bound yet


class DesignProgress:
    """Follows one design: a bar on a terminal, occasional lines elsewhere, and its result at the end."""

    def __init__(self, label: str, tol: float) -> None:
        self._label, self._tol, self._started = label, tol, time.monotonic()
        self._latest: Progress | None = None
        self._method_notes: list[str] = []
        console = Console(stderr=True)
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(12),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[state]}", markup=False),
            console=console,
            transient=True,
            disable=not console.is_interactive,
        )
        self._task = self._bar.add_task(label, total=None, state="")

    def iterated(self, step: Progress) -> None:
        """Take in an iterate. The bar fills as the gap falls to the tolerance."""
        self._latest = step
        self._bar.update(self._task, state=f"so far {_estimate(step)}")
        if (gap := _gap(step)) is not None:
            filled = math.log(max(gap, self._tol)) / math.log(self._tol)
            self._bar.update(self._task, total=1.0, completed=min(filled, 0.99))  # a full bar stops its clock

    def finished(self, design: Design) -> None:
        """Print the measured result."""
        gap = "" if design.gap is None else f", gap {percent(design.gap)}"
        notice(
            f"{self._label}: {figure_name(design.objective.name)} {number(design.value, error=design.error)} "
            f"({design.status.replace('_', ' ')}{gap}, {_duration(design.seconds)})"
        )

    def remind(self) -> None:
        """Say why a design is long, once, and without a bar also where it stands."""
        while self._method_notes:
            notice(self._method_notes.pop(0))
        if self._bar.disable:
            step, elapsed = self._latest, _duration(time.monotonic() - self._started)
            state = "" if step is None else f" Not final: {figure_name(step.objective)} {_estimate(step)}"
            notice(f"{self._label} is still running after {elapsed}.{state}")

    @contextmanager
    def running(self) -> Iterator[DesignProgress]:
        """Keep the reader informed. A thread keeps the time, since one iteration can take minutes."""
        ended = threading.Event()
        clock = threading.Thread(target=self._remind_until, args=(ended,), daemon=True)
        with filtering_notices(self._unless_method_note), nullcontext() if self._bar.disable else self._bar:
            clock.start()
            try:
                yield self
            finally:
                ended.set()
                clock.join()

    def _remind_until(self, ended: threading.Event) -> None:
        wait = _FIRST_WAIT
        while not ended.wait(wait):
            self.remind()
            wait = min(2 * wait, _LONGEST_WAIT)

    def _unless_method_note(self, record: logging.LogRecord) -> bool:
        """The choice of solver and its estimate wait until the design proves long."""
        is_note = record.levelno == logging.INFO and record.name == choice.__name__
        if is_note:
            self._method_notes.append(record.getMessage())
        return not is_note


def following(label: str, position: int, count: int, tol: float) -> AbstractContextManager[DesignProgress]:
    """Follow the design at ``position``, from 1, among ``count``."""
    return DesignProgress(f"[{position}/{count}] {label}", tol).running()


def working(label: str) -> AbstractContextManager[DesignProgress]:
    """Show that some other work goes on, if it proves long."""
    return DesignProgress(label, 1.0).running()


def follow_study(name: str, position: int, count: int, tol: float) -> AbstractContextManager[DesignProgress]:
    """`following`, for a design of a study."""
    return following("oracle" if name == ORACLE else f"{title(name)} design", position, count, tol)


def _gap(step: Progress) -> float | None:
    if step.lower_bound is None:
        return None
    gap = max(step.value - step.lower_bound, 0.0) / (abs(step.value) or 1.0)
    return gap if gap < _TELLING_GAP else None


def _estimate(step: Progress) -> str:
    gap = _gap(step)
    return number(step.value) + ("" if gap is None else f", gap {percent(gap)}")


def _duration(seconds: float) -> str:
    if seconds >= 120:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
