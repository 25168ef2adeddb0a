"""When a Halpern iteration should move its anchor."""

_ENOUGH_DECAY, _SOME_DECAY, _LONGEST_LEG = 0.2, 0.8, 0.36


def restart_due(residual: float, first: float, last: float, share_of_run: float) -> bool:
    """Restart on enough decay since the leg's ``first`` residual, on some decay and a rise, or in time."""
    return (
        residual < (_SOME_DECAY if residual > last else _ENOUGH_DECAY) * first or share_of_run > _LONGEST_LEG
    )
