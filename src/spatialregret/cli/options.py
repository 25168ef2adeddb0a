"""Options that several commands share, and their conversion."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialregret.errors import InputError

if TYPE_CHECKING:
    from spatialregret.model.graph import Graph, Label
    from spatialregret.model.plant import Plant


class Scheme(StrEnum):
    SEMI_IMPLICIT = "semi-implicit"
    FORWARD = "forward"


Force = Annotated[bool, typer.Option("--force", help="Replace a run that is already in the folder.")]
Window = Annotated[
    int, typer.Option(min=0, help="Peak regret: how many steps its filter looks back and ahead.")
]
Inertia = Annotated[
    float | None, typer.Option(metavar="H", help="Grids: each bus's inertia in seconds. [default: 5]")
]
Damping = Annotated[
    float | None, typer.Option(metavar="D", help="Grids: each bus's damping per unit. [default: 2]")
]
Frequency = Annotated[
    float | None, typer.Option(metavar="HZ", help="Grids: the nominal frequency. [default: 60]")
]
Step = Annotated[
    float | None,
    typer.Option(
        "--dt", metavar="SECONDS", help="Grids: the sampling time. [default: from the fastest swing]"
    ),
]
EulerScheme = Annotated[Scheme | None, typer.Option(help="Grids: the Euler scheme. [default: semi-implicit]")]


def read_model(path: Path, **grid: Any) -> Plant:
    """Read a plant with the grid options that were given."""
    from spatialregret.io.plants import read_plant

    return read_plant(path, **{name: value for name, value in grid.items() if value is not None})


def node_named(graph: Graph, text: str) -> Label:
    """The node whose label prints as ``text``."""
    label = next((node for node in graph.nodes if str(node) == text.strip()), text)
    return graph.nodes[graph.index(int(label) if label is text and text.isdecimal() else label)]


def with_extra_links(graph: Graph, watch: list[str] | None, links: list[str] | None) -> Graph:
    """The graph that ``--watch`` and ``--link`` describe."""
    watched = graph.watching(*(node_named(graph, text) for text in watch or []))
    return watched.with_links(_link(graph, text) for text in links or [])


def _link(graph: Graph, text: str) -> tuple[Label, Label]:
    splits = [
        (text[:position], text[position + 1 :]) for position, letter in enumerate(text) if letter == ":"
    ]
    if not splits:
        raise InputError(f"--link {text} names no pair of nodes. Write FROM:TO, such as --link 4:7.")
    names = set(map(str, graph.nodes))  # a label may hold a colon itself
    source, target = next((pair for pair in splits if names.issuperset(pair)), splits[0])
    return node_named(graph, source), node_named(graph, target)
