"""Results go to stdout; notices and progress go to stderr."""

from __future__ import annotations

import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console

from spatialregret.errors import in_option_words

if TYPE_CHECKING:
    from spatialregret.synthesis.study import Study

_PIPE_WIDTH = 200  # so that a table sent to a file is never folded
_STOPS = {
    "time_limit": "reached the time limit",
    "interrupted": "was interrupted",
    "iteration_limit": "used up its iterations before reaching the tolerance",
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
    sys.stderr.write(f"{text}\n")  # in one piece, since another thread may write too


def show_notices() -> None:
    """Send the library's log and warnings to stderr, as plain sentences."""
    logger = logging.getLogger("spatialregret")
    logger.handlers = [_NOTICES]
    logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: notice(f"Warning: {message}")


@contextmanager
def filtering_notices(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Meanwhile, print only the log records that ``keep`` accepts."""
    _NOTICES.addFilter(keep)
    try:
        yield
    finally:
        _NOTICES.removeFilter(keep)


def escape_what_cannot_be_encoded() -> None:
    """Let stdout write a character that its encoding lacks as an escape, as stderr does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def early_stops(study: Study) -> list[str]:
    """A sentence for each design that did not run to its end."""
    return [
        f"The {name} design {_STOPS[design.status]}. The best controller so far was kept: "
        "it is stabilizing and obeys the graph."
        for name, design in study.designs.items()
        if design.status in _STOPS
    ]


class _NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notice(
            ("Warning: " if record.levelno >= logging.WARNING else "") + in_option_words(record.getMessage())
        )


_NOTICES = _NoticeHandler()
