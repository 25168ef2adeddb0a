"""The exceptions and warnings of the package. Each message names the cause and the remedy."""

import difflib
from collections.abc import Sequence


def suggestion(word: str, choices: Sequence[str], always: bool = True) -> str:
    """A sentence, with a space before it, that names the closest choice; or else, if ``always``, all."""
    if close := difflib.get_close_matches(word, choices, 1):
        return f" Did you mean {close[0]}?"
    return f" Choose from {', '.join(choices)}." if always else ""


class SpatialRegretError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(SpatialRegretError, ValueError):
    """An argument or a file cannot be used as given."""


class StructureError(InputError):
    """A matrix or a graph lacks the network structure that the method needs."""


class TooLargeError(InputError):
    """The work would not fit in memory."""


class StabilizationError(SpatialRegretError):
    """No stabilizing controller was found on the graph."""


class InfeasibleError(SpatialRegretError):
    """No controller of the chosen order and radius keeps the caps, or has a system level response."""


class ClusterError(SpatialRegretError):
    """The cluster failed during a run."""


class OracleWarning(UserWarning):
    """The oracle is a poor benchmark: a controller on the graph beats it on every disturbance."""
