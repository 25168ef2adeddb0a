"""An L1 sum that would take long is made only for someone who asks for it."""

import json
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.analysis import dense, l1_norm
from spatialregret.model.system import System
from spatialregret.solvers import global_bound
from tests.support import closed_loop, taps

LINE = "design five.npz --order 1 --watch 1 --out run"


@pytest.fixture(params=["many states", "slow poles"])
def patient_sums(request, monkeypatch):
    """Make the five buses count as costly, and list the sums that run without a tight limit."""
    sums = []

    def counted(system, scale=0.0, most_work=l1_norm.PATIENT_WORK):
        sums.extend([system] if most_work == l1_norm.PATIENT_WORK else [])
        return l1_norm.l1_norm(system, scale, most_work)

    if request.param == "many states":
        monkeypatch.setattr(l1_norm, "QUICK_WORK", 1.0)
    else:
        monkeypatch.setattr(dense, "QUICK_WORK", 1.0)
    monkeypatch.setattr(dense, "l1_norm", counted)
    return sums


def result():
    return json.loads(Path("run/result.json").read_text(encoding="utf-8"))


def test_a_run_leaves_them_out_and_evaluate_computes_them(cli, patient_sums, five_bus):
    run = cli(LINE)
    assert run.status == 0 and not patient_sums and result()["l1"] is result()["peak_regret_bound"] is None
    assert "not computed" in run.out and "not computed" in Path("run/report.html").read_text(encoding="utf-8")
    summed = np.abs(taps(closed_loop(five_bus, sr.load_design("run")), 3000)).sum(axis=(0, 2)).max()
    assert json.loads(cli("evaluate run --json --support 1 --window 0").out)["l1"] == pytest.approx(summed)


def test_the_attributes_are_computed_when_read(patient_sums, five_bus, h2_oracle, tmp_path):
    design = sr.synthesize(five_bus, sr.Regret(h2_oracle), order=1)
    sr.save_design(design, tmp_path)
    design._repr_html_()
    assert not patient_sums
    ours, theirs = (taps(closed_loop(five_bus, each), 3000) for each in (design, h2_oracle))
    assert design.evaluation.l1 == pytest.approx(np.abs(ours).sum(axis=(0, 2)).max())
    assert design.evaluation.peak_regret_bound == pytest.approx(np.abs(ours - theirs).sum(axis=(0, 2)).max())


def test_asking_why_a_sum_was_left_out_does_not_start_it(patient_sums, five_bus):
    loop = sr.synthesize(five_bus, sr.H2(), order=1).evaluation
    assert loop.if_quick("l1") is None and "not asked for" in loop.why_missing("l1")
    assert not patient_sums
    assert loop.l1 > 0 and loop.why_missing("l1") is None


def test_a_design_for_peaks_has_them_for_every_row(cli, patient_sums, monkeypatch):
    monkeypatch.setattr("spatialregret.cli.report.add_report", lambda *_: "")
    assert "not computed" not in cli(f"{LINE} --objective l1 --tol 0.1").out
    assert all(None not in (each["l1"], each["peak_regret_bound"]) for each in result()["designs"].values())


def test_a_large_loop_with_close_poles_keeps_its_accuracy():
    random, n = np.random.default_rng(0), 520
    poles = np.repeat(np.linspace(-0.9, 0.9, n // 2), 2) + np.tile([0, 1e-5], n // 2)
    A, B, C = np.diag(poles) + np.diag(np.tile([1.0, 0], n // 2)[:-1], 1), *random.normal(size=(2, n, 2))
    response = System(np.zeros((1, 2, 2)), A, B, C.T).frequency_response(np.array([0.3]))[0]
    np.testing.assert_allclose(response, C.T @ np.linalg.solve(np.exp(0.3j) * np.eye(n) - A, B), rtol=1e-9)


def test_a_global_bound_that_is_costly_beside_the_time_limit_waits_until_it_is_read(
    cli, monkeypatch, five_bus
):
    monkeypatch.setattr(global_bound, "_SECONDS_A_STATE", 100.0)
    with monkeypatch.context() as patch:
        patch.setattr(global_bound, "least_h2_squared", lambda *_: pytest.fail("It was computed."))
        assert cli("design five.npz --objective h2 --order 1 --time-limit 600 --out run").status == 0
    assert result()["global_bound"] is result()["global_gap"] is None
    optimum = sr.synthesize(five_bus, sr.H2(), order=40).value
    assert sr.load_design("run").global_bound == pytest.approx(optimum, rel=1e-3)
