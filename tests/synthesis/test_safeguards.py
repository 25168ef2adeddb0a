"""Each controller is checked by a second route, and no optimum is bought with enormous taps."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest

import spatialregret as sr
from spatialregret.model.system import System
from tests.support import CASES, assert_safe, closed_loop, h2_squared


def masses(count, noise=0.0):
    """Masses and springs under state feedback: the sampled plant, and its exact hold."""
    springs, n = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count), 2 * count
    A = np.kron(np.eye(count), [[0, 1], [0, 0]]) + np.kron(springs, [[0, 0], [1, 0]])
    B, noises = np.kron(np.eye(count), [[0], [1]]), noise * np.eye(n, n * (noise > 0))
    D = np.zeros((2 * n + count, 2 * count + noises.shape[1]))
    D[n:-n, -count:], D[-n:, count:-count] = 10**0.5 * np.eye(count), noises
    system = control.ss(A, np.hstack([B, 0 * noises, B]), np.vstack([np.eye(n + count, n), np.eye(n)]), D)
    sampled = sr.discretize(system, 0.1, x_sizes=[2] * count)
    plant = sr.Plant.from_statespace(sampled, inputs=count, measurements=n, x_sizes=[2] * count)
    return plant, system.sample(0.1)


def radius_on(held, design):
    K = design.controller.to_statespace()
    return np.abs(held.lft(K, nu=K.noutputs, ny=K.ninputs).poles()).max()


def test_noiseless_masses_are_stable_on_the_exact_hold():
    plant, held = masses(8)
    design = sr.synthesize(plant, sr.H2())
    assert design.status == "optimal" and not design.warnings
    assert radius_on(held, design) < 1 and np.abs(design.controller.Q).max() < 20
    assert design.value <= sr.evaluate(plant, sr.synthesize(masses(8, 0.01)[0], sr.H2())).h2_squared


@pytest.mark.parametrize("objective", [sr.H2(), sr.Hinf()], ids=repr)
def test_a_faint_echo_is_not_worth_enormous_taps(objective):
    # The second sensor is the first one again, but for a trace of a disturbance that hardly matters.
    B1, D21 = [[1, 0, 0]], [[0, 1, 0], [0, 1, 1e-5]]
    plant = sr.Plant(
        0.5, B1, 1, [[1], [0]], [[1], [1]], [[0, 0, 0], [0, 0, 0.01]], [[0], [1]], D21, x_sizes=[1]
    )
    design = sr.synthesize(plant, objective, order=3, gains=([[-0.2]], [[-0.2, 0]]))
    assert design.status == "optimal" and np.abs(design.controller.Q).max() < 10


def test_large_taps_that_matter_are_kept_with_a_warning():
    D21 = [[0, 1, 0], [0, 1, 5e-4]]
    plant = sr.Plant(
        0.5, [[1, 0, 0]], 1, [[1], [0]], [[1], [1]], [[0, 0, 0], [0, 0, 3]], [[0], [1]], D21, x_sizes=[1]
    )
    design = sr.synthesize(plant, sr.H2(), order=3, gains=([[-0.2]], [[-0.2, 0]]))
    assert design.status == "optimal" and np.abs(design.controller.Q).max() > 1000
    assert "very large taps" in design.warnings[0]
    assert design.value == pytest.approx(h2_squared(closed_loop(plant, design)))


@pytest.mark.parametrize("order", [2, 20])  # by eigenvalues, and by the power method
def test_a_grid_that_is_unstable_on_the_exact_hold_says_so(order, caplog, tmp_path):
    plant = sr.read_plant(CASES / "case9.m", scheme="forward")
    design, sound = (sr.synthesize(plant, goal, order=order, tol=0.01) for goal in (sr.Hinf(), sr.H2()))
    held = sr.vary_grid(plant, exact_hold=True).to_statespace()
    assert radius_on(held, sound) < 1 and not sound.warnings
    (warning,) = design.warnings
    assert warning in caplog.text and "UNSTABLE" in warning
    assert float(warning.split("radius ")[1].split(")")[0]) == pytest.approx(
        radius_on(held, design), rel=0.01
    )
    sr.save_design(design, tmp_path)
    assert sr.load_design(tmp_path).warnings == (warning,)
    assert json.loads((tmp_path / "result.json").read_text())["warnings"] == [warning, *design.cautions[1:]]


def test_a_coarsely_sampled_plant_is_checked_after_weighting_and_saving(tmp_path):
    system = control.ss([[0, 1], [-100, 0]], [[0, 0], [1, 1]], [[10, 0], [1, 0]], 0)
    plant = sr.Plant.from_statespace(sr.discretize(system, 0.25), inputs=1, measurements=1)
    design = sr.synthesize(sr.weighted(plant, disturbances="lowpass:1"), sr.H2(), order=1)
    assert radius_on(system.sample(0.25), design) > 1 and "UNSTABLE" in design.warnings[0]
    sr.save_design(design, tmp_path)
    assert sr.synthesize(sr.load_design(tmp_path).plant, sr.H2(), order=1).warnings == design.warnings


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_realization_that_departs_from_its_measurement_is_replaced(five_bus, monkeypatch, caplog, method):
    measured = sr.Controller._nominal_loop.func

    def flattering(controller):
        loop = measured(controller)
        return replace(loop, head=0.99 * loop.head) if controller.sparse["Q"].nnz else loop

    monkeypatch.setattr(sr.Controller, "_nominal_loop", property(flattering))
    design = sr.synthesize(five_bus, sr.H2(), order=8, method=method)
    assert design.status == "stalled" and not design.controller.Q.any()
    assert "failed its check" in caplog.text and "the gains alone" in design.warnings[0]
    assert design.value == pytest.approx(h2_squared(closed_loop(five_bus, design)))
    assert_safe(five_bus, design)


@pytest.mark.parametrize(
    ("name", "objective"), [("output_variances", sr.H2()), ("frequency_response", sr.Hinf())]
)
def test_no_controller_leaves_with_a_wrong_norm(five_bus, monkeypatch, name, objective):
    right = getattr(System, name)

    def wrong_in_the_tail(system, *omega):
        return right(replace(system, C=1.01 * system.C), *omega)

    monkeypatch.setattr(System, name, wrong_in_the_tail)
    with pytest.raises(sr.StabilizationError, match="No controller passed its check"):
        sr.synthesize(five_bus, objective, order=2)


def test_a_bound_above_its_value_is_dropped_aloud(five_bus, monkeypatch, caplog):
    solve = sr.LeastSquares.solve
    monkeypatch.setattr(sr.LeastSquares, "solve", lambda *given: replace(solve(*given), lower_bound=1e4))
    design = sr.synthesize(five_bus, sr.H2(), order=2)
    assert (design.status, design.lower_bound) == ("stalled", None)
    assert "above the measured value" in design.warnings[0] and design.warnings[0] in caplog.text
