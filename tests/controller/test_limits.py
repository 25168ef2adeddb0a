"""Limits and their anti-windup, against loops that are written out by hand."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.controller.actuators import Law
from spatialregret.controller.limited_loop import LimitedLoop
from spatialregret.controller.limits import Bounds
from tests.field import controller_of, pi_controller, pid_controller
from tests.lossy import static
from tests.support import seeds

INF = np.inf


def test_an_input_counts_before_its_node_and_that_before_every_other():
    plant = sr.Plant(
        0.5 * np.eye(2), np.eye(2), np.eye(2)[:, [0, 0, 1]], np.eye(2), nodes=["a", 7], u_sizes=[2, 1]
    )
    limits = sr.Limits([-1, None, 0.5], {"u_a_2": 3, "a": 2, "*": 9}, rate=4, rate_down={"7": INF})
    for each in (limits, pickle.loads(pickle.dumps(limits))):
        bounds = Bounds.of(each, plant)
        assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([-1, -INF, 0.5], [2, 3, 9])
        assert (bounds.rate_up.tolist(), bounds.rate_down.tolist()) == ([4, 4, 4], [4, 4, INF])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"limit": sr.Limits(lower=np.nan)}, "lower limit must be a number"),
        (lambda: {"limit": sr.Limits(upper="1")}, "upper limit must be a number"),
        (lambda: {"limit": sr.Limits(rate_down=[1, -1, 1])}, "positive number of units per second, not -1"),
        (lambda: {"limit": sr.Limits(upper=[1, 2])}, "lists 2 values, but the plant has 3 inputs"),
        (lambda: {"limit": sr.Limits(rate={"u_9": 1})}, "'u_9', which is neither an input nor a node"),
        (lambda: {"limit": sr.Limits(lower={2: 1}, upper=0)}, "No value of u_2 lies between"),
        (lambda: {"limit": (-1, 2)}, "give a Limits"),
        (lambda: {"manual": INF}, "infinite input"),
        (lambda: {"manual": 1, "manual_steps": 9}, "manual for 9 steps, but the run has 5"),
        (lambda: {"manual": 1, "fade": -1}, "`fade` must be a time"),
        (lambda: {"fade": 1}, "Give its inputs in `manual`"),
    ],
)
def test_bad_limits_and_takeovers_are_refused(options, message):
    controller = controller_of("observers")
    with pytest.raises(sr.InputError, match=message):
        sr.simulate(controller, np.zeros((5, controller.plant.count("w"))), **options())


def limited(demand, last, dt):
    return min(max(min(max(demand, last - 0.8 * dt), last + 0.5 * dt), -0.6), 0.33)


LIMITS = sr.Limits(lower=-0.6, upper=0.33, rate=0.5, rate_down=0.8)
LOADS = np.repeat([2.0, -2.0, 0.1], 40)


def test_a_pi_is_the_textbooks_with_back_calculation():
    kp, ki, dt = -1.5, -2.0, 0.1
    x = integral = u = 0.0
    expected = []
    for load in LOADS:
        demand = kp * x + integral
        u = limited(demand, u, dt)
        integral += ki * dt * x + (u - demand)
        x = 0.9 * x + 0.1 * (u + load)
        expected.append(u)
    run = sr.simulate(pi_controller(kp, ki), LOADS[:, None], limit=LIMITS)
    np.testing.assert_allclose(run.u[:, 0], expected, atol=1e-12)
    assert (run.u.min(), run.u.max()) == (-0.6, 0.33)
    assert np.array_equal(run.saturated, np.isin(run.u, [-0.6, 0.33]))
    assert set(np.diff(run.u[:, 0])[run.rate_limited[1:, 0]].round(9)) == {-0.08, 0.05}


def test_any_tracking_gain_feeds_back_what_the_limits_cut_off():
    controller = pid_controller()
    (A, B, C, D), H = controller.blocks
    x, u, states, expected = 0.0, 0.0, np.zeros(2), []
    for load in LOADS:
        demand = (C @ states + D[0] * x).item()
        u = limited(demand, u, 0.1)
        states = A @ states + B[:, 0] * x + H[:, 0] * (u - demand)
        x = 0.9 * x + 0.1 * (u + load)
        expected.append(u)
    run = sr.simulate(controller, LOADS[:, None], limit=LIMITS)
    np.testing.assert_allclose(run.u[:, 0], expected, atol=1e-12)


def test_an_observer_follows_the_input_that_was_applied():
    plant = sr.Plant(0.95, 1, 1, 1)
    node = sr.Controller(plant, plant.graph, [[-0.9]], [[-0.1]], [np.zeros((1, 1))]).split()[0]
    node.set_limits(sr.Limits(lower=0.2, upper=1, rate=0.1))
    node.take_over([1.0], fade=0)
    x, met = 0.0, sr.Flags(0)
    for _ in range(15):
        x = 0.95 * x + node.step([x], {})[0][0]
        met |= node.status
        assert node.states[0] == pytest.approx(x)
    assert met == sr.Flags.MANUAL | sr.Flags.RATE_LIMITED | sr.Flags.SATURATED
    assert node.limit == 1 and node.flags == 0


def test_an_integral_frees_an_input_that_starts_at_a_limit():
    """At rest the demand is under the lower limit, and only the integral can lift it."""
    plant = sr.Plant(0.5, [[0.5, 0]], 0.5, [[1], [0]], 1, D12=[[0], [0.1]], D21=[[0, 1]])
    design = sr.synthesize(plant, sr.H2(), order=1, integral=[1])
    run = sr.simulate(design, np.tile([-1.0, 0], (200, 1)), limit=sr.Limits(lower=0.9))
    assert run.saturated[:3].all() and run.u[-1, 0] == pytest.approx(1, abs=1e-3)


@given(seeds, st.integers(1, 5), st.sampled_from([0.5, 0.95, 3.0]))
def test_the_inputs_agree_with_their_feedthrough_within_the_limits(seed, count, norm):
    random = np.random.default_rng(seed)
    gain = random.normal(size=(count, count))
    gain *= norm / np.linalg.norm(gain, 2)
    demand, base = random.normal(size=(2, count))
    share, lower = random.choice([0, 0.4, 1, 1], count), random.normal(size=count)
    upper = lower + random.random(count)
    u = LimitedLoop(gain).solve(demand, [Law(base, share, lower, upper)])
    np.testing.assert_allclose(u, np.clip(base + share * (demand + gain @ u), lower, upper), atol=1e-8)


def test_so_they_do_in_a_large_sparse_loop():
    gain, demand = 0.4 * (np.eye(300, k=1) - np.eye(300, k=-1)), np.random.default_rng(0).normal(size=300)
    ones = np.ones(300)
    u = LimitedLoop(gain).solve(demand, [Law(0 * ones, ones, -ones, 0.5 * ones)])
    np.testing.assert_allclose(u, np.clip(demand + gain @ u, -1, 0.5), atol=1e-9)


@pytest.mark.parametrize("is_convex", [False, True])
def test_an_algebraic_loop_of_huge_gain_does_not_amplify_the_nodes_rounding(is_convex):
    plant, through = sr.Plant(0.5, [[1, 0]], 1, [[1], [0]], 1, D12=[[0], [1]], D21=[[0, 1]]), 3e14
    controller = sr.synthesize(plant, sr.H2(), order=1).controller if is_convex else static(plant, [[-0.3]])
    w = np.random.default_rng(0).normal(size=(20, 2))
    run = sr.simulate(controller, w, plant=plant.replaced(D22=through))
    # So large a gain holds the measurement at zero.
    np.testing.assert_allclose(through * run.u[:, 0], -(run.x[:, 0] + w[:, 1]), atol=1e-9)


def test_an_algebraic_loop_without_a_solution_is_refused():
    law = Law(*np.array([[0.0], [1], [0], [INF]]))
    with pytest.raises(sr.InputError, match="not well posed within these limits"):
        LimitedLoop(np.array([[2.0]])).solve(np.ones(1), [law])
