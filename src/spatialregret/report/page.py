"""``report.html``: one file that works offline."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._files import write_text
from spatialregret.analysis.sparse_measurement import QUICK_PEAK_STATES
from spatialregret.report import maps, plots
from spatialregret.report.canvas import as_svg, new_axes, new_figure
from spatialregret.report.filters import filter_rows, scenario_rows
from spatialregret.report.grid_plots import plot_grid_map
from spatialregret.report.grids import Simulated, grid_section
from spatialregret.report.requirement_plots import draw_traces, has_bode, plot_bode, traces_of
from spatialregret.report.requirements import price_sentence, requirement_rows
from spatialregret.report.robustness import loops_of, loss_rows, margin_rows, robustness_notes
from spatialregret.report.search_plots import plot_convergence
from spatialregret.report.step_plots import plot_set_points
from spatialregret.report.summary import (
    baseline_of,
    controller_class,
    distance_to_best,
    estimates_note,
    little_to_win,
    two_sentences,
)
from spatialregret.report.tables import l1_cell, number, percent, study_rows, title
from spatialregret.report.uncertainty import plot_mu, study_uncertainty
from spatialregret.report.unreliable_links import study_message_rows
from spatialregret.specification.robust_objectives import RobustObjective
from spatialregret.specification.specification import stated_delay
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.references import References, Suggestions
from spatialregret.synthesis.study import ORACLE, Study

_PICKABLE = 150  # nodes; beyond this, only those that matter most
_PICKABLE_OF_MANY = 20  # above QUICK_PEAK_STATES, where each costs solves of its own
_PICKABLE_IF_SPARSE = 6


def write_page(study: Study, references: References, path: Path, shown: Simulated | None = None) -> None:
    """Present a study. For a grid, ``shown`` may hold nonlinear runs that were made already."""
    import jinja2

    content = _content(study, references) | {"grid": grid_section(study, shown)}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True
    )
    write_text(path, templates.get_template("report.html.jinja").render(content))


def node_rows(study: Study) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of the table behind the node maps."""
    energies, nodes = maps.node_energies(study), study.result.plant.nodes
    labels = (node if isinstance(node, int) else str(node) for node in nodes)
    return ["node", *energies], [
        [label, *row]
        for label, row in zip(labels, np.transpose(list(energies.values())).tolist(), strict=True)
    ]


def _content(study: Study, references: References) -> dict[str, Any]:
    plant, baseline, limit = study.result.plant, baseline_of(study), references.centralized
    header, rows = study_rows(study)
    if limit is not None:
        loop = limit.evaluation
        figures = [number(loop.h2_squared), number(loop.hinf_squared), l1_cell(study, loop), number(None)]
        cells = [*figures, number(None), percent(limit.gap), limit.status]
        rows.append(["centralized limit (H2)", *[number(None)] * (len(header) - len(cells) - 1), *cells])

    by_node = all(design.plant.w_sizes for design in study.designs.values())
    energies = (
        maps.node_energies(study)
        if by_node
        else {name: loop.energies for name, loop in study.evaluations.items()}
    )
    has_maps = by_node and not plant.machines and all(np.isfinite(each).all() for each in energies.values())
    energies = {name: np.nan_to_num(each, posinf=1.0) for name, each in energies.items()}
    ours = next(iter(energies.values()))
    # The page opens on the node that the oracle, or else the result, helps most; or on the worst one.
    merit = (
        ours if baseline is None else -maps.relative_change(energies.get(ORACLE, ours), energies[baseline])
    )
    most = _PICKABLE if plant.count("x") <= QUICK_PEAK_STATES else _PICKABLE_OF_MANY
    most = _PICKABLE_IF_SPARSE if plant.stays_sparse else most
    ranked = [int(index) for index in np.argsort(-merit, kind="stable") if ours[index] > 0][:most] or [0]
    shown = sorted(ranked)
    labels = [f"node {plant.nodes[index]}" if by_node else f"disturbance {index + 1}" for index in shown]
    groups = [plant.disturbances_at(plant.nodes[index]) if by_node else [index] for index in shown]

    node_maps = []
    for name in (
        [name for name in energies if name != baseline and (baseline or name != ORACLE)] if has_maps else []
    ):
        names = [name, baseline] if baseline else [name]
        node_maps.append(
            maps.draw_node_map(
                plant.graph, [energies[each] for each in names], list(map(title, names)), new_axes(4.6)
            )
        )
    suggestions = references.suggestions
    has_regret = any(loop.regret is not None for name, loop in study.evaluations.items() if name != ORACLE)
    figures_by_name = {
        "network": plot_grid_map(study, new_axes(5.2))
        if plant.machines
        else maps.plot_network(study, new_axes(5.2), **_links_to_draw(suggestions)),
        "gain": plots.gain_picker(study, groups, baseline),
        "regret": plots.plot_regret(study, new_axes()) if has_regret else None,
        "response": plots.plot_response(study, plant.nodes[ranked[0]] if by_node else None, new_axes())
        if plant.count("x") and not all(each.controller.preview for each in study.designs.values())
        else None,
        "bode": plot_bode(study.result, list(new_figure(4.6).subplots(2, sharex=True)))
        if has_bode(study.result)
        else None,
        "steps": plot_set_points(study.result),
        "mu": plot_mu(study.designs, ax=new_axes()) if _has_errors(study) else None,
        "convergence": plot_convergence(study, new_axes()),
    }
    return {
        "sentences": two_sentences(study, limit),
        "little": little_to_win(study),
        "facts": _facts(study),
        "distance": distance_to_best(study.result),
        "estimates": estimates_note(study),
        "warnings": [
            f"The {title(name)} design: {text}"
            for name, each in study.designs.items()
            for text in (each.cautions if each is study.result else each.warnings)
        ],
        "margins": margin_rows(loops := loops_of(study)),
        "losses": loss_rows(loops),
        "margin_notes": robustness_notes(loops),
        "uncertainty": study_uncertainty(study),
        "messages": study_message_rows(study),
        "price": price_sentence(study.result),
        "requirement_plots": _requirement_plots(study.result),
        "header": header,
        "requirements": requirement_rows(study.result),
        "scenarios": scenario_rows(study),
        "filters": filter_rows(study.result),
        "measured": "closed loop" if plant.count("x") else "closed loop, at the sampled frequencies",
        "rows": rows,
        "svg": {name: ax and as_svg(ax, name) for name, ax in figures_by_name.items()},
        "node_maps": [as_svg(ax, f"map{index}") for index, ax in enumerate(node_maps)],
        "baseline": baseline and title(baseline),
        "choices": labels,
        "chosen": shown.index(ranked[0]),
        "impulse": labels[shown.index(ranked[0])] if by_node else "disturbance 1",
        "oracle": _oracle_in_words(study),
        "link_order": suggestions and suggestions.order,
        "links": suggestions and suggestions.links,
    }


def _has_errors(study: Study) -> bool:
    objective = study.result.objective
    if not isinstance(objective, RobustObjective):
        return False
    return bool(objective.uncertain_loop(study.result.evaluation).uncertain.names)


def _requirement_plots(design: Design) -> list[str]:
    drawn = [
        draw_traces(requirement, traces, new_axes(3.0))
        for requirement in design.specification.requirements
        if (traces := traces_of(design, requirement))
    ]
    return [as_svg(ax, f"requirement{index}") for index, ax in enumerate(drawn)]


def _links_to_draw(suggestions: Suggestions | None) -> Mapping[str, Any]:
    if suggestions is None:
        return {}
    return {
        "links": [(link.source, link.target) for link, _ in suggestions.links],
        "worth": {node: 100 * saving for node, saving in suggestions.savings.items()},
    }


def _facts(study: Study) -> str:
    plant = study.result.plant
    size = f"{len(plant.nodes):,} nodes" + (f", {plant.count('x'):,} states" if plant.count("x") else "")
    if plant.dt and study.result.graph.link_delays is not None:
        size += f", a longest delay of {stated_delay(plant, study.result.graph)}"
    return f"{size}, {plant.time_base}; {controller_class(study.result)}"


def _oracle_in_words(study: Study) -> str:
    oracle = study.oracle
    if not isinstance(oracle, Design):
        return (
            "This study has no oracle."
            if oracle is None
            else "The oracle is a benchmark without a graph of its own."
        )
    ahead = f" It sees {oracle.controller.preview} steps ahead." if oracle.controller.preview else ""
    if oracle.graph.instant:
        return f"The oracle is centralized: it hears every node at once.{ahead}"
    if len(oracle.graph) > 1 and oracle.graph.delays.min() == oracle.graph.delays.max():
        return (
            "The oracle is centralized: it hears every node with a delay of "
            f"{oracle.graph.delays.max():.0f}.{ahead}"
        )
    count = len(oracle.graph.edges_beyond(maps.network_of(study.result)))
    return f"The oracle has {count} extra link{'s' * (count != 1)}.{ahead}"
