import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.controller.node import HOLD_STEPS
from spatialregret.model.gain_masks import gain_masks
from tests.support import channel_hops, closed_loop, local_cost_plant, random_controller, run_nodes, seeds


def one_piece(plant, design, w):
    return control.forced_response(closed_loop(plant, design), inputs=w.T, squeeze=False).outputs.T


@settings(max_examples=60)
@given(seeds, st.sampled_from([0, 1, 2]))
def test_message_passing_equals_the_one_piece_loop(seed, pair):
    controller = random_controller(seed, pair)
    plant, w = controller.plant, np.random.default_rng(seed).normal(size=(14, controller.plant.count("w")))
    expected = one_piece(plant, controller.to_statespace(), w)
    np.testing.assert_allclose(sr.simulate(controller, w).z, expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("seed", [3, 11])
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "auto") for name in ("h2", "hinf", "regret", "exact", "oracle", "centralized")),
        *(
            (name, method)
            for name in ("l1", "peak-regret")
            for method in ("interior-point", "matrix-free", "admm")
        ),
        ("h2", "admm"),
    ],
)
def test_every_objective_and_method_splits(seed, name, method):
    plant, options = local_cost_plant(seed), {"order": 4, "tol": 0.05}
    graph = plant.graph.centralized() if name == "centralized" else plant.graph.watching(*plant.nodes)
    design = oracle = sr.synthesize(plant, sr.H2(), graph=graph, **options)
    objectives = {"h2": sr.H2(), "hinf": sr.Hinf(), "l1": sr.L1(), "regret": sr.Regret(oracle)}
    objectives |= {"peak-regret": sr.PeakRegret(oracle), "exact": sr.PeakRegret(oracle, exact=True, window=1)}
    if name in objectives:
        design = sr.synthesize(plant, objectives[name], method=method, **options)
    w = sr.disturbance(plant, "noise", 60, seed=seed)
    run = sr.simulate(design, w)
    np.testing.assert_allclose(run.z, one_piece(plant, design, w), atol=1e-9)
    assert not run.diverged and run.lost == 0


@given(seeds, st.sampled_from([0, 1, 2]))
def test_no_input_moves_before_a_message_can_arrive(seed, pair):
    controller, random = random_controller(seed, pair), np.random.default_rng(seed)
    y = random.normal(size=(12, controller.plant.count("y")))
    channel, changed = random.integers(y.shape[1]), y.copy()
    changed[3, channel] += 1
    moved = run_nodes(controller.split(), y) != run_nodes(controller.split(), changed)
    delays = channel_hops(controller.plant, controller.graph)[:, channel]
    assert not (moved & (np.arange(12)[:, None] < 3 + delays)).any()


def test_the_tests_reach_late_corrections_and_relays():
    nodes = [node for seed in range(20) for node in random_controller(seed, 1).split()]
    assert any(node.late.size for node in nodes)
    assert any(
        (outlet.picks >= len(node.drift) + len(node.sense)).any() for node in nodes for outlet in node.outlets
    )
    assert gain_masks(sr.five_bus(), sr.five_bus().graph)[1][1].nnz > 10


def test_messages_travel_on_edges_and_a_radius_shrinks_them(five_bus, regret_design, h2_oracle):
    for design in (regret_design, h2_oracle):
        used = {(node.label, receiver) for node in design.controller.split() for receiver in node.sent}
        assert set(five_bus.graph.edges) <= used <= set(design.graph.edges)
    # Bus 2 sends on its angle, its own innovation and those of the buses behind it. It keeps each innovation
    # from its arrival to lag 20, four states and its newest innovation.
    second = regret_design.controller.split()[1]
    assert second.sent == {1: 1 + 4, 3: 1 + 2} and second.memory == (20 + 20 + 20 + 19 + 18) + 4 + 1
    near = sr.synthesize(five_bus, sr.H2(), radius=1).controller.split()[1]
    assert near.sent == {1: 2, 3: 2} and near.operations < second.operations


def test_a_silent_neighbour_is_held_and_then_taken_to_move_with_the_node(regret_design):
    node = regret_design.controller.split()[0]
    node.step([0.0], {2: np.full(5, 7.0)})
    for step in range(HOLD_STEPS + 1):
        own = node.states[0]
        node.step([0.0], {})
        assert node.states[2] == (7 if step < HOLD_STEPS else own)
        assert not node.history[node.inlets[0].history_slots].any()
    with pytest.raises(sr.InputError, match="Node 1 has 1 measurements, but got 2"):
        node.step([0, 0], {})


def test_python_control_joins_plant_and_controller_by_their_signal_names(five_bus, regret_design):
    P, K = five_bus.to_statespace(), regret_design.controller.to_statespace()
    assert K.input_labels[0] == "y_1" and K.output_labels[-1] == "u_5"
    loop = control.interconnect([P, K], inputs=P.input_labels[:5], outputs=P.output_labels[:15])
    assert control.norm(loop, 2, method="scipy") ** 2 == pytest.approx(
        regret_design.evaluation.h2_squared, rel=1e-8
    )
