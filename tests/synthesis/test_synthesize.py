import os
import pickle
import signal

import networkx as nx
import numpy as np
import pytest

import spatialregret as sr
from spatialregret import _memory
from tests.support import CASES, assert_safe, channel_hops, closed_loop, peak


def test_ties_are_broken_toward_low_h2_cost():
    # Node 1 sets the H-infinity norm, and nothing can change it. The others are then free to be H2-optimal.
    A, B1, B2 = np.diag([0.5, 0.9, 0.8]), np.diag([3.0, 1.0, 2.0]), np.eye(3)[:, 1:]
    plant = sr.Plant(A, B1, B2, np.eye(5, 3), D12=np.eye(5, 2, k=-3), x_sizes=[1, 1, 1], u_sizes=[0, 1, 1])
    hinf, h2 = sr.synthesize(plant, sr.Hinf()), sr.synthesize(plant, sr.H2())
    assert hinf.value == pytest.approx(36, rel=1e-3)
    assert hinf.evaluation.h2_squared == pytest.approx(h2.value, rel=1e-3)


def test_a_wider_tolerance_buys_a_lower_h2_cost(five_bus, regret_design, h2_oracle):
    loose = sr.synthesize(five_bus, sr.Regret(h2_oracle), tol=1e-2)
    assert loose.gap <= 1e-2
    assert loose.evaluation.h2_squared < regret_design.evaluation.h2_squared - 3


def test_a_radius_zeroes_far_taps_and_costs_something(five_bus):
    near, full = (sr.synthesize(five_bus, sr.Hinf(), radius=radius) for radius in (1, None))
    far = channel_hops(five_bus, five_bus.graph) > 1
    assert not near.controller.Q[:, far].any() and full.controller.Q[:, far].any()
    assert near.lower_bound >= full.lower_bound - 1e-3 * full.value


def test_progress_shows_the_gap_closing(five_bus, h2_oracle):
    steps = []
    design = sr.synthesize(five_bus, sr.Regret(h2_oracle), progress=steps.append)
    gaps = [step.value - step.lower_bound for step in steps]
    assert gaps[0] > 20 and gaps[-1] < 1e-3 * design.value
    assert tuple(steps) == design.history


def test_a_design_can_be_sent_to_another_process(regret_design):
    assert pickle.loads(pickle.dumps(regret_design)).value == regret_design.value


def test_a_time_limit_keeps_a_safe_controller(five_bus):
    design = sr.synthesize(five_bus, sr.Hinf(), time_limit=1e-9)
    assert design.status == "time_limit"
    assert design.lower_bound < 1020 < design.value == pytest.approx(peak(closed_loop(five_bus, design)))
    assert_safe(five_bus, design)


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("interrupt", [press_ctrl_c, raise_interrupt])
def test_ctrl_c_keeps_the_best_controller_so_far(five_bus, interrupt):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        design = sr.synthesize(five_bus, sr.Hinf(), progress=lambda step: step.iteration == 3 and interrupt())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert design.status == "interrupted" and len(design.history) == 4
    assert 900 < design.lower_bound < 1020 < design.value < 1100
    assert_safe(five_bus, design)


def test_example_2_a_naive_oracle_is_flagged():
    plant = sr.Plant(0.5, 2, 4, 1, [[1], [0]], D21=[[0], [1]])
    with pytest.warns(sr.OracleWarning, match="not well posed"):
        design = sr.synthesize(plant, sr.Regret(np.zeros((1, 2))))
    assert design.status == "optimal" and design.value == pytest.approx(-((2 / 1.5) ** 2), rel=1e-3)


def test_an_oracle_of_lower_order_is_flagged_with_the_remedy():
    # z(t + 1) = w(t) + w(t - 1) + u(t) and y = w: cancelling both terms takes two taps.
    plant = sr.Plant([[0, 0], [1, 0]], [[1], [1]], [[0], [1]], [[0, 1]], [[0, 0]], D21=1)
    oracle = sr.synthesize(plant, sr.H2(), order=0, gains=([[0, 0]], [[0], [0]]))
    with pytest.warns(sr.OracleWarning, match="order of at least 5, not 0"):
        sr.synthesize(plant, sr.Regret(oracle), order=5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("objective", [sr.H2(), sr.Hinf()])
def test_theorem_1_an_oracle_with_no_extra_link_leaves_no_regret(five_bus, objective):
    oracle = sr.synthesize(five_bus, objective, order=6)
    design = sr.synthesize(five_bus, sr.Regret(oracle))
    assert design.settings.order == 6 and design.status == "optimal"
    assert -1e-3 * oracle.value <= design.value <= 1e-6


def test_a_graph_may_come_from_networkx_in_another_node_order(five_bus, h2_oracle):
    graph = nx.DiGraph(reversed(h2_oracle.graph.edges))
    assert list(graph) != list(five_bus.nodes)
    assert sr.synthesize(five_bus, sr.H2(), graph=graph).value == pytest.approx(h2_oracle.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"graph": sr.Graph.chain(5, directed=True), "method": "interior-point"},
            "lacks the plant's edge 2 -> 1.*add the edge",
        ),
        ({"graph": sr.Graph.chain(6)}, "different nodes.*node 6"),
        ({"order": -1}, "order must be a whole number"),
        ({"order": 2.5}, "order must be a whole number"),
        ({"radius": -1}, "radius must be a whole number"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"tol": float("nan")}, "tol must be a positive number"),
        ({"tol": 5}, "below 1"),
        ({"time_limit": -3}, "time limit must be a positive number"),
        ({"method": "mosek"}, "'mosek' is unknown"),
        ({"objective": sr.H2}, "Pass an instance"),
        ({"order": 10**9}, "GB of memory.*--order 20"),
    ],
)
def test_bad_arguments_are_refused(five_bus, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.synthesize(five_bus, **{"objective": sr.Hinf()} | options)


def test_a_design_too_large_for_memory_is_refused_with_options_that_fit(monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 1e8)
    with pytest.raises(sr.TooLargeError, match=r"hinf design for 39 nodes.*0\.1 GB is free.*--radius"):
        sr.synthesize(sr.read_plant(CASES / "case39.m"), sr.Hinf())


@pytest.mark.parametrize("objective", [sr.H2(), sr.L1()])
def test_a_huge_grid_is_refused_before_anything_dense_is_built(objective, monkeypatch):
    monkeypatch.setattr("spatialregret._memory.available_bytes", lambda: 4e9)
    plant = sr.swing(sr.Graph.chain(100_000), dt=0.01)
    with pytest.raises(sr.TooLargeError, match="100,000 nodes"):
        sr.synthesize(plant, objective)
