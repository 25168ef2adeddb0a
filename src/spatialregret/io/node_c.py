"""Node controllers as C99. Users' labels appear only inside fully escaped string literals."""

import itertools
import re
import textwrap
from collections.abc import Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._files import write_text
from spatialregret.controller.controller import Controller
from spatialregret.controller.node import HOLD_STEPS, MATRICES, NodeController
from spatialregret.errors import InputError


def write_c(controller: Controller, path: Path) -> None:
    """Write ``path`` and its header. Names in the code begin with the file's stem."""
    import jinja2

    header = path.with_suffix(".h")
    if re.search(r"""["'\\?\x00-\x1f]""", header.name):
        raise InputError(f"C cannot include a header named {header.name!r}. Choose a plainer file name.")
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    name = name if name[0].isalpha() else f"k{name}"

    nodes = controller.split()
    index = {node.label: position for position, node in enumerate(nodes)}
    sizes = {(node.label, receiver): size for node in nodes for receiver, size in node.sent.items()}
    starts = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
    edges = [
        [
            *((inlet.sender, node.label) for inlet in node.inlets),
            *((node.label, outlet.receiver) for outlet in node.outlets),
        ]
        for node in nodes
    ]
    context = {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        "dt": repr(controller.plant.dt),
        "hold_steps": HOLD_STEPS,
        "nodes": [_describe(node, index, sizes) for node in nodes],
        "mail": sum(sizes.values()),
        "places": [starts[edge] for own in edges for edge in own],
        "most_links": max(1, *(max(len(node.inlets), len(node.outlets)) for node in nodes)),
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters |= {"listed": _listed, "prefixed": lambda text, prefix: prefix + text}
    texts = {
        file: templates.get_template(f"controller{file.suffix.lower()}.jinja").render(context)
        for file in (header, path)
    }
    for file, text in texts.items():
        write_text(file, text)


def _describe(node: NodeController, index: dict[Any, int], sizes: dict[Any, int]) -> dict[str, Any]:
    slots = node.own_slots.tolist()
    for inlet in node.inlets:
        slots += [
            len(inlet.state_slots),
            len(inlet.history_slots),
            *inlet.state_slots.tolist(),
            *inlet.history_slots.tolist(),
        ]
    slots += node.late_slots.tolist()
    for outlet in node.outlets:
        slots += [len(outlet.picks), *outlet.picks.tolist()]
    counted: tuple[Sized, ...] = (
        node.drift,
        node.states,
        node.history,
        node.gain,
        node.sense,
        node.late_slots,
        node.inlets,
        node.outlets,
    )
    return {
        "index": index[node.label],
        "label": _string_literal(str(node.label)),
        "inputs": len(node.gain),
        "measurements": len(node.sense),
        "sizes": list(map(len, counted)),
        "memory": 1 + node.memory + len(node.drift),
        "numbers": np.concatenate([getattr(node, name).ravel() for name in MATRICES]).tolist(),
        "slots": slots,
        "inlets": [
            {"sender": index[inlet.sender], "size": sizes[inlet.sender, node.label]} for inlet in node.inlets
        ],
        "outlets": [{"receiver": index[receiver], "size": size} for receiver, size in node.sent.items()],
    }


def _listed(items: Sequence[object]) -> str:
    """An initializer list. C99 has no empty arrays."""
    return "\n    ".join(textwrap.wrap(", ".join(map(str, items)) or "0", 100, break_on_hyphens=False))


def _string_literal(text: str) -> str:
    escaped = (
        chr(byte) if chr(byte).isalnum() and byte < 128 else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return f'"{"".join(escaped)}"'
