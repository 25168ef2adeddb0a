"""Plots on the network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label
from spatialregret.model.partition import owners
from spatialregret.report.canvas import axes_for, legend
from spatialregret.report.tables import title
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import Study, as_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialregret.report.designs import Designs

_LABELLED_NODES = 150
_RELAXED_NODES = 400  # up to this many, the layout is improved by Kamada-Kawai
_PIVOTS = 40
_MOST_ARROWS = 400


def plot_network(
    designs: Designs | Study,
    ax: Axes | None = None,
    *,
    links: Sequence[Edge] = (),
    worth: Mapping[Label, float] | None = None,
) -> Axes:
    """Draw the design's links, with the oracle's extra links.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. The oracle is the design named ``"oracle"``, or else the first design's own.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.
    links : sequence of (source, target)
        Links to draw as suggestions, best first.
    worth : mapping from node to float, optional
        Colours the nodes: for every one, the H2 cost saved by watching it, in per cent.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant, or a link names an unknown node.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import H2, five_bus, synthesize
    >>> design = synthesize(five_bus(), H2(), order=1)
    >>> ax = plot_network(design, Figure().subplots(), links=[(2, 4)])
    >>> ax.get_legend_handles_labels()[1]
    ['the links most worth building']
    """
    study, ax = as_study(designs), axes_for(ax)
    graph, oracle = network_of(study.result), study.oracle
    colours = None if worth is None else np.array([worth[node] for node in graph.nodes])
    dots = (
        _draw(graph, ax, c=colours, cmap="YlGn", vmin=0, vmax=1.5 * colours.max() or 1.0)
        if colours is not None
        else _draw(graph, ax, c="white")
    )
    if worth is not None:
        ax.figure.colorbar(dots, ax=ax, shrink=0.7, label="H2 cost saved by watching the node (%)")
    if isinstance(oracle, Design) and not oracle.graph.instant:
        draw_arrows(
            graph,
            oracle.graph.edges_beyond(graph),
            ax,
            "the oracle's extra links",
            color="#D55E00",
            alpha=0.55,
            rad=0.15,
        )
    draw_arrows(graph, links, ax, "the links most worth building", color="#0072B2", linewidth=2.0, rad=-0.25)
    if ax.get_legend_handles_labels()[0]:
        legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=2)
    return ax


def network_of(design: Design) -> Graph:
    """The links to draw: the design's own, unless it is centralized."""
    return design.plant.graph if design.graph.instant else design.graph


def node_energies(study: Study) -> dict[str, FloatArray]:
    """For each design, the output energy that each node's disturbances cause."""
    energies = {}
    for name, loop in study.evaluations.items():
        plant = study.designs[name].plant
        if plant.w_sizes is None:
            raise InputError("This plant does not say which node each disturbance hits. Give `w_sizes`.")
        energies[name] = np.bincount(owners(plant.w_sizes), loop.energies, len(plant.nodes))
    return energies


def relative_change(energies: FloatArray, baseline: FloatArray) -> FloatArray:
    """In per cent; zero where a node has no disturbance."""
    return 100 * np.divide(energies - baseline, baseline, out=np.zeros_like(baseline), where=baseline > 0)


def plot_node_map(design: Design, baseline: Design | None = None, ax: Axes | None = None) -> Axes:
    """Colour each node by the output energy that its disturbances cause.

    Parameters
    ----------
    design : Design
    baseline : Design, optional
        Show the change from this design, in per cent: blue where ``design`` is better, red where worse.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the two are not designs for one plant, or that has no ``w_sizes``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import H2, five_bus, synthesize
    >>> plant = five_bus()
    >>> oracle = synthesize(plant, H2(), graph=plant.graph.watching(1), order=1)
    >>> ax = plot_node_map(synthesize(plant, H2(), order=1), oracle, Figure().subplots())
    >>> ax.figure.axes[-1].get_ylabel()  # the colour bar
    'change in output energy (%)'
    """
    energies = node_energies(as_study({"design": design} | ({"baseline": baseline} if baseline else {})))
    names = [title(each.objective.name) for each in (design, baseline) if each]
    return draw_node_map(design.plant.graph, list(energies.values()), names, axes_for(ax))


def draw_node_map(graph: Graph, energies: Sequence[FloatArray], names: Sequence[str], ax: Axes) -> Axes:
    """`plot_node_map` from the energies and names of a design and, if there is one, its baseline."""
    if len(energies) == 1:
        dots, label = (
            _draw(graph, ax, c=energies[0], cmap="Oranges", vmin=0, vmax=1.3 * energies[0].max()),
            "output energy",
        )
    else:
        change = relative_change(*energies)
        span = 1.3 * np.abs(change).max() or 1.0
        dots, label = (
            _draw(graph, ax, c=change, cmap="coolwarm", vmin=-span, vmax=span),
            "change in output energy (%)",
        )
    ax.figure.colorbar(dots, ax=ax, shrink=0.8, label=label)
    ax.set_title(" against ".join(names), parse_math=False)
    return ax


def _draw(graph: Graph, ax: Axes, **colours: Any) -> Any:
    from matplotlib.collections import LineCollection

    places, count = layout(graph), len(graph)
    targets, sources = graph.sparse_adjacency.nonzero()
    ax.add_collection(
        LineCollection(
            list(np.stack([places[sources], places[targets]], axis=1)), colors="0.6", linewidths=0.8, zorder=1
        )
    )
    edges = set(graph.edges)
    draw_arrows(
        graph, [edge for edge in graph.edges if edge[::-1] not in edges], ax, None, color="0.4", rad=0.0
    )
    dots = ax.scatter(
        places[:, 0], places[:, 1], s=_dot_size(graph), edgecolors="0.3", linewidths=0.6, zorder=3, **colours
    )
    for node, place in zip(graph.nodes, places, strict=True) if count <= _LABELLED_NODES else ():
        ax.text(
            place[0],
            place[1],
            str(node),
            ha="center",
            va="center",
            fontsize=8 if count <= 40 else 5,
            zorder=4,
            parse_math=False,
        )
    ax.margins(0.08)
    ax.autoscale_view()  # Matplotlib 3.10 would lay the labels out before it scales hidden axes
    ax.set_axis_off()
    return dots


def _dot_size(graph: Graph) -> float:
    return float(np.clip(13_000 / len(graph), 6, 330))


def draw_arrows(
    graph: Graph,
    edges: Sequence[Edge],
    ax: Axes,
    label: str | None,
    rad: float,
    places: FloatArray | None = None,
    **look: Any,
) -> None:
    """Draw edges, by default between the places of the graph's own layout."""
    from matplotlib.patches import FancyArrowPatch

    places, gap = layout(graph) if places is None else places, _dot_size(graph) ** 0.5 / 2
    if len(edges) > 30:
        look |= {"linewidth": 0.4, "alpha": 0.3}
    for source, target in edges[:_MOST_ARROWS]:
        ends = (tuple(places[graph.index(node)]) for node in (source, target))
        shape = {
            "arrowstyle": "-|>",
            "mutation_scale": 9,
            "connectionstyle": f"arc3,rad={rad}",
            "shrinkA": gap,
            "shrinkB": gap,
        }
        ax.add_artist(FancyArrowPatch(*ends, zorder=2, **shape | look))
    if edges and label:
        ax.plot([], [], label=label, color=look["color"])


@lru_cache(maxsize=4)
def layout(graph: Graph) -> FloatArray:
    """Places that keep graph distances: classical scaling from a few pivots, relaxed on small graphs."""
    import networkx

    count, random = len(graph), np.random.default_rng(0)
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    pivots = np.arange(count) if count <= _RELAXED_NODES else random.choice(count, _PIVOTS, replace=False)
    distances = csgraph.shortest_path(
        graph.sparse_adjacency.copy(), directed=False, unweighted=True, indices=pivots
    )
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1  # islands lie side by side
    squares = distances.T**2 - np.mean(distances.T**2, axis=0)
    vectors, strengths, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = vectors[:, :2] * np.sqrt(strengths[:2])
    if strengths[1] < 1e-9 * strengths[0]:  # a chain: bend it, so that its extra links can be seen
        places[:, 1] = -((places[:, 0] / np.ptp(places[:, 0])) ** 2)
    elif count <= _RELAXED_NODES:
        start = dict(enumerate(places + 0.01 * np.ptp(places) * random.normal(size=places.shape)))
        lengths = {node: dict(enumerate(row)) for node, row in enumerate(distances)}
        places = np.array(
            list(networkx.kamada_kawai_layout(networkx.empty_graph(count), lengths, start).values())
        )
    return places
