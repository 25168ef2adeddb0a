"""A grid's run: what it holds, what it says when its files give another plant, and other plants for it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.problem import read_problem
from tests.power.kundur import Kundur, assert_twins

RELEASED = Path(__file__).parents[1] / "fixtures/format2/runs"


@pytest.mark.parametrize(("name", "differs"), [("grid", False), ("grid-50hz", True), ("grid-governor", True)])
def test_a_released_run_keeps_its_plant_and_warns_if_its_files_give_another(name, differs, caplog):
    design = sr.load_design(RELEASED / name)
    saved = json.loads((RELEASED / name / "result.json").read_text())
    assert sr.modes(design.plant)[0].damping == pytest.approx(saved["open_loop_min_damping"])
    assert ("give another plant" in caplog.text) == differs and (differs or not caplog.text)


def test_a_released_run_without_its_files_says_that_it_is_not_checked(tmp_path, caplog):
    shutil.copy(RELEASED / "grid/design.npz", tmp_path)
    sr.load_design(tmp_path)
    assert "has no copy of its files" in caplog.text


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.setattr("spatialregret.report.grids._SIMULATED_BUSES", 0)
    case = Kundur()
    case.dyr.append([4, "'<b>PSS<b>'", 1, 0])
    case.write()
    result = cli("design case.raw --dynamics case.dyr --objective h2 --structure static --out run")
    assert (
        result.status == 0
        and "left out: <B>PSS<B>, for lack of a model; at 4 (25% of the generation)" in result.err
    )
    return cli


def test_the_run_holds_the_account_and_the_power_flow(run, caplog):
    assert json.loads(Path("run/result.json").read_text())["account"][-1]["share"] == pytest.approx(
        0.2476, abs=1e-3
    )
    page = Path("run/report.html").read_text()
    assert 'id="account"' in page and "&lt;B&gt;PSS" in page and "<B>" not in page
    caplog.clear()
    plant = sr.load_design("run").plant
    assert not caplog.text
    assert_twins(sr.outage(plant, "7:8"), sr.outage(Kundur().plant(), "7:8"), 1e-9)

    edited = Kundur()
    edited.header[5] = 50
    shutil.copy(edited.write()[0], "run/inputs/model.raw")
    assert "0.593 Hz at 3.82%, where the run has 0.647 Hz at 3.43%" in run("modes run").err
    Path("run/inputs/dynamics.dyr").write_text("1 'GENROU' 1 /")
    assert (result := run("modes run")).status == 0 and "cannot be read today" in result.err


def test_another_grid_serves_as_the_plant(run):
    def h2_squared(options):
        result = run(f"evaluate run --json --support 0 --window 0 {options}")
        assert result.status == 0, result.err
        return json.loads(result.out)["h2_squared"]

    out = Kundur()
    out.raw["branch"][4][13] = 0
    out.write(name="out")
    Kundur().replace("TGOV1", "TGOV1 1 0.1 0.49 33 0.4 2.1 7 0").write(name="slow")
    assert h2_squared("--plant case.raw") == pytest.approx(nominal := h2_squared(""))
    assert h2_squared("--plant out.raw") == pytest.approx(h2_squared("--line-out 7:8"), rel=1e-4)
    assert h2_squared("--plant case.raw --dynamics slow.dyr") != pytest.approx(nominal, rel=1e-3)
    for name, options in (("a", "--plant out.raw"), ("b", "--line-out 7:8")):
        result = run(f"simulate run --nonlinear --load-step 7@0:0.1 --seconds 0.3 {options} --to {name}.csv")
        assert result.status == 0, result.err
    first, second = (np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1) for name in "ab")
    assert first == pytest.approx(second, abs=1e-3 * np.abs(second).max())


def test_a_scenario_may_have_a_machine_out(cli):
    nominal, other = Kundur(), Kundur()
    other.raw["generator"][1][14], other.raw["load"][0][5] = 0, 600
    nominal.write()
    other.write(name="other")
    Path("study.toml").write_text(
        'model = "case.raw"\nscenarios = ["other.raw"]\n[parameters]\ndynamics = "case.dyr"\n'
    )
    problem = read_problem(Path("study.toml"))
    (scenario,) = problem.other_plants(problem.plant()).values()
    assert scenario.nodes == (1, 2, 3, 4) and not scenario.B2[:, 1].any()
    assert_twins(scenario, other.plant(), 1e-8)
