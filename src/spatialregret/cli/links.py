"""``spatialregret links``."""

from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli import options
from spatialregret.errors import InputError


def links(
    model: options.Model,
    top: Annotated[int, typer.Option(min=1, metavar="K", help="How many to list.")] = 10,
    nodes: Annotated[bool, typer.Option("--nodes", help="Rank the nodes to watch instead.")] = False,
    choose: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="Add up to K links, one after another.")
    ] = None,
    budget: Annotated[
        float | None, typer.Option(help="Add links while their total cost is within this.")
    ] = None,
    costs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The links on offer: columns from, to and cost.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    order: options.Order = None,
    radius: options.Radius = None,
    weight: options.Weight = None,
    state_weight: options.StateWeight = None,
    input_weight: options.InputWeight = None,
    buses: options.Buses = None,
    inertia: options.Inertia = None,
    damping: options.Damping = None,
    frequency: options.Frequency = None,
    dt: options.Step = None,
    scheme: options.EulerScheme = None,
) -> None:
    """Rank the missing links, or the nodes to watch, by how far they lower the optimal H2 cost."""
    given = dict(locals())
    from spatialregret.cli.console import show
    from spatialregret.io.models.grid_tables import read_link_costs
    from spatialregret.io.runs import to_json
    from spatialregret.report.tables import number, table
    from spatialregret.specification.specification import DEFAULT_ORDER
    from spatialregret.synthesis.links import LinkRanking

    greedy = choose is not None or budget is not None or costs is not None
    if nodes and greedy:
        raise InputError(
            "--nodes ranks nodes, and --choose, --budget and --costs choose links. Give one or the other."
        )
    problem = options.problem_from(given)
    if problem.options.integral:
        raise InputError("Links are ranked without integral action. Take `integral` out of the problem file.")
    plant = problem.plant()
    prices = None if costs is None else read_link_costs(costs, plant.nodes)
    lags = problem.options.order if isinstance(problem.options.order, int) else DEFAULT_ORDER
    ranking = LinkRanking.of(plant, lags, problem.options.radius)
    if nodes:
        entries = [({"node": entry.node}, entry.h2_squared, entry.exact) for entry in ranking.nodes()[:top]]
    else:
        ranked = ranking.choose(choose, budget, prices) if greedy else ranking.links(top)
        entries = [({"from": link.source, "to": link.target}, link.h2_squared, link.exact) for link in ranked]
    if as_json:
        print(
            to_json(
                [
                    names | {"h2_squared": cost} | ({} if exact else {"estimate": True})
                    for names, cost, exact in entries
                ]
            ),
            end="",
        )
    elif not entries:
        print("No further link lowers the cost.")
    else:
        rows = (
            [
                *map(str, names.values()),
                ("" if exact else "about ") + number(cost, 8),
                f"{100 * (1 - cost / (ranking.cost or 1.0)):.3g}%",
            ]
            for names, cost, exact in entries
        )
        heading = f"The optimal H2 squared is {number(ranking.cost, 8)} on the plant's graph."
        if prices:
            spent = sum(prices[names["from"], names["to"]] for names, *_ in entries)
            heading += f" These links cost {spent:g} in all."
        show(
            heading + " Each row adds to those above it." * greedy,
            table([*entries[0][0], "H2 squared", "saving"], rows),
        )
