"""The delays that users state for links: as a table of all pairs, or on the edges of a networkx graph."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.labels import Link, as_delay, link_between, samples_for

_TABLE_BYTES = 48  # for each pair of nodes, at the peak of checking their delays and finding shortest paths


def require_room_for_table(count: int) -> None:
    """Refuse to give each pair of so many nodes a delay of its own, if that would not fit in memory."""
    require_memory(
        float(_TABLE_BYTES) * count**2,
        f"A table of the delays between {count:,} nodes",
        "Links that are relayed and take one step each need none: leave out their delays, and `direct`.",
    )


def checked_delay_table(delays: Any) -> FloatArray:
    """A square table whose entries are whole numbers of steps, or infinite for never."""
    if sparse.issparse(delays):
        raise InputError("delays is sparse, where a missing entry could mean 0 or never. Give it in full.")
    if isinstance(delays, np.ndarray) and delays.ndim:
        require_room_for_table(len(delays))
    try:
        table = np.array(delays, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("delays must be a square matrix of numbers, with inf for never.") from None
    if table.ndim != 2 or len(table) != table.shape[1] or not table.size:
        raise InputError(f"delays has shape {table.shape}, but must be square, with a row for each node.")
    is_delay = (table >= 0) & (table == np.round(table))
    if not is_delay.all():
        i, j = np.argwhere(~is_delay)[0]
        as_delay(table[i, j], f"delays[{i}, {j}]")  # raises the error that any bad delay gets
    return table


def with_added_links(table: FloatArray, links: Iterable[tuple[int, int, float | None]]) -> FloatArray:
    """A table with more links ``(source, target, delay)``, whose ends are given by position.

    Of two links between the same nodes, the faster counts. A node's own delay is replaced.
    """
    table = table.copy()
    for source, target, delay in links:
        if source != target:
            table[target, source] = min(table[target, source], 1 if delay is None else delay)
        elif delay is not None:
            table[target, source] = delay
    return table


def networkx_links(graph: Any, dt: float | None) -> list[Link]:
    """The edges of a networkx graph, each with its ``delay`` or its ``latency_ms`` in samples."""
    links = []
    for source, target, data in graph.edges(data=True):
        if "delay" in data and "latency_ms" in data:
            raise InputError(f"The edge {source} -> {target} has a delay and a latency_ms. Keep one.")
        delay = data.get("delay")
        if "latency_ms" in data:
            delay = samples_for(data["latency_ms"], dt, f"The latency of {source} -> {target}")
        links.append(link_between(source, target, delay))
    return links
