import json
import shutil
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.io.problem import read_problem

STUDY = """model = "case9.m"
objectives = ["regret", "hinf"]

[parameters]
inertia = { 1 = 8.0 }

[weights]
inputs = { 2 = 3.0 }
disturbances = { 9 = "lowpass:2" }

[oracle]
watch = [9]

[options]
order = 2
"""


def figures(folder):
    designs = json.loads(Path(folder, "result.json").read_text())["designs"]
    return {name: design["value"] for name, design in designs.items()}


def test_a_problem_file_is_the_study_that_python_makes_and_its_run_repeats_elsewhere(cli):
    Path("study.toml").write_text(STUDY)
    assert cli("design study.toml --out run").status == 0
    plant = sr.weighted(
        sr.read_plant("case9.m", inertia={1: 8.0}), inputs={2: 3}, disturbances={9: "lowpass:2"}
    )
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.watching(9), order=2)
    first = figures("run")
    assert list(first) == ["regret", "hinf", "h2", "oracle"]
    assert first["regret"] == pytest.approx(sr.synthesize(plant, sr.Regret(oracle)).value, rel=2e-3)

    shutil.move("run", "moved")
    Path("case9.m").unlink()
    assert cli("design moved/problem.toml --out again").status == 0
    assert figures("again") == pytest.approx(first, rel=1e-9)


def test_options_override_the_file_and_are_saved(cli):
    Path("study.toml").write_text(STUDY)
    line = "design study.toml --objective h2 --order 3 --weight 5=resonance:1 --state-weight 2 --out run"
    assert cli(line).status == 0
    saved = read_problem(Path("run/problem.toml"))
    assert (saved.objectives, saved.options.order, saved.oracle.watch) == (["h2"], 3, [9])
    assert saved.plant().same_dynamics(sr.load_design("run").plant)
    assert saved.plant().x_sizes[4] == 4 and saved.plant().C1.max() == 2


def test_a_clairvoyant_oracle_replaces_the_files_own_and_follows_another_plant(cli):
    Path("study.toml").write_text(STUDY)
    assert cli("design study.toml --objective h2 --oracle clairvoyant --out run").status == 0
    assert read_problem(Path("run/problem.toml")).oracle.given() == {"objective": "clairvoyant"}
    assert json.loads(cli("evaluate run --stiffness 1.01 --json").out)["regret"] > 0
    assert cli("simulate run --disturbance worst-peak --stiffness 1.01 --to Z.csv").status == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("order", "ordr", "line 15: the key options.ordr is unknown. Did you mean order"),
        ("[oracle]", "[orakel]", "line 11: the key orakel is unknown. Did you mean oracle"),
        ("[options]", "", r"It belongs under \[options\]"),
        ("order = 2", 'order = "two"', "line 15: options.order cannot be 'two'"),
        ('"hinf"', '"h3"', "line 2: objectives cannot be 'h3'"),
        ('model = "case9.m"', "", "the key model is missing"),
        ('"case9.m"', "case9.m", "not valid TOML.*line 1"),
        ("case9.m", "study.toml", "names a problem file as its model"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(sr.InputError, match=rf"study\.toml.*{message}"):
        sr.read_plant(tmp_path / "study.toml")
