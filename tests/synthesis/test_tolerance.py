"""Only a tolerance that was left out is widened on a large problem."""

import tomllib
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.solvers import choice


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setitem(choice.METHODS, "auto", (sr.LeastSquares(), sr.MatrixFree(max_iterations=50)))
    monkeypatch.setattr("spatialregret.cli.report.add_report", lambda *_: "")


@pytest.mark.parametrize(("given", "taken"), [({}, 0.01), ({"tol": 1e-3}, 1e-3), ({"tol": 0.05}, 0.05)])
def test_from_python(five_bus, given, taken):
    design = sr.synthesize(five_bus, sr.Hinf(), order=1, **given)
    assert (design.solver, design.settings.tol) == ("matrix-free", taken)
    assert any("give `tol`" in warning for warning in design.warnings) == (not given)


@pytest.mark.parametrize(("flag", "taken", "saved"), [("", 0.01, None), ("--tol 0.001", 1e-3, 1e-3)])
def test_from_the_flag_and_again_from_the_saved_problem(cli, flag, taken, saved):
    assert cli(f"design five.npz --objective hinf --order 1 --out run {flag}").status == 0
    assert tomllib.loads(Path("run/problem.toml").read_text(encoding="utf-8"))["options"].get("tol") == saved
    assert cli("design run/problem.toml --out again").status == 0
    assert sr.load_design("run").settings.tol == sr.load_design("again").settings.tol == taken
