"""Refuse work that would not fit in memory, before it starts."""

import psutil

from spatialregret._cgroups import cgroup_headroom
from spatialregret.errors import TooLargeError

_ALWAYS_FITS = 2**24  # bytes; below this, asking the system costs more than the work


def available_bytes() -> float:
    """Free memory, within any limit set on this process or its control groups."""
    process = psutil.Process()
    used = process.memory_info()
    room = [float(psutil.virtual_memory().available), *cgroup_headroom(used.rss)]
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - used.vms)
    return max(min(room), 0.0)


def fits(needed: float) -> bool:
    """Whether ``needed`` bytes can be had."""
    return needed <= _ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Raise `TooLargeError` unless ``needed`` bytes can be had for ``work``."""
    if not fits(needed):
        raise TooLargeError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available_bytes() / 1e9:,.1f} GB is free. {remedy}"
        )
