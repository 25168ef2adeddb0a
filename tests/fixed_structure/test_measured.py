"""Designs from samples of a frequency response, judged on the model that they came from."""

import copy

import control
import numpy as np
import pytest
from scipy.io import savemat

import spatialregret as sr
from tests.fixed_structure.plants import masses, noisy_masses, quadruple_tank, sampled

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
