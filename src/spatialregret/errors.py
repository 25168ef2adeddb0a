"""The exceptions and warnings of the package. Each message names the cause and the remedy."""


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
    """No system level response of the chosen order and radius exists."""


class ClusterError(SpatialRegretError):
    """The cluster failed during a run."""


class OracleWarning(UserWarning):
    """The oracle is a poor benchmark: a controller on the graph beats it on every disturbance."""
