import control
import numpy as np
import pytest

import spatialregret as sr
from tests.support import changed, closed_loop, h2_squared, peak, taps


def disguised(design):
    """The exported controller in a random state basis."""
    K = design.controller.to_statespace()
    return control.similarity_transform(K, np.linalg.qr(np.random.default_rng(0).normal(size=K.A.shape))[0])


def test_a_python_control_controller_measures_the_same_as_its_design(five_bus, regret_design, h2_oracle):
    theirs = sr.evaluate(five_bus, disguised(regret_design), oracle=disguised(h2_oracle))
    loop = closed_loop(five_bus, regret_design)
    expected = {
        "h2_squared": h2_squared(loop),
        "hinf_squared": peak(loop),
        "l1": np.abs(taps(loop, 400)).sum(axis=(0, 2)).max(),
        "regret": peak(loop, closed_loop(five_bus, h2_oracle)),
        "spectral_radius": np.abs(np.linalg.eigvals(loop.A)).max(),
    }
    for name, value in expected.items():
        assert getattr(theirs, name) == pytest.approx(value, rel=1e-7)
        assert getattr(regret_design.evaluation, name) == pytest.approx(value, rel=1e-7)
    assert theirs.stable and theirs.obeys_graph


def test_the_worst_disturbance_attains_the_regret_in_time(five_bus, h2_oracle):
    h2 = sr.synthesize(five_bus, sr.H2())
    worst = sr.evaluate(five_bus, h2, oracle=h2_oracle).worst_regret
    w = np.pad(worst.disturbance(5000), ((0, 200), (0, 0)))
    ours, theirs = (
        np.sum(control.forced_response(closed_loop(five_bus, d), inputs=w.T).outputs ** 2)
        for d in (h2, h2_oracle)
    )
    assert ours - theirs == pytest.approx(worst.value, rel=2e-3)


def test_regret_can_be_negative():
    # The paper's Example 2: cancelling everything beats the zero oracle by that oracle's least gain.
    plant = sr.Plant(0.5, 2, 4, 1, [[1], [0]], D21=[[0], [1]])
    loop = sr.evaluate(plant, [[-0.5 / 4, -2 / 4]], oracle=[[0, 0]])
    assert loop.regret == pytest.approx(-((2 / 1.5) ** 2), rel=1e-7)
    assert loop.worst_regret.omega == pytest.approx(np.pi)


def test_an_oracle_obeys_only_its_own_graph(five_bus, h2_oracle):
    assert sr.evaluate(five_bus, disguised(h2_oracle), graph=h2_oracle.graph).obeys_graph
    loop = sr.evaluate(five_bus, disguised(h2_oracle))
    assert not loop.obeys_graph
    assert loop.graph_violation == "node 3 reacts to node 1 after 1 step, but the graph needs 2"


def test_a_late_tap_between_disconnected_nodes_is_caught():
    plant = sr.Plant(0.5 * np.eye(2), np.eye(2), np.eye(2), np.eye(2), x_sizes=[1, 1])
    K = control.ss(np.eye(9, k=-1), np.eye(9, 2), np.outer([0, 0.1], np.eye(9)[8]), 0, 1)
    K = control.ss(K.A, K.B * [1, 0], K.C, K.D, 1)
    assert "node 2 reacts to node 1 after 9 steps" in sr.evaluate(plant, K).graph_violation


def test_an_unstable_loop_is_reported_not_raised(five_bus, h2_oracle):
    loop = sr.evaluate(five_bus, np.zeros((5, 5)), oracle=h2_oracle)
    assert not loop.stable and loop.spectral_radius == pytest.approx(abs(0.9 + 0.956j), abs=1e-3)
    assert (loop.h2_squared, loop.regret, loop.worst_regret) == (np.inf, np.inf, None)


def test_a_hidden_unstable_mode_of_the_controller_counts():
    assert not sr.evaluate(sr.Plant(0.5, 1, 1, 1), control.ss(2, 0, 0, 0, 1)).stable


def test_a_design_on_another_plant_is_measured_on_that_plant(five_bus, regret_design):
    other = changed(five_bus, A=0.98 * five_bus.A)
    assert sr.evaluate(other, regret_design).h2_squared == pytest.approx(
        h2_squared(closed_loop(other, regret_design))
    )


@pytest.mark.parametrize(
    ("controller", "oracle", "message"),
    [
        (np.zeros((2, 1)), None, "controller is 2 x 1, but must be 1 x 1"),
        (control.ss(-1, 1, 1, 0), None, "continuous time.*discretize"),
        (control.ss(0, 1, 1, 0, 0.5), None, r"dt = 0\.5.*dt = 1"),
        (control.tf([1, 0], [1], 1), None, "causal"),
        ([[0.5]], None, "not well posed"),
        ("K.mat", None, "is a str"),
        ([[0]], [[0.4]], "oracle does not stabilize"),
    ],
)
def test_bad_controllers_are_refused(controller, oracle, message):
    with pytest.raises(sr.InputError, match=message):
        sr.evaluate(sr.Plant(0.5, 1, 1, 1, 1, D22=2), controller, oracle=oracle)


def test_a_strong_channel_does_not_hide_an_early_tap(five_bus):
    K = np.diag([-1e6, -0.1, -0.1, -0.1, -0.1])
    K[4, 2] = 1e-4
    assert "node 5 reacts to node 3" in sr.evaluate(five_bus, K).graph_violation


def test_a_transfer_matrix_with_integrators_is_realized_without_spare_copies():
    plant = sr.Plant(0.5 * np.eye(2), np.eye(2), np.eye(2), np.eye(2), x_sizes=[1, 1])
    gains = np.array([[-0.1, -0.02], [0.0, -0.1]])
    K = control.tf([[[gain] for gain in row] for row in gains], [[[1, -1]] * 2] * 2, 1)
    expected = closed_loop(plant, control.ss(np.eye(2), np.eye(2), gains, 0, 1))
    assert sr.evaluate(plant, K).h2_squared == pytest.approx(h2_squared(expected))


def test_the_transfer_matrix_off_the_unit_circle_is_python_controls(five_bus, h2_oracle):
    z, columns = 1.1 * np.exp(0.3j), np.eye(five_bus.count("w"))[:, :2]
    expected = five_bus.to_statespace().lft(h2_oracle.controller.to_statespace())(z) @ columns
    np.testing.assert_allclose(h2_oracle.evaluation.measurement.response_at(z, columns), expected, atol=1e-8)
