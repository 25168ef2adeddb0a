"""Designs from samples of a frequency response, judged on the model that they came from."""

import contextlib
import copy

import control
import numpy as np
import pytest
from hypothesis import given
from scipy.io import savemat

import spatialregret as sr
from spatialregret.solvers.fixed_structure.problem import TuningProblem
from tests.solvers.fixed_structure.plants import masses, noisy_masses, quadruple_tank, sampled
from tests.support import closed_loop, seeds

RESONANCE = control.c2d(control.tf(1, [1, 0.02, 1]), 0.5)
UNSTABLE = control.tf(1, [1, -1.2], 1.0)


@pytest.mark.parametrize("name", ["h2", "hinf", "regret", "clairvoyant"])
def test_within_one_per_cent_of_the_design_from_the_model(name):
    plant = noisy_masses(3)
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0)
    designs = []
    for known in (plant, sampled(plant, 800)):
        goal = {"h2": sr.H2(), "hinf": sr.Hinf(), "regret": sr.Regret(oracle)}.get(name) or sr.Regret(
            sr.clairvoyant(known)
        )
        designs.append(sr.synthesize(known, goal, structure=sr.Structure("filters", 1, time_constant=1.0)))
    on_model = designs[0].objective.measure(sr.evaluate(plant, designs[1], oracle=designs[0].oracle))
    assert on_model == pytest.approx(designs[0].value, rel=0.01) and designs[1].value == pytest.approx(
        on_model, rel=0.01
    )
    assert "between" in designs[1].warnings[-1] and designs[1].global_bound is None


def test_an_unstable_plant_needs_a_controller_that_stabilizes_it():
    data = control.frd(UNSTABLE, np.linspace(0, np.pi, 300))
    for known, words in ((None, "give a controller that stabilizes"), ([[0.1]], "does not stabilize")):
        with pytest.raises(sr.InputError, match=words):
            sr.MeasuredPlant(data, stabilized_by=known)
    design = sr.synthesize(
        sr.MeasuredPlant(data, noise=0, input_cost=1, stabilized_by=[[-0.5]]), sr.H2(), structure="static"
    )
    assert design.controller.gains.item() == pytest.approx(-control.dlqr(1.2, 1, 1, 1)[0].item(), rel=1e-2)


def test_undamped_masses_from_a_damper():
    plant = masses(2)
    design = sr.synthesize(
        sampled(plant, stabilized_by=np.kron(np.eye(2), [0, -1])), sr.H2(), structure="static"
    )
    assert sr.evaluate(plant, design).h2_squared == pytest.approx(
        sr.synthesize(plant, sr.H2(), structure="static").value, rel=1e-3
    )


def test_a_pi_from_samples_leaves_no_offset():
    plant = quadruple_tank()
    levels = sr.simulate(
        sr.synthesize(sampled(plant), sr.H2(), structure="pi"),
        np.tile([1.0, 1, 0, 0], (3000, 1)),
        plant=plant,
    ).y
    assert np.abs(levels[-1]).max() < 1e-4 * np.abs(levels).max()


@pytest.mark.parametrize("gain", [-40, -15, -2, 0.1, 0.5, 3])
def test_encirclements_agree_with_the_poles(gain):
    plant = quadruple_tank()
    assert sr.evaluate(sampled(plant), gain * np.eye(2)).stable == sr.evaluate(plant, gain * np.eye(2)).stable


@pytest.mark.parametrize(
    ("omega", "words"),
    [
        (np.linspace(0.01, 6.28, 60), r"too coarse.*near 1\.0"),
        (np.linspace(0.01, 3, 900), "short of the Nyquist"),
        ([1, 2, 3], "too coarse"),
    ],
)
def test_a_poor_grid_is_refused(omega, words):
    with pytest.raises(sr.InputError, match=words):
        sr.MeasuredPlant(control.frd(RESONANCE, omega))


def test_the_wrong_sign_of_phase_is_refused():
    omega = np.linspace(0, np.pi, 100)
    with pytest.raises(sr.InputError, match="negative phase"):
        sr.MeasuredPlant(1 / (np.exp(-1j * omega) - 0.5), omega, dt=1)


def test_a_continuous_response_gets_the_delay_of_the_hold(caplog):
    lag, omega = control.tf(1, [1, 2, 1]), np.geomspace(0.01, 100, 300)
    data = sr.MeasuredPlant(control.frd(lag, omega), dt=0.1, noise=0.1, input_cost=0.1)
    held = control.c2d(lag, 0.1)(np.exp(1j * data.omega))
    assert np.abs(data.response[:, -1, -1] - held).max() < 1e-3 and "half step" in caplog.text


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_from_a_file_to_a_run_that_opens_again(cli, suffix):
    plant, hertz = quadruple_tank(), np.geomspace(1e-4, 0.25, 200)
    response = plant.to_statespace()[-2:, -2:](np.exp(4j * np.pi * hertz))
    variables = {"response": response, "frequency_hz": hertz, "dt": 2.0, "u_sizes": [1, 1], "noise": 0.05}
    np.savez("tank.npz", **variables) if suffix == ".npz" else savemat("tank.mat", variables)
    result = cli(f"design tank{suffix} --input-cost 0.1 --structure static --out run")
    assert result.status == 0, result.err
    loaded = sr.load_design("run", "h2")
    assert sr.evaluate(plant, loaded).h2_squared == pytest.approx(0.02345834, rel=1e-3)
    assert loaded.value == pytest.approx(0.02345834, rel=1e-2) and copy.deepcopy(loaded.plant).same_dynamics(
        loaded.plant
    )
    assert cli("evaluate run").status == cli("export run --to k.c").status == 0
    assert "only by its frequency response" in cli("simulate run --to z.csv").err


def rooms(omega):
    plant = sr.thermal(sr.Graph.chain(3))
    data = control.frd(plant.to_statespace()[-3:, -3:], omega / plant.dt)
    return plant, sr.MeasuredPlant(data, noise=0.1, input_cost=0.1, graph=plant.graph)


@pytest.mark.parametrize("omega", [np.geomspace(1e-3, np.pi, 150), np.geomspace(1e-3, np.pi, 60)])
@pytest.mark.parametrize("structure", ["filters", sr.Structure("filters", 2, time_constant=300.0)])
def test_filters_are_no_worse_than_the_static_gains_that_they_contain(omega, structure):
    plant, measured = rooms(omega)
    static, filters = (sr.synthesize(measured, sr.H2(), structure=each) for each in ("static", structure))
    assert static.value == pytest.approx(0.052, abs=1e-4) and filters.value <= static.value * (1 + 1e-4)
    assert filters.status == "converged" and np.abs(closed_loop(plant, filters).poles()).max() < 1


@given(seeds)
def test_the_count_is_right_or_refused_for_controllers_with_sharp_poles(seed):
    random, lag = np.random.default_rng(seed), control.tf(0.5, [1, -0.5], 1.0)
    measured = sr.MeasuredPlant(control.frd(lag, np.linspace(0.02, np.pi, 60)), noise=0.1, input_cost=0.1)
    for _ in range(5):
        gap, angle = 10 ** random.uniform(-4, -1), random.uniform(0, 1) ** 3
        poles = (1 - gap) * np.exp([1j * angle, -1j * angle])
        K = control.tf(
            random.normal(size=2) * gap * angle * 10 ** random.uniform(-2, 1), np.poly(poles).real, 1.0
        )
        with contextlib.suppress(sr.InputError):
            assert sr.evaluate(measured, K).stable == (np.abs(control.feedback(lag, K, 1).poles()).max() < 1)


def test_a_search_that_can_take_no_step_is_stalled(monkeypatch):
    def only_at_rest(problem, x):
        return None if x.any() else at(problem, x)

    at = TuningProblem.at
    monkeypatch.setattr(TuningProblem, "at", only_at_rest)
    measured = rooms(np.geomspace(1e-3, np.pi, 150))[1]
    for objective in (sr.H2(), sr.Hinf()):
        assert sr.synthesize(measured, objective, structure="static").status == "stalled"


def warnings_for(pole=0.0, size=0.0, noise=0.0):
    """Those of a design for a lag with one more mode, whose residue is ``size`` times its distance from 1."""
    omega, random = np.geomspace(0.01, np.pi, 300), np.random.default_rng(0)
    z, residue = np.exp(1j * omega), 1j * size * abs(1 - pole)
    G = 0.1 / (z - 0.9) + residue / (z - pole) + np.conj(residue) / (z - np.conj(pole))
    G = G + noise * (random.normal(size=300) + 1j * random.normal(size=300))
    plant = sr.MeasuredPlant(G, omega, dt=1, noise=0.1, input_cost=1)
    return " ".join(sr.synthesize(plant, sr.H2(), structure="static").warnings)


@pytest.mark.parametrize("noise", [0, 1e-3, 1e-2])
def test_the_warning_names_both_assumptions_and_raises_no_false_alarm(noise):
    text = warnings_for(noise=noise)
    assert "weakly unstable" in text and "below the lowest frequency, 0.01 rad/s" in text
    assert "GROWS" not in text and "not settled" not in text


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_weakly_unstable_mode_is_found(noise):
    assert "near 0.3 rad/s that GROWS at 0.005" in warnings_for(np.exp(0.005 + 0.3j), 0.002, noise)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_mode_below_the_lowest_frequency_is_found(noise):
    assert "not settled" in warnings_for(np.exp(-1e-4 + 0.004j), 0.5, noise)


@pytest.mark.parametrize("dt", [None, 0.1, 2.0])
def test_an_frd_without_a_sampling_time_is_in_radians_a_sample(dt):
    angles = np.linspace(0.01, np.pi, 60)
    plant = sr.MeasuredPlant(
        control.frd(control.tf(1, [1, -0.5], True), angles), dt=dt, noise=1, input_cost=1
    )
    assert plant.dt == (dt or 1) and plant.omega == pytest.approx(angles)
    assert plant.response[:, -1, -1] == pytest.approx(1 / (np.exp(1j * plant.omega) - 0.5))


def test_one_that_reaches_beyond_pi_can_only_be_in_radians_a_second(caplog):
    angles = np.linspace(0.01, np.pi, 60)
    data = control.frd(1 / (np.exp(1j * angles) - 0.5), angles / 0.1, dt=True)
    assert sr.MeasuredPlant(data, dt=0.1, noise=1, input_cost=1).omega == pytest.approx(angles)
    assert "taken as in rad/s" in caplog.text
