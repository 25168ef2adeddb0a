"""Advice that several solvers give when a design does not fit in memory."""

from spatialregret.model.plant import Plant


def shorter_delays(plant: Plant, longest: float) -> str:
    """What shortens the delays in steps, for this kind of plant."""
    cause = f"The longest delay is {longest:,.0f} steps, and each step of it takes memory"
    if plant.machines is not None:
        return f"{cause}, so lower `latency_ms`, the latency of the slowest links, or the sampling `rate`."
    slower = ", or sample with a longer `dt`" if plant.continuous is not None else ""
    return f"{cause}, so shorten the slowest links in `graph`{slower}."
