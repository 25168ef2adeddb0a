"""Breaking ties toward the disturbances of some nodes."""

import json
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.model.paper import paper_buses
from tests.solvers.fixed_structure.plants import quadruple_tank
from tests.support import assert_safe, closed_loop, h2_squared


def energy_from(design, node):
    return h2_squared(closed_loop(design.plant, design)[:, design.plant.disturbances_at(node)])


@pytest.fixture(scope="module")
def chain():
    return paper_buses(sr.Graph.chain(4))


@pytest.mark.parametrize("name", ["hinf", "l1", "regret", "peak-regret", "exact"])
def test_a_focus_keeps_the_value_and_lowers_its_own_nodes_cost(chain, name):
    def oracle(objective):
        return sr.synthesize(chain, objective, graph=chain.graph.watching(4), order=5)

    objective = {
        "hinf": sr.Hinf,
        "l1": sr.L1,
        "regret": lambda: sr.Regret(oracle(sr.Hinf())),
        "peak-regret": lambda: sr.PeakRegret(oracle(sr.L1())),
        "exact": lambda: sr.PeakRegret(oracle(sr.L1()), exact=True, window=1),
    }[name]()
    plain, focused = (sr.synthesize(chain, objective, order=5, tol=0.01, focus=each) for each in ((), 1))
    assert focused.status == "optimal" and plain.lower_bound <= focused.value <= plain.value / 0.99
    assert energy_from(focused, 1) < energy_from(plain, 1)
    assert_safe(chain, focused)


@settings(max_examples=5)
@given(st.integers(1, 4), st.integers(1, 3))
def test_each_node_does_best_under_its_own_focus(chain, node, further):
    other = (node - 1 + further) % 4 + 1
    own, theirs = (sr.synthesize(chain, sr.Hinf(), order=4, tol=0.01, focus=each) for each in (node, other))
    assert energy_from(own, node) < energy_from(theirs, node)


def test_a_focus_on_every_node_is_none(chain):
    plain, whole = (sr.synthesize(chain, sr.Hinf(), order=4, focus=each) for each in ((), chain.nodes))
    assert whole.evaluation.h2_squared == pytest.approx(plain.evaluation.h2_squared, rel=1e-6)


def test_a_focus_keeps_stated_delays_and_a_cap():
    cars = sr.platoon(3)
    options = {"graph": sr.Graph.chain(3, delay=2), "order": 5, "tol": 0.01}
    plain = sr.synthesize(cars, sr.Hinf(), **options)
    caps = sr.Caps(actuator_gain=1.01 * plain.evaluation.actuator_gain)
    focused = sr.synthesize(cars, sr.Hinf(), focus=[3], caps=caps, **options)
    assert focused.status == "optimal" and focused.evaluation.actuator_gain <= caps.actuator_gain
    assert focused.evaluation.obeys_graph and energy_from(focused, 3) < energy_from(plain, 3)


@pytest.mark.parametrize(
    ("objective", "options", "cause"),
    [
        (sr.H2(), {}, "no ties"),
        (sr.Hinf(), {"focus": 9}, "9"),
        (sr.Hinf(), {"focus": 1.5}, "1.5"),
        (sr.Hinf(), {"caps": sr.Caps(h2_excess=0.1)}, "no cap"),
        (sr.Hinf(), {"method": "matrix-free"}, "`focus`"),
        (sr.Hinf(), {"method": "sparse"}, "`focus`"),
        (sr.Hinf(), {"structure": "static"}, "`focus`"),
        (sr.L1(), {"method": "admm"}, "`focus`"),
    ],
)
def test_a_focus_is_never_passed_over(chain, objective, options, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.synthesize(chain, objective, **{"focus": 1} | options)


def test_the_option_reaches_the_oracle_and_is_saved(cli):
    run = cli("design five.npz --watch 1 --oracle hinf --focus 1 --order 4 --out run")
    assert run.status == 0 and "focus on 1" in run.out
    designs = json.loads(Path("run/result.json").read_text())["designs"]
    assert {name: each["focus"] for name, each in designs.items()} == {"regret": [1], "h2": [], "oracle": [1]}
    assert sr.load_design("run").specification.focus == (1,)

    plant = sr.five_bus()
    oracle = sr.synthesize(plant, sr.Hinf(), graph=plant.graph.watching(1), order=4, focus=1)
    assert energy_from(sr.load_design("run", "oracle"), 1) == pytest.approx(energy_from(oracle, 1), rel=1e-3)
    assert cli("design run/problem.toml --out again").status == 0
    assert sr.load_design("again").value == pytest.approx(designs["regret"]["value"])


def test_the_option_says_where_it_does_not_apply(cli):
    refused = cli("design five.npz --objective h2 --focus 1 --out run")
    assert refused.status == 2 and "--focus" in refused.err
    run = cli("design five.npz --objective h2 --watch 1 --oracle hinf --focus 1 --order 2 --out run")
    assert run.status == 0 and sr.load_design("run", "oracle").specification.focus == (1,)


def test_the_option_goes_to_the_oracle_alone_under_a_fixed_structure(cli):
    run = cli("design five.npz --watch 1 --oracle hinf --focus 1 --structure static --tol 0.05 --out run")
    assert run.status == 0 and "only the oracle has it" in run.err
    assert sr.load_design("run", "oracle").specification.focus == (1,)
    refused = cli("design five.npz --watch 1 --oracle hinf --focus 1 --method matrix-free --out other")
    assert refused.status == 2 and "--focus" in refused.err and "only the oracle" not in refused.err


def test_a_focused_run_can_be_traded_off(cli):
    assert cli("design five.npz --objective hinf --focus 1 --order 2 --out run").status == 0
    run = cli("trade-off run --cap h2-excess --values 0.5 --to curve.csv")
    assert run.status == 0 and "does not go with a focus" in run.err


def test_a_tuple_can_be_one_node():
    rooms = sr.thermal(nx.grid_2d_graph(1, 2))
    assert sr.synthesize(rooms, sr.Hinf(), order=1, focus=(0, 1)).specification.focus == ((0, 1),)


def test_a_focus_says_where_it_may_have_failed(chain):
    assert not any("focus" in each for each in sr.synthesize(chain, sr.Hinf(), order=1, focus=1).warnings)
    short = sr.synthesize(chain, sr.Hinf(), order=4, focus=1, solver=sr.InteriorPoint(max_iterations=1))
    assert any("before its ties were broken" in each for each in short.warnings)
    # The tank's w holds both loads and then both noises, so an equal split gives node 2 the noise of node 1.
    tank = quadruple_tank()
    design = sr.synthesize(tank, sr.Hinf(), graph=tank.graph.centralized(), order=1, focus=2)
    assert any("takes in w3," in each for each in design.warnings)
