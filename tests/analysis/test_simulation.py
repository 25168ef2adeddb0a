import control
import numpy as np
import pytest

import spatialregret as sr
from tests.support import CASES, closed_loop, h2_squared, response


@pytest.fixture(scope="module")
def grid_design():
    return sr.synthesize(sr.read_plant(CASES / "case9.m"), sr.H2(), order=8)


def test_the_kinds_of_disturbance(grid_design):
    plant = grid_design.plant
    assert np.argwhere(sr.disturbance(plant, "impulse", 3, at=[2, 9])).tolist() == [[0, 2], [0, 16]]
    np.testing.assert_array_equal(sr.disturbance(plant, "step", 3), np.tile([1, 0], (3, 9)))
    sines = sr.disturbance(plant, "sines", 9, at=[1], omega=[0.1, 2])
    np.testing.assert_allclose(sines[:, 0], np.cos(0.1 * np.arange(9)) + np.cos(2 * np.arange(9)))
    first, again, other = (sr.disturbance(plant, "noise", 4000, at=[3], seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    np.testing.assert_allclose(first.std(axis=0), np.isin(range(18), [4, 5]), atol=0.05)


def test_the_worst_peak_disturbance_attains_the_l1_norm(regret_design):
    run = sr.simulate(regret_design, regret_design.evaluation.worst_peak(150))
    assert np.abs(run.z[-1]).max() == pytest.approx(regret_design.evaluation.l1, rel=1e-7)


def test_lost_messages_are_seeded_and_cost_something(grid_design):
    w = sr.disturbance(grid_design.plant, "noise", 300)
    nominal, first, again, other = (
        sr.simulate(grid_design, w, loss=loss, seed=seed)
        for loss, seed in [(0, 0), (0.2, 1), (0.2, 1), (0.2, 2)]
    )
    assert np.array_equal(first.z, again.z) and not np.array_equal(first.z, other.z)
    assert first.lost == pytest.approx(0.2 * 18 * 300, rel=0.1) and not first.diverged
    assert np.sum(first.z**2) > np.sum(nominal.z**2)


def test_a_cut_changes_nothing_before_its_step(regret_design):
    w = sr.disturbance(regret_design.plant, "noise", 30)
    whole, cut = sr.simulate(regret_design, w), sr.simulate(regret_design, w, cuts={(2, 3): 10})
    changed = np.argwhere(whole.u != cut.u)
    assert changed[0].tolist() == [11, 2] and cut.lost == 20


def test_a_grid_rides_through_a_cut_link(grid_design):
    w = sr.disturbance(grid_design.plant, "noise", 150)
    nominal = np.sum(sr.simulate(grid_design, w).z ** 2)
    for a, b in [(1, 4), (4, 5), (8, 9)]:
        run = sr.simulate(grid_design, w, cuts={(a, b): 5, (b, a): 5})
        assert not run.diverged and nominal < np.sum(run.z**2) < 1.2 * nominal


@pytest.mark.slow
def test_a_slow_recovery_from_saturation_is_not_divergence():
    design = sr.synthesize(sr.swing(sr.Graph.chain(4), {(1, 2): 10, (2, 3): 5, (3, 4): 4}), sr.H2(), order=2)
    w = sr.disturbance(design.plant, "step", 200, at=[1])
    assert not sr.simulate(design, w, limit=0.01).diverged
    assert np.abs(sr.simulate(design, np.pad(w, ((0, 20_000), (0, 0))), limit=0.01).x[-1]).max() < 1e-9


def test_without_messages_or_authority_an_unstable_plant_diverges(regret_design):
    w = sr.disturbance(regret_design.plant, "impulse", 20, at=[1])
    assert sr.simulate(regret_design, w, loss=1).diverged
    weak, strong = (sr.simulate(regret_design, w, limit=limit) for limit in (0.05, 100))
    assert weak.diverged and np.abs(weak.u).max() == 0.05 and not strong.diverged
    long = sr.simulate(regret_design, np.pad(w, ((0, 5000), (0, 0))), limit=0.05)
    assert long.diverged and len(long.z) < 5000 and np.isfinite(long.z).all()


def test_a_saturated_observer_does_not_wind_up():
    # With no disturbance left, the estimate reaches the state although the input is still clipped.
    plant = sr.Plant(0.99, 1, 1, [[1], [0]], 1, D12=[[0], [0.1]])
    design = sr.synthesize(plant, sr.H2(), order=2)
    run = sr.simulate(design, 10 * sr.disturbance(plant, "impulse", 40), limit=0.5)
    assert np.all(run.u[2:10] == -0.5) and run.x.min() > -1e-6 and abs(run.x[-1, 0]) < 1e-6


def test_stiffer_lines_and_a_line_out_match_grids_built_that_way():
    lines = {(1, 2): 10.0, (2, 3): 5.0, (1, 3): 2.0}
    graph = sr.Graph.from_edges(lines)
    varied = sr.vary_grid(sr.swing(graph, lines, dt=0.02), stiffness=1.1, lines_out=[(3, 1)])
    np.testing.assert_allclose(varied.A, sr.swing(graph, {(1, 2): 11, (2, 3): 5.5, (1, 3): 0}, dt=0.02).A)


@pytest.mark.parametrize("scheme", ["semi-implicit", "forward"])
def test_the_exact_hold_matches_python_control(scheme):
    continuous = sr.swing(sr.Graph.chain(3), 0.001, dt=1, scheme="forward")
    expected = control.ss(continuous.A - np.eye(6), continuous.B2, np.eye(6), 0).sample(0.3)
    held = sr.vary_grid(sr.swing(sr.Graph.chain(3), 0.001, dt=0.3, scheme=scheme), exact_hold=True)
    for ours, theirs in ((held.A, expected.A), (held.B2, expected.B), (held.B1[:, ::2], expected.B)):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "diverges"),
    [
        ({"stiffness": 1.1}, False),
        ({"exact_hold": True}, False),
        ({"lines_out": [(4, 5)]}, True),
        ({"stiffness": 5}, True),
    ],
)
def test_another_plant_is_simulated_and_evaluated(grid_design, change, diverges):
    plant = sr.vary_grid(grid_design.plant, **change)
    w, loop = sr.disturbance(grid_design.plant, "noise", 25), closed_loop(plant, grid_design)
    run, figures = sr.simulate(grid_design, w, plant=plant), sr.evaluate(plant, grid_design)
    np.testing.assert_allclose(
        run.z, control.forced_response(loop, inputs=w.T).outputs.T, rtol=1e-9, atol=1e-9
    )
    unstable = np.abs(np.linalg.eigvals(loop.A)).max() > 1
    assert run.diverged == unstable == diverges and figures.obeys_graph
    assert figures.h2_squared == pytest.approx(np.inf if unstable else h2_squared(loop))


def test_the_disk_margin_of_one_loop_matches_python_control():
    plant = sr.Plant(1.2, [[1, 0]], 1, [[1], [0]], 1, D12=[[0], [1]], D21=[[0, 1]], D22=0.2)
    design = sr.synthesize(plant, sr.H2(), order=2)
    L = -design.controller.to_statespace() * control.ss(1.2, 1, 1, 0.2, 1)
    expected = 1 / np.abs(1 / (1 + response(L, np.linspace(0, np.pi, 20001))) - 0.5).max()
    assert design.evaluation.disk_margin.alpha == pytest.approx(expected, rel=1e-6)


def test_the_disk_margin_holds_for_independent_actuator_errors(five_bus, regret_design):
    margin, random = regret_design.evaluation.disk_margin, np.random.default_rng(0)
    assert sr.evaluate(five_bus, regret_design.controller.to_statespace()).disk_margin.alpha == pytest.approx(
        margin.alpha
    )
    for _ in range(8):
        gains = margin.gain ** (0.999 * random.choice([-1, 1], 5))
        assert sr.evaluate(five_bus.replaced(B2=five_bus.B2 * gains), regret_design).stable


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": 5}, "from 0 to 1"),
        ({"cuts": {(1, 5): 0}}, "no edge 1 -> 5"),
        ({"limit": -1}, "limit must be a positive"),
        ({"plant": sr.Plant(0.5, 1, 1, 1)}, "controller is 5 x 5"),
        ({"disturbance": np.zeros((9, 4))}, "9 x 4, but must be 9 x 5"),
    ],
)
def test_bad_scenarios_are_refused(regret_design, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.simulate(regret_design, **{"disturbance": np.zeros((3, 5))} | options)
