"""Runs that release 0.1.0 saved open whole. The expected values are read from the files by NumPy alone."""

import json
import shutil
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import linalg

import spatialregret as sr
from tests.io import saved_runs
from tests.io.saved_runs import FIGURES, Saved, close_to, close_to_all, read_json
from tests.support import assert_safe, closed_loop, h2_squared, peak, taps

FIXTURES = saved_runs.FIXTURES / "format1"
RUNS = (
    "grid", "preview", "centralized", "clairvoyant", "oracle-file", "benchmark", "exact-peak", "admm", "demo",
    "tuples",
)  # fmt: skip
SETTINGS = ("objective", "order", "radius", "tol", "exact", "window", "caps", "preview", "centralized")


@pytest.fixture(params=RUNS)
def saved(request):
    return Saved(FIXTURES / "runs" / request.param)


def test_every_saved_field_comes_back(saved):
    assert all(entry["history"] for entry in saved.description["designs"])
    for name, index in saved.description["names"].items():
        saved.assert_design(sr.load_design(saved.folder, name), index)
    saved.assert_design(sr.load_design(saved.folder), next(iter(saved.description["names"].values())))


def test_a_grid_comes_back_with_its_machines_and_lines():
    """Only varying the plant shows them. The data are those of the run's inputs, at 50 Hz."""
    plant = sr.load_design(FIXTURES / "runs/grid").plant
    M, D = 2 * np.array([8, 4, 3]) / (100 * np.pi), np.array([30, 20, 25]) / (100 * np.pi)
    K = 1.5 * np.array([[10, -10, 0], [-10, 15, -5], [0, -5, 5]])
    swing = np.block([[np.zeros((3, 3)), np.eye(3)], [-K / M[:, None], -np.diag(D / M)]])
    angles_then_frequencies = [0, 3, 5, 1, 4, 6]  # state 2 is the filter of North's load
    A = sr.vary_grid(plant, stiffness=1.5, exact_hold=True).A
    np.testing.assert_allclose(
        A[np.ix_(angles_then_frequencies, angles_then_frequencies)], linalg.expm(plant.dt * swing), atol=1e-12
    )


def test_the_figures_are_those_of_the_saved_result(saved, cli):
    oracle = sr.load_design(saved.folder).oracle
    if saved.name == "benchmark":  # no design holds this oracle, but the run does
        assert cli("export --what oracle --to K.npz", str(saved.folder)).status == 0
        with np.load("K.npz") as arrays:
            oracle = control.ss(*(arrays[name] for name in "ABCD"), arrays["dt"].item())
        saved.assert_oracle(oracle, saved.description["benchmark"])
    for name, figures in saved.result["designs"].items():
        design = sr.load_design(saved.folder, name)
        loop = sr.evaluate(design.plant, design, oracle=oracle)
        assert {key: getattr(loop, key) for key in FIGURES} == close_to_all(figures)
        assert design.value == close_to(figures["value"])
        assert design.gap == pytest.approx(figures["gap"], abs=2e-6)
        if not figures["preview"]:
            assert_safe(design.plant, design)
            system = closed_loop(design.plant, design)
            assert [h2_squared(system), peak(system)] == [close_to(figures[key]) for key in FIGURES[:2]]


def test_every_command_takes_the_run(saved, cli):
    shutil.copytree(saved.folder, "run")

    def output(line):
        run = cli(line)
        assert run.status == 0, run.err
        return run.out

    figures = json.loads(output("evaluate run --json --support 2 --window 1"))
    assert figures["stable"] and figures["obeys_graph"]
    assert {key: figures[key] for key in FIGURES} == close_to_all(saved.result)

    output("report run")
    assert f"{saved.result['h2_squared']:.6g}" in Path("run/report.html").read_text(encoding="utf-8")
    design = sr.load_design("run")
    table = output("nodes run")
    assert all(f"\n{node} " in table for node in design.plant.nodes)

    output("simulate run --disturbance step --steps 30 --to z.csv")
    expected = design.evaluation.response(sr.disturbance(design.plant, "step", 30))
    np.testing.assert_allclose(
        np.loadtxt("z.csv", delimiter=",", skiprows=1, encoding="utf-8"), expected, atol=1e-9
    )

    for file in ("K.npz", "K.mat", "K.c", "K.json", "plant.npz --what plant"):
        output(f"export run --to {file}")
    again = json.loads(output("evaluate plant.npz --controller K.mat --json"))
    assert again["h2_squared"] == close_to(saved.result["h2_squared"])
    assert json.loads(output("links run/design.npz --order 2 --top 1 --json"))[0]["h2_squared"] > 0

    sweep = cli("trade-off run --values 0.5 --to curve.csv")
    if saved.result["objective"] == "peak-regret":
        assert sweep.status == 2 and "apply only to the objectives" in sweep.err
    else:
        assert sweep.status == 0 and "optimal" in sweep.out


@pytest.mark.parametrize("name", [name for name in RUNS if name != "tuples"])
def test_the_problem_file_runs_again(name, cli):
    saved = Saved(FIXTURES / "runs" / name)
    run = cli("design --out again", str(saved.folder / "problem.toml"))
    assert run.status == 0, run.err
    plants = (sr.load_design(each).plant.to_statespace() for each in ("again", saved.folder))
    now, before = (taps(plant, 30) for plant in plants)  # a weight's states may be in other units
    np.testing.assert_allclose(now, before, rtol=1e-9, atol=1e-12)
    again = read_json("again/result.json")["designs"]
    assert list(again) == list(saved.result["designs"])
    for design, before in saved.result["designs"].items():
        for key in (*SETTINGS, "extra_links", "status"):
            assert again[design].get(key) == before.get(key), (design, key)


@pytest.mark.parametrize("name", [name for name in RUNS if name != "admm"])
def test_the_saved_gains_give_the_saved_value_again(name):
    """At a low order the optimum depends on the gains, which a later version may choose otherwise."""
    old = sr.load_design(FIXTURES / "runs" / name)
    gains, settings = (old.controller.F, old.controller.L), old.settings._asdict()
    new = sr.synthesize(old.plant, old.objective, graph=old.graph, caps=old.caps, gains=gains, **settings)
    assert new.value == pytest.approx(old.value, rel=2 * settings["tol"])


@pytest.mark.parametrize("name", ["grid", "tuples", "admm"])
def test_the_node_controllers_are_exported_as_before(name, tmp_path):
    sr.export(sr.load_design(FIXTURES / "runs" / name), tmp_path / "nodes.json")
    saved_runs.assert_same_nodes(tmp_path / "nodes.json", FIXTURES / "nodes" / f"{name}.json")
