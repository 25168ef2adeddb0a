"""Results go to stdout; notices and progress go to stderr."""

from __future__ import annotations

import logging
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import progress as bars
from rich.console import Console

if TYPE_CHECKING:
    from spatialregret.synthesis.design import Progress
    from spatialregret.synthesis.study import Study

_LOG_INTERVAL = 2.0  # seconds between progress lines when stderr is not a terminal
_TELLING_GAP = 0.9  # a wider one only says that there is no useful bound yet
_PIPE_WIDTH = 200  # so that a table sent to a file is never folded
_STOPS = {
    "time_limit": "reached the time limit",
    "interrupted": "was interrupted",
    "stalled": "stalled before reaching the tolerance",
}


def show(*parts: Any) -> None:
    """Print text and tables to stdout, with a blank line after each."""
    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH
    )
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str) and not console.is_terminal)
        console.print()


def notice(text: str) -> None:
    """Print a line to stderr."""
    print(text, file=sys.stderr)


def show_notices() -> None:
    """Send the library's log and warnings to stderr, as plain sentences."""
    logger = logging.getLogger("spatialregret")
    logger.handlers = [_NoticeHandler()]
    logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: notice(f"Warning: {message}")


def early_stops(study: Study) -> list[str]:
    """A sentence for each design that did not run to its end."""
    return [
        f"The {name} design {_STOPS[design.status]}. The best controller so far was kept: "
        "it is stabilizing and obeys the graph."
        for name, design in study.designs.items()
        if design.status in _STOPS
    ]


@contextmanager
def gap_bars(tol: float) -> Iterator[Callable[[str, Progress], None]]:
    """A bar for each design that fills as its gap falls to ``tol``; plain lines when stderr is a file."""
    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description:<12}"),
        bars.BarColumn(24),
        bars.TextColumn("{task.fields[state]}"),
    )
    tasks: dict[str, bars.TaskID] = {}
    logged: dict[str, float] = {}

    def update(name: str, step: Progress) -> None:
        gap = math.inf
        if step.lower_bound is not None:
            gap = max(step.value - step.lower_bound, 0.0) / (abs(step.value) or 1.0)
        state = (
            f"value {step.value:.6g}"
            + (f", gap {gap:.3%}" if gap < _TELLING_GAP else "")
            + f", {step.seconds:.1f} s"
        )
        if console.is_terminal:
            if name not in tasks:
                tasks[name] = display.add_task(
                    name, total=None if step.lower_bound is None else 1.0, state=""
                )
            display.update(
                tasks[name], completed=math.log(min(max(gap, tol), 1.0)) / math.log(tol), state=state
            )
        elif step.seconds - logged.get(name, -math.inf) >= _LOG_INTERVAL:
            logged[name] = step.seconds
            notice(f"{name}: {state}")

    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        yield update


class _NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notice(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())
