import itertools
import json
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.synthesis import link_values
from tests.support import random_plant

ORDER = 4
PLANTS = [
    sr.five_bus(),
    sr.platoon(6),
    random_plant(1, nodes=7, radius=1.1),
    random_plant(4, nodes=8, radius=0.9),
]


def redesigned(plant, graph, radius=None):
    gains = sr.synthesize(plant, sr.H2(), order=0).controller
    return sr.synthesize(
        plant, sr.H2(), graph=graph, order=ORDER, radius=radius, gains=(gains.F, gains.L)
    ).value


def missing(graph):
    return [edge for edge in itertools.permutations(graph.nodes, 2) if edge not in graph.edges]


@pytest.mark.parametrize(("plant", "radius"), [*((plant, None) for plant in PLANTS), (PLANTS[0], 2)])
def test_the_rankings_equal_brute_force(plant, radius):
    ranked = sr.rank_links(plant, order=ORDER, radius=radius)
    assert sorted((link.source, link.target) for link in ranked) == missing(plant.graph)
    nodes = sr.rank_nodes(plant, order=ORDER, radius=radius)
    graphs = [plant.graph.with_links([(link.source, link.target)]) for link in ranked]
    for entries, candidates in (
        (ranked, graphs),
        (nodes, [plant.graph.watching(each.node) for each in nodes]),
    ):
        costs = [redesigned(plant, graph, radius) for graph in candidates]
        assert [entry.h2_squared for entry in entries] == pytest.approx(costs, rel=1e-6)
        assert costs == pytest.approx(sorted(costs), rel=1e-9)


def test_single_precision_is_enough_on_sixteen_buses():
    plant = sr.sixteen_bus()
    ranked, base = sr.rank_links(plant, order=12), sr.synthesize(plant, sr.H2(), order=12).controller
    for link in ranked[::40]:
        graph = plant.graph.with_links([(link.source, link.target)])
        design = sr.synthesize(plant, sr.H2(), graph=graph, order=12, gains=(base.F, base.L))
        assert link.h2_squared == pytest.approx(design.value, rel=1e-8)


def test_each_chosen_link_is_the_best_next_one(five_bus):
    graph = five_bus.graph
    for link in sr.choose_links(five_bus, 3, order=ORDER):
        best = min(redesigned(five_bus, graph.with_links([edge])) for edge in missing(graph))
        graph = graph.with_links([(link.source, link.target)])
        assert link.h2_squared == pytest.approx(best, rel=1e-6) == redesigned(five_bus, graph)
    assert len(graph.edges) == len(five_bus.graph.edges) + 3


def test_a_budget_is_kept(five_bus):
    costs = {(1, 3): 2.0, (2, 4): 9.0, (5, 3): 2.5, (4, 2): 3.0}
    chosen = [
        (link.source, link.target) for link in sr.choose_links(five_bus, budget=5, costs=costs, order=ORDER)
    ]
    assert len(chosen) == 2 and sum(costs[edge] for edge in chosen) <= 5


def test_large_networks_screen_to_first_order_and_confirm_the_best(five_bus, monkeypatch):
    exact = sr.rank_links(five_bus, top=2, order=ORDER)
    monkeypatch.setattr(link_values, "_EXACT_UNKNOWNS", 0)
    screened = sr.rank_links(five_bus, top=2, order=ORDER)
    assert [link.h2_squared for link in screened] == pytest.approx(
        [link.h2_squared for link in exact], rel=1e-6
    )
    assert not any(link.exact for link in sr.rank_links(five_bus, order=ORDER))


def test_the_command_and_watch_auto(cli, five_bus):
    best = sr.rank_nodes(five_bus, order=ORDER)[0]
    listed = json.loads(cli(f"links five.npz --nodes --json --order {ORDER}").out)
    assert listed[0] == {"node": best.node, "h2_squared": pytest.approx(best.h2_squared)}
    assert cli(f"design five.npz --watch auto --order {ORDER} --out run").status == 0
    assert sr.load_design("run", "oracle").graph == five_bus.graph.watching(best.node)

    Path("costs.csv").write_text("from,to,cost\n1,3,2\n2,4,9\n")
    chosen = json.loads(cli(f"links five.npz --budget 5 --costs costs.csv --json --order {ORDER}").out)
    assert [(link["from"], link["to"]) for link in chosen] == [(1, 3)]
    assert "saving" in cli(f"links five.npz --order {ORDER}").out
