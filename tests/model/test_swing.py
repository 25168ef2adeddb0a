import numpy as np
import pytest

import spatialregret as sr
from tests.support import CASES

LINES = {(10, 20): 10.0, (20, 400): 5.0}
GRAPH = sr.Graph.from_edges(LINES)


@pytest.mark.parametrize("scheme", ["semi-implicit", "forward"])
def test_one_step_follows_the_swing_equation(scheme):
    plant = sr.swing(GRAPH, LINES, inertia={20: 8.0}, damping=[1, 2, 3], frequency=50, dt=0.01, scheme=scheme)
    angle, speed, u, load, noise = np.random.default_rng(0).normal(size=(5, 3))
    M, D = 2 * np.array([5, 8, 5]) / (100 * np.pi), np.array([1, 2, 3]) / (100 * np.pi)
    flows = 10 * (angle[0] - angle[1]), 5 * (angle[1] - angle[2])
    new_speed = speed + 0.01 * (-D * speed - [flows[0], flows[1] - flows[0], -flows[1]] + u + load) / M
    new_angle = angle + 0.01 * (speed if scheme == "forward" else new_speed)

    x, w = np.ravel([angle, speed], "F"), np.ravel([load, noise], "F")
    np.testing.assert_allclose(
        plant.A @ x + plant.B1 @ w + plant.B2 @ u, np.ravel([new_angle, new_speed], "F")
    )
    np.testing.assert_allclose(plant.C2 @ x + plant.D21 @ w, angle + 0.01 * noise)
    np.testing.assert_allclose(plant.C1 @ x + plant.D12 @ u, np.concatenate([x, u]))


def test_only_forward_euler_makes_a_stable_grid_unstable():
    radii = [
        np.abs(np.linalg.eigvals(sr.read_plant(CASES / "case14.m", scheme=scheme).A)).max()
        for scheme in ("semi-implicit", "forward")
    ]
    assert radii[0] == pytest.approx(1) and radii[1] > 1.3


def test_the_default_step_of_a_long_chain_matches_the_closed_form():
    largest = 3 * (2 + 2 * np.cos(np.pi / 600)) / (10 / (120 * np.pi))
    assert sr.swing(sr.Graph.chain(600), 3.0).dt == pytest.approx(largest**-0.5)


def test_the_papers_plants():
    poles = np.linalg.eigvals(sr.five_bus().A)
    largest = poles[np.abs(poles).argmax()]
    assert (largest.real, abs(largest.imag)) == pytest.approx((0.9, 0.956), abs=5e-4)
    assert (len(sr.sixteen_bus().nodes), len(sr.sixteen_bus().graph.edges)) == (16, 32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inertia": {20: 0}}, "inertia is 0 at node 20"),
        ({"inertia": {21: 1}}, "no node 21"),
        ({"damping": [1, 2]}, "2 entries for 3 nodes"),
        ({"damping": -1}, "cannot be negative"),
        ({"scheme": "backward"}, "'backward' is unknown"),
        ({"coupling": {(10, 20): 1.0}}, "no value for the line 20 - 400"),
        ({"coupling": np.ones((3, 3))}, "no such edge"),
        ({"coupling": 0.0}, "Give dt"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.swing(GRAPH, **options)


@pytest.mark.parametrize("coupling", [-50.0, -3.4, -3.3, -0.1])
def test_a_negative_coupling_is_named_exactly_when_it_makes_the_grid_unstable(caplog, coupling):
    lines = LINES | {(10, 400): coupling}  # in parallel with 10 and 5 in series, which is 3.33
    plant = sr.swing(sr.Graph.from_edges(lines), lines)
    unstable = np.abs(np.linalg.eigvals(plant.A)).max() > 1 + 1e-6
    assert unstable == (coupling < -10 / 3) == ("negative on the line 10 - 400" in caplog.text)


def test_a_harmless_negative_coupling_is_not_blamed_beside_a_harmful_one(caplog):
    lines = {(bus, bus + 1): 10.0 for bus in range(1, 9)} | {(1, 3): -1.0, (4, 6): -6.0, (7, 9): -4.0}
    plant = sr.swing(sr.Graph.from_edges(lines), lines)
    assert (np.linalg.eigvalsh(plant.grid.K.toarray()) < -1e-9).sum() == 1
    assert "negative on the line 4 - 6, which" in caplog.text
