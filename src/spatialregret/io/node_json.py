"""Node controllers as JSON."""

import json
from typing import Any

from spatialregret._files import PathLike, write_text
from spatialregret.controller.controller import Controller
from spatialregret.controller.node import HOLD_STEPS, MATRICES, NodeController

FORMAT = 1


def write_nodes(controller: Controller, path: PathLike) -> None:
    """Write everything that is needed to run each node."""
    nodes = [_describe(node) for node in controller.split()]
    write_text(
        path,
        json.dumps({"format": FORMAT, "dt": controller.plant.dt, "hold_steps": HOLD_STEPS, "nodes": nodes})
        + "\n",
    )


def _describe(node: NodeController) -> dict[str, Any]:
    sizes = {"own_states": len(node.drift), "states": len(node.states), "history": len(node.history)}
    return {
        "label": node.label,
        "sizes": sizes | {"inputs": len(node.gain), "measurements": len(node.sense)},
        **{name: getattr(node, name).tolist() for name in (*MATRICES, "own_slots", "late_slots")},
        "inlets": [
            {
                "from": inlet.sender,
                "state_slots": inlet.state_slots.tolist(),
                "history_slots": inlet.history_slots.tolist(),
                "stand_ins": inlet.stand_ins.tolist(),
            }
            for inlet in node.inlets
        ],
        "outlets": [{"to": outlet.receiver, "picks": outlet.picks.tolist()} for outlet in node.outlets],
    }
