"""Plain models with dead times, and plants whose signals have names."""

import control
import numpy as np
import pytest
from scipy import io

import spatialregret as sr
from campaign.continuous import response_at
from spatialregret.report.filters import filter_rows

GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
COLUMN = control.tf(GAINS[:, :, None].tolist(), np.dstack([LAGS, np.ones((2, 2))]).tolist())
COLUMN_STATES = control.ss(
    np.diag(-1 / LAGS.ravel()),
    np.tile(np.eye(2), (2, 1)) * (GAINS / LAGS).reshape(4, 1),
    np.repeat(np.eye(2), 2, axis=1),
    0,
)


def from_u_to_output(plant):
    return plant.A, plant.B2, -plant.C2, -plant.D22


def step_response(plant, count):
    A, B, C, D = from_u_to_output(plant)
    state, outputs = np.zeros(B.shape), []
    for _ in range(count):
        outputs.append(C @ state + D)
        state = A @ state + B
    return np.array(outputs)


@pytest.mark.parametrize("dead", [[[1, 3], [7, 3]], [[0.3, 2.5], [7.9, 0]], [1.2, 0], 2.25, 0])
@pytest.mark.parametrize("dt", [1, 0.1])
def test_dead_times_are_exact_at_the_samples(dead, dt):
    since = (dt * np.arange(100)[:, None, None] - np.array(dead)).clip(0)
    plant = sr.process(COLUMN, dead_times=dead, dt=dt)
    assert step_response(plant, 100) == pytest.approx(GAINS * (1 - np.exp(-since / LAGS)), abs=1e-9)


@pytest.mark.parametrize("dead", [2, 1.5, 0.25])
def test_a_direct_term_waits_for_its_dead_time(dead):
    since = np.arange(8) - dead
    plant = sr.process(control.tf([2, 1], [1, 1]), dead_times=dead, dt=1)
    assert step_response(plant, 8).ravel() == pytest.approx((1 + np.exp(-since)) * (since >= 0), abs=1e-12)


def test_a_dead_time_alone_and_a_sampled_model():
    alone = sr.process(control.tf(3, 1), dead_times=1.5, dt=1)
    assert step_response(alone, 4).ravel().tolist() == [0, 0, 3, 3]
    assert sr.process(control.tf(3, 1), dead_times=1.5).dt == 0
    sampled = sr.process(control.tf(1, [1, -0.5], 0.1), dead_times=0.3)
    assert step_response(sampled, 6).ravel() == pytest.approx([0, 0, 0, 0, 1, 1.5])


@pytest.mark.parametrize("unit", [1e-3, 1, 3600])
def test_pades_approximation_holds_as_far_as_it_says(unit):
    dead = unit * np.array([[1, 3], [7, 0]])
    model = control.tf(GAINS[:, :, None].tolist(), np.dstack([unit * LAGS, np.ones((2, 2))]).tolist())
    plant = sr.process(model, dead_times=dead)
    s = 1j * np.linspace(0, plant.exact_up_to, 20)
    exact = GAINS * np.exp(-s[:, None, None] * dead) / (1 + unit * LAGS * s[:, None, None])
    errors = np.abs(response_at(from_u_to_output(plant), s) / exact - 1)
    assert plant.dt == 0 and errors.max() < np.radians(1) and errors[:5].max() < 1e-6


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("pole", [0.0, 0.05])
def test_a_pole_that_two_outputs_share_can_be_stabilized(pole, dt):
    model, dead = control.ss(pole, 1, [[1], [2]], 0), np.array([[0.5], [1.25]])
    plant = sr.process(model, dead_times=dead, dt=dt, noise=0.1, input_cost=1)
    poles = np.linalg.eigvals(plant.A)
    assert np.isclose(poles, np.exp(pole * dt) if dt else pole, atol=1e-7).sum() == 1
    if dt:
        since = (dt * np.arange(20)[:, None, None] - dead).clip(0)
        rise = np.expm1(pole * since) / pole if pole else since
        assert step_response(plant, 20) == pytest.approx([[1], [2]] * rise, abs=1e-8)
    controller = sr.synthesize(plant, sr.H2()).controller.to_statespace()
    poles = plant.to_statespace().lft(controller).poles()
    assert np.abs(poles).max() < 1 if dt else poles.real.max() < 0


def test_its_signals_have_the_documented_signs():
    plant = sr.process(control.tf([1, 2], [1, 1]), noise=0.1, input_cost=3)
    G = (2 + 1j) / (1 + 1j)
    assert plant.to_statespace()(1j) == pytest.approx(np.array([[G, 0, G], [0, 0, 3], [-G, -0.1, -G]]))
    assert plant.to_statespace().input_labels == ["load_1", "noise_1", "u_1"]
    assert plant.to_statespace().output_labels == ["output_1", "effort_1", "e_1"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (COLUMN, {"dead_times": -1}, "negative"),
        (COLUMN, {"dead_times": [1, 2, 3]}, "one for each"),
        (COLUMN, {"dead_times": [[1, 2], [3]]}, "one for each"),
        (COLUMN, {"dead_times": np.nan}, "dead_times"),
        (COLUMN, {"dead_times": np.inf}, "dead_times"),
        (COLUMN, {"dead_times": "long"}, "dead_times"),
        (COLUMN, {"noise": [1, 2, 3]}, "noise"),
        (COLUMN, {"input_cost": -1}, "input_cost"),
        (COLUMN, {"dt": -1}, "dt"),
        (control.tf([1, 0], 1), {}, "proper"),
        (control.tf(2, 1), {}, "static gain"),
        (control.tf(1, [1, 0.5], 0.1), {"dt": 1}, "already"),
        (control.tf(1, [1, 0.5], 0.1), {"dt": 0}, "already"),
        (control.tf(1, [1, 0.5], 0.1), {"dead_times": 0.25}, "whole samples"),
        (control.tf(1, [1, 0.5], True), {"dt": 0, "dead_times": 1}, "sampled"),
    ],
)
def test_a_wrong_model_is_explained(model, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.process(model, **options)


@pytest.mark.parametrize("form", ["state space", "arrays", "cells"])
def test_a_file_holds_a_plain_model(form, tmp_path):
    dead, cells = np.array([[1, 3], [7.5, 3]]), np.empty((2, 2, 2), object)
    for i, j in np.ndindex(2, 2):
        cells[0, i, j], cells[1, i, j] = np.array([GAINS[i, j]]), np.array([LAGS[i, j], 1])
    variables = {
        "state space": {
            "A": np.diag(-1 / LAGS.ravel()),
            "B": np.tile(np.eye(2), (2, 1)),
            "C": np.kron(np.eye(2), [1, 1]) * (GAINS / LAGS).ravel(),
        },
        "arrays": {"num": GAINS[:, :, None], "den": np.dstack([LAGS, np.ones((2, 2))])},
        "cells": {"num": cells[0], "den": cells[1]},
    }[form]
    io.savemat(tmp_path / "column.mat", variables | {"dt": 0, "dead_times": dead})
    since = (np.arange(20)[:, None, None] - dead).clip(0)
    plant = sr.read_plant(tmp_path / "column.mat", dt=1)
    assert step_response(plant, 20) == pytest.approx(GAINS * (1 - np.exp(-since / LAGS)), abs=1e-9)


def test_the_delays_that_matlab_names_add_up(tmp_path):
    model = {"num": GAINS[:, :, None], "den": np.dstack([LAGS, np.ones((2, 2))]), "Ts": 0}
    delays = {"IODelay": [[0, 1], [4, 0]], "InputDelay": [[1], [2]], "OutputDelay": [0, 1.5]}
    io.savemat(tmp_path / "column.mat", model | delays)
    since = (np.arange(20)[:, None, None] - np.array([[1, 3], [6.5, 3.5]])).clip(0)
    plant = sr.read_plant(tmp_path / "column.mat", dt=1)
    assert step_response(plant, 20) == pytest.approx(GAINS * (1 - np.exp(-since / LAGS)), abs=1e-9)


@pytest.mark.parametrize(
    "delay", [{"Ts": 0.1, "InputDelay": 3}, {"Ts": -1, "IODelay": 3}, {"Ts": 0.1, "input_delays": 0.3}]
)
def test_matlab_counts_the_delay_of_a_sampled_model_in_samples(delay, tmp_path):
    io.savemat(tmp_path / "tank.mat", {"num": 1, "den": [1, -0.5]} | delay)
    plant = sr.read_plant(tmp_path / "tank.mat", dt=0.1)
    assert step_response(plant, 6).ravel() == pytest.approx([0, 0, 0, 0, 1, 1.5])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({}, "lacks den"),
        ({"den": [1, 1], "OutputDelay": [1, 2]}, "OutputDelay must hold one time, or one for each output"),
        ({"den": [1, 1], "dead_times": 2, "InputDelay": -1}, "InputDelay.*negative"),
    ],
)
def test_a_wrong_file_is_explained(variables, message, tmp_path):
    np.savez(tmp_path / "tank.npz", num=1, dt=0, **variables)
    with pytest.raises(sr.InputError, match=message):
        sr.read_plant(tmp_path / "tank.npz")


@pytest.fixture
def named():
    normal = np.random.default_rng(0).normal
    inputs, outputs = ["u[0]", "wind", "u[1]"], ["seen", "height", "speed"]
    return control.ss(
        -np.eye(2), *(normal(size=each) for each in [(2, 3), (3, 2), (3, 3)]), inputs=inputs, outputs=outputs
    )


def test_signals_are_picked_by_name_in_the_order_given(named):
    plant = sr.Plant.from_statespace(named, inputs="u", measurements=["speed", "seen"])
    assert plant.to_statespace()(1j) == pytest.approx(named(1j)[np.ix_([1, 2, 0], [1, 0, 2])])
    assert [plant.signal_names(each) for each in "wzy"] == [["wind"], ["height"], ["speed", "seen"]]
    with pytest.raises(sr.InputError, match="speed"):
        sr.Plant.from_statespace(named, inputs="u", measurements="sped")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_keeps_names_and_continuous_time(named, suffix, tmp_path):
    plant = sr.Plant.from_statespace(named, inputs="u", measurements="seen")
    sr.export(plant, tmp_path / f"plant.{suffix}")
    loaded = sr.read_plant(tmp_path / f"plant.{suffix}")
    assert loaded.dt == 0 and loaded.to_statespace()(1j) == pytest.approx(plant.to_statespace()(1j))
    assert [loaded.signal_names(each) for each in "wuzy"] == [plant.signal_names(each) for each in "wuzy"]


@pytest.mark.parametrize("names", [{"u": ["a", "b"]}, {"q": ["a"]}, {"u": [3]}, {"u": [""]}, ["a"]])
def test_wrong_names_are_refused(names):
    with pytest.raises(sr.InputError, match="name"):
        sr.Plant(0.5, 1, 1, 1, names=names)


def test_the_table_and_the_c_code_say_that_the_controller_takes_the_error(tmp_path):
    plant = sr.process(COLUMN, dead_times=[[1, 3], [7, 3]], dt=1)
    blocks = sr.PID(Kp=sr.Parameter(lower=-0.01, upper=0.01), Td=0)
    design = sr.synthesize(plant, sr.ChannelH2("e", "e", step=True), structure=blocks, tol=0.05)
    law = filter_rows(design)[0]
    assert "u = K e, where e is the set point less the output" in law
    assert law.endswith("On a bound: Kp = 0.01 at u_1; Kp = -0.01 at u_2.")
    sr.export(design, tmp_path / "column.c")
    header = (tmp_path / "column.h").read_text()
    assert "the set point MINUS the measured output" in header
    assert " *   y[0] is e_2\n *   u[0] is u_2\n" in header


def test_a_signals_name_brings_no_trigraph_into_c(tmp_path):
    plant = sr.Plant(0.5, 1, 1, 1, names={"y": ["a??/"]})
    sr.export(sr.synthesize(plant, sr.H2(), structure="static"), tmp_path / "k.c")
    header = (tmp_path / "k.h").read_text()
    assert "y[0] is a___\n" in header and "MINUS" not in header


def test_an_overshoot_in_per_cent_is_pointed_out(caplog):
    sr.MaxOvershoot(5)
    assert "means 500%. For 5%, give 0.05." in caplog.text


def test_a_system_as_a_limit_is_told_to_be_points():
    with pytest.raises(sr.InputError, match=r"\[Hz, value\] points"):
        sr.MaxGain(control.tf(1, [1, 1]), "y", "u")


def pairing_warnings(caplog, model, **options):
    caplog.clear()
    sr.process(model, **options)
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("dt", [0, 1])
def test_a_pairing_with_a_negative_relative_gain_is_named(caplog, dt):
    own = 1 / (1 - GAINS[0, 1] * GAINS[1, 0] / (GAINS[0, 0] * GAINS[1, 1]))
    column = COLUMN_STATES.sample(dt) if dt else COLUMN
    assert not pairing_warnings(caplog, column)
    (warning,) = pairing_warnings(caplog, column[:, [1, 0]], dead_times=2)
    assert f"loop 1 ({1 - own:.3g})" in warning and warning.endswith("in the order 2, 1.")
    assert not pairing_warnings(caplog, column[:, [1, 0]], graph=sr.Graph.chain(2))


def test_the_order_that_a_warning_gives_mends_the_pairing(caplog):
    lag = control.ss(-np.eye(3), np.eye(3), np.eye(3), 0)
    gains = np.array([[1.0, 0.5, 0.1], [0.4, 1, 0.5], [0.3, 0.4, 1]])[:, [1, 2, 0]]
    (warning,) = pairing_warnings(caplog, lag * gains)
    order = [int(each) - 1 for each in warning.rstrip(".").split("order ")[1].split(",")]
    assert (gains[:, order].diagonal() == 1).all()


def test_a_process_with_an_integrator_or_a_singular_gain_has_no_relative_gains(caplog):
    for A, gains in ((np.diag([0.0, -1]), GAINS[:, ::-1]), (-np.eye(2), np.array([[0.1, 0.3], [1, 3]]))):
        assert not pairing_warnings(caplog, control.ss(A, gains, np.eye(2), 0))
