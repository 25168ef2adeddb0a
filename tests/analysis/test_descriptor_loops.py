"""A plant that stays sparse, against the same plant in dense matrices that were worked out by hand."""

import json
import os
import signal
from functools import cache

import numpy as np
import pytest
from scipy import sparse

import spatialregret as sr
from spatialregret.analysis.descriptor.responses import checked_peaks
from spatialregret.model import dense_models
from spatialregret.numerics.cluster import DaskBackend
from spatialregret.numerics.frequency.peaks import Curve
from tests.descriptors import chain, dense_plant, sparse_plant

EQUATIONS = chain()
OPTIONS = {"structure": "filters:1", "solver": sr.FixedStructure(starts=1), "tol": 0.01}


@pytest.fixture(autouse=True)
def never_dense(monkeypatch):
    monkeypatch.setattr(dense_models, "_dense_model", lambda _: pytest.fail("The plant was made dense."))


@cache
def plants(dt=0.1):
    return sparse_plant(EQUATIONS, dt), dense_plant(EQUATIONS, dt)


@cache
def oracle():
    plant = plants()[0]
    return sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0)


@cache
def design():
    return sr.synthesize(plants()[0], sr.Regret(oracle()), requirements=sr.MinDiskMargin(0.67), **OPTIONS)


def on_dense(made, dt=0.1, **options):
    return sr.evaluate(plants(dt)[1], made.controller.to_statespace(), **options)


def test_every_figure_is_that_of_the_dense_loop():
    ours, theirs = design().evaluation, on_dense(design(), oracle=oracle().controller.to_statespace())
    assert design().plant.stays_sparse and design().status == "converged" and design().lower_bound is None
    assert ours.stable and theirs.stable
    assert abs(ours.h2_squared - theirs.h2_squared) <= ours.error("h2_squared") < 0.03 * theirs.h2_squared
    assert ours.energies[:16] == pytest.approx(theirs.energies[:16], rel=0.1)
    assert ours.regret == pytest.approx(theirs.regret, rel=1e-3)
    assert ours.hinf_squared == pytest.approx(theirs.hinf_squared, rel=2e-3)
    assert ours.robustness.least_margin == pytest.approx(theirs.robustness.least_margin, rel=1e-3)
    assert ours.min_damping == pytest.approx(theirs.min_damping, abs=1e-4)
    assert ours.impulse_response(0, 40) == pytest.approx(theirs.impulse_response(0, 40), abs=1e-6)
    omega = np.array([0.2, 0.5])
    assert ours.gains([[1], [2, 17]], omega) == pytest.approx(theirs.gains([[1], [2, 17]], omega), rel=1e-5)


def test_the_oracle_is_the_dense_plants_own():
    dense = plants()[1]
    best = sr.synthesize(dense, sr.H2(), graph=dense.graph.centralized(), order=0)
    assert on_dense(oracle()).h2_squared == pytest.approx(best.value, rel=1e-5)


def test_its_nodes_run_on_the_sparse_equations():
    w = sr.disturbance(plants()[0], "noise", 30)
    for made in (design(), oracle()):
        assert sr.simulate(made, w).z == pytest.approx(on_dense(made).response(w), abs=1e-5)


def test_a_saved_run_comes_back_with_its_reduced_model(tmp_path):
    sr.save_design(design(), tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["channel_delays"] == [[0, None, None], [None, 0, None], [None, None, 0]]
    loaded = sr.load_design(tmp_path)
    assert loaded.plant.same_dynamics(design().plant) and loaded.value == pytest.approx(design().value)
    assert loaded.oracle.controller.realization()[0] == pytest.approx(oracle().controller.realization()[0])


def test_limits_on_other_channels_hold_on_the_full_model():
    free = on_dense(design())
    limits = [sr.MaxGain(1.0, inputs="w9", outputs="z"), sr.MaxVariance(1.0, inputs="w9", outputs="z")]
    limits = [each.loosened(1.001 * each.measure(free)) for each in limits]
    limited = sr.synthesize(plants()[0], sr.H2(), requirements=limits, **OPTIONS)
    for each in limited.compliance:
        assert each.is_met and each.value == pytest.approx(
            each.requirement.measure(on_dense(limited)), rel=2e-3
        )


def test_in_continuous_time():
    made = sr.synthesize(plants(0)[0], sr.Hinf(), **OPTIONS | {"structure": "static"})
    assert made.value == pytest.approx(on_dense(made, 0).hinf_squared, rel=2e-3)
    assert sr.modes(made)[0].damping == pytest.approx(on_dense(made, 0).min_damping, abs=1e-8)
    assert sr.evaluate(made.sampled(0.02).plant, made.sampled(0.02)).stable


def test_an_unstable_plant_is_stabilized_and_a_gain_that_fails_is_noticed():
    equations = chain(pushing=6.0)
    plant, dense = sparse_plant(equations), dense_plant(equations)
    assert (
        sr.modes(plant)[0].damping == pytest.approx(sr.modes(dense)[0].damping)
        and sr.modes(plant)[0].damping < 0
    )
    assert sr.evaluate(dense, sr.synthesize(plant, sr.H2(), **OPTIONS).controller.to_statespace()).stable
    for gain in (-1.0, -6.0, -60.0):
        assert (
            sr.evaluate(plant, gain * np.eye(3)).stable
            == sr.evaluate(dense, gain * np.eye(3)).stable
            == (gain == -6)
        )


def test_a_growing_mode_out_of_reach_is_named():
    extra = {"E": np.eye(2), "A": [[0.1, 3.0], [-3.0, 0.1]]}
    equations = EQUATIONS | {name: sparse.block_diag([EQUATIONS[name], extra[name]]) for name in extra}
    for name in ("B1", "B2"):
        equations[name] = sparse.vstack([EQUATIONS[name], np.zeros((2, EQUATIONS[name].shape[1]))])
    for name in ("C1", "C2"):
        equations[name] = sparse.hstack([EQUATIONS[name], np.zeros((EQUATIONS[name].shape[0], 2))])
    plant = sparse_plant(equations)
    assert not sr.evaluate(plant, -np.eye(3)).stable
    with pytest.raises(sr.StabilizationError, match=r"0.477 Hz grows at 0.1 1/s.* do not reach it"):
        sr.synthesize(plant, sr.H2(), **OPTIONS)


@pytest.mark.slow
def test_workers_give_the_same_design_although_one_is_killed(monkeypatch, caplog):
    call, calls = DaskBackend.call, []

    def call_after_a_kill(backend, *arguments):
        calls.append(arguments[0])
        if len(calls) == 3:
            os.kill(min(backend._client.run(os.getpid).values()), signal.SIGKILL)
        return call(backend, *arguments)

    monkeypatch.setattr(DaskBackend, "call", call_after_a_kill)
    plant = sparse_plant(EQUATIONS)
    shared = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0, workers=2)
    assert "A worker was lost" in caplog.text and len(calls) > 5
    assert shared.value == pytest.approx(oracle().value, rel=1e-6)


def test_a_false_peak_of_the_reduced_model_does_not_hide_the_true_one():
    omega = np.linspace(0, 3, 301)

    def true(at):
        return 5 * np.exp(-(((at - 2) / 0.1) ** 2)) + 3 * np.exp(-(((at - 1) / 0.1) ** 2))

    reduced = Curve(omega, true(omega) + 400 * np.exp(-(((omega - 0.1) / 0.02) ** 2)))
    checked = checked_peaks(reduced, true)
    assert (checked.peak, checked.peak_frequency) == pytest.approx((5, 2))


def test_a_saved_run_names_the_links_that_the_plant_lacks(tmp_path):
    plant = plants()[0]
    links = sr.Graph.from_edges([(1, 3, 2)], plant.nodes, directed=True)
    sr.save_design(sr.synthesize(plant, sr.H2(), graph=links, **OPTIONS), tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["extra_links"] == [[1, 3]] and saved["channel_delays"][2] == [2, None, 0]
