"""Adaptive restarts of Halpern's iteration ``z[k+1] = ((k + 1) T(z[k]) + z[0]) / (k + 2)``.

The point ``z[0]`` is the anchor (Halpern, 1967). A restart moves it to the current point, and an epoch is
the run between two restarts. The three criteria are those of PDLP (Applegate et al., 2021).
"""

# Heuristics, with the same values as in cuPDLP.jl (Lu and Yang, 2023).
_SUFFICIENT_DECAY, _NECESSARY_DECAY, _ARTIFICIAL_RESTART = 0.2, 0.8, 0.36


def restart_due(residual: float, first: float, last: float, epoch_fraction: float) -> bool:
    """Restart on sufficient decay, on necessary decay followed by a rise, or after a long epoch.

    ``first`` is the epoch's first fixed-point residual, and ``last`` the one before ``residual``.
    ``epoch_fraction`` is the epoch's length over that of the whole run.
    """
    return (
        residual < (_NECESSARY_DECAY if residual > last else _SUFFICIENT_DECAY) * first
        or epoch_fraction > _ARTIFICIAL_RESTART
    )
