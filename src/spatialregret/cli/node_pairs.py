"""Two nodes in one flag, written ``FROM:TO``."""

from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label


def node_pair(graph: Graph, text: str, flag: str) -> tuple[Label, Label]:
    """The two nodes of ``FROM:TO``. A label may hold a colon itself."""
    splits = splits_of(text, flag)
    names = {str(node) for node in graph.nodes}
    known = [pair for pair in splits if names.issuperset(pair)]
    source, target = (known or splits)[0]
    return graph.label(source), graph.label(target)


def both_ways(graph: Graph, text: str) -> set[tuple[Label, Label]]:
    """The edges between the nodes of ``A:B``, for ``--cut``."""
    first, second = node_pair(graph, text, "--cut")
    edges = {(first, second), (second, first)} & set(graph.edges)
    if not edges:
        raise InputError(f"--cut {text}: the graph has no link between {first} and {second}.")
    return edges


def splits_of(text: str, flag: str) -> list[tuple[str, str]]:
    """Every way to split a text at a colon."""
    colons = [position for position, letter in enumerate(text) if letter == ":"]
    if not colons:
        raise InputError(f"{flag} {text} names no pair of nodes. Write FROM:TO, such as {flag} 4:7.")
    return [(text[:position], text[position + 1 :]) for position in colons]
