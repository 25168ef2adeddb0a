"""Integral action, as a PI filter on chosen measurements that the design sees as part of the plant."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant


def measurement_channels(plant: Plant, chosen: Iterable[Any]) -> tuple[int, ...]:
    """The positions in y of these measurements: names such as ``"y_3_1"``, or nodes for all their own."""
    names, nodes = plant.signal_names("y"), owners(plant.y_sizes)
    channels: set[int] = set()
    for each in [chosen] if isinstance(chosen, str | int) else chosen:
        if isinstance(each, str) and each in names:
            channels.add(names.index(each))
        elif isinstance(each, str) and each.startswith("y_") and each not in plant.nodes:
            raise InputError(f"There is no measurement {each}. They are {', '.join(names[:8])}, and so on.")
        elif len(own := np.flatnonzero(nodes == plant.graph.index(each))):
            channels.update(own.tolist())
        else:
            raise InputError(
                f"Node {each} has no measurement to hold at zero. Choose another for `integral`."
            )
    return tuple(sorted(channels))


def with_integrators(plant: Plant, rates: FloatArray | None, weights: FloatArray | None = None) -> Plant:
    """The plant whose measurement is ``y + q``, with ``q+ = q + rates y``.

    Any controller that stabilizes it keeps q bounded, and so leaves no offset where a rate is not zero.
    The new states join their sensor's node. With ``weights``, z gains ``weights q``.
    """
    if rates is None:
        return plant
    old, chosen = plant.sparse, np.flatnonzero(rates)
    pick = sparse.eye_array(len(rates), format="csr")[chosen]
    feed, state_owners = pick * rates, np.concatenate([owners(plant.x_sizes), owners(plant.y_sizes)[chosen]])
    order = np.argsort(state_owners, kind="stable")
    costs = sparse.csr_array((0, len(chosen))) if weights is None else sparse.diags_array(weights[chosen])

    def joined(rows: list[list[Any]]) -> Any:
        return sparse.block_array(rows, format="csr")

    def padded(matrix: Any) -> Any:
        return joined([[matrix], [sparse.csr_array((costs.shape[0], matrix.shape[1]))]])

    return plant.replaced(
        A=joined([[old["A"], None], [feed @ old["C2"], sparse.eye_array(len(chosen))]])[order][:, order],
        B1=joined([[old["B1"]], [feed @ old["D21"]]])[order],
        B2=joined([[old["B2"]], [feed @ old["D22"]]])[order],
        C1=joined([[old["C1"], None], [None, costs]])[:, order],
        C2=joined([[old["C2"], pick.T]])[:, order],
        D11=padded(old["D11"]),
        D12=padded(old["D12"]),
        x_sizes=np.bincount(state_owners, minlength=len(plant.nodes)),
    )
