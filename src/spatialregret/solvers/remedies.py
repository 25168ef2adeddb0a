"""Advice that several solvers give when a design does not fit in memory."""

from spatialregret.model.plant import Plant
from spatialregret.specification.specification import Specification

SPARSER_ORACLE = "Give the oracle a sparser `graph`."


def shorter_delays(plant: Plant, longest: float) -> str:
    """What shortens the delays in steps, for this kind of plant."""
    cause = f"The longest delay is {longest:,.0f} steps, and each step of it takes memory"
    if plant.machines is not None:
        return f"{cause}, so lower `latency_ms`, the latency of the slowest links, or the sampling `rate`."
    slower = ", or sample with a longer `dt`" if plant.continuous is not None else ""
    return f"{cause}, so shorten the slowest links in `graph`{slower}."


def more_local(specification: Specification) -> str:
    """For the solvers at scale: whichever of the radius and the order can still be lowered."""
    if specification.graph.instant:
        return SPARSER_ORACLE
    radius, changes = specification.radius, []
    if radius is None or radius > 1:
        changes.append("a small `radius`" if radius is None else "a smaller `radius`")
    if specification.order > 1:
        changes.append("a lower `order`")
    return f"Give {' or '.join(changes)}." if changes else "Use a smaller model."
