"""Runs that release 0.1.0 saved open whole. The expected values are read from the files by NumPy alone."""

import json
import shutil
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import linalg

import spatialregret as sr
from tests.support import MATRICES, SIZES, assert_safe, closed_loop, h2_squared, peak, taps

FIXTURES = Path(__file__).parent.parent / "fixtures/format1"
RUNS = (
    "grid", "preview", "centralized", "clairvoyant", "oracle-file", "benchmark", "exact-peak", "admm", "demo",
    "tuples",
)  # fmt: skip
FIGURES = ("h2_squared", "hinf_squared", "l1", "regret", "peak_regret_bound", "spectral_radius")
SETTINGS = ("objective", "order", "radius", "tol", "exact", "window", "caps", "preview", "centralized")


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def close_to(figure):
    """The manual promises six digits. A regret of zero is a difference, and is zero only to rounding."""
    return None if figure is None else pytest.approx(figure, rel=2e-6, abs=1e-10)


def close_to_all(figures):
    return {key: close_to(figures[key]) for key in FIGURES}


class Saved:
    """A run's files, read without the package."""

    def __init__(self, name):
        self.name, self.folder = name, FIXTURES / "runs" / name
        self.result = read_json(self.folder / "result.json")
        with np.load(self.folder / "design.npz") as arrays:
            self.arrays = dict(arrays)
        self.description = json.loads(str(self.arrays["description"]))

    def matrix(self, entry):
        rows, columns, values = (
            self.arrays[f"{entry['key']}.{part}"] for part in ("rows", "columns", "values")
        )
        matrix = np.zeros(entry["shape"])
        matrix[rows, columns] = values
        return matrix

    def assert_graph(self, graph, entry):
        assert graph.nodes == tuple(
            tuple(node) if isinstance(node, list) else node for node in entry["nodes"]
        )
        np.testing.assert_array_equal(graph.adjacency, self.matrix(entry["adjacency"]))
        assert (graph == graph.centralized()) == entry["instant"]

    def assert_plant(self, plant, index, rtol=0.0):
        entry = self.description["plants"][index]
        for name in MATRICES:
            np.testing.assert_allclose(getattr(plant, name), self.matrix(entry[name]), rtol, atol=rtol / 1e3)
        for name in (*SIZES, "w_sizes"):
            assert list(getattr(plant, name)) == entry[name]
        assert plant.dt == pytest.approx(entry["dt"], rel=rtol, abs=0)
        self.assert_graph(plant.graph, entry["graph"])

    def assert_design(self, design, index):
        entry, controller = self.description["designs"][index], design.controller
        self.assert_plant(design.plant, entry["plant"])
        self.assert_graph(design.graph, entry["graph"])
        for name, matrix in {"F": controller.F, "L": controller.L, "Q": np.hstack(controller.Q)}.items():
            np.testing.assert_array_equal(matrix, self.matrix(entry[name]))
        for name in ("lower_bound", "status", "floor", "seconds"):
            assert getattr(design, name) == entry[name]
        assert (controller.local, controller.preview) == (entry["local"], entry["preview"])
        assert design.objective.name == entry["objective"]
        assert (design.caps is None) == (entry["caps"] is None)
        for owner, key in (
            (design.objective, "options"),
            (design.settings, "settings"),
            (design.caps, "caps"),
        ):
            assert {name: getattr(owner, name) for name in entry[key] or {}} == (entry[key] or {})
        history = [[step.iteration, step.value, step.lower_bound, step.seconds] for step in design.history]
        assert history == entry["history"] != []
        self.assert_oracle(design.oracle, entry["oracle"])

    def assert_oracle(self, oracle, entry):
        if entry is None:
            assert oracle is None
        elif isinstance(entry, int):
            self.assert_design(oracle, entry)
        elif "F" in entry:
            self.assert_plant(oracle.plant, entry["plant"])
            np.testing.assert_array_equal(oracle.F, self.matrix(entry["F"]))
        else:
            for name in "ABCD":
                np.testing.assert_array_equal(getattr(oracle, name), self.matrix(entry[name]))
            assert oracle.dt == entry["dt"]


@pytest.fixture(params=RUNS)
def saved(request):
    return Saved(request.param)


def test_every_saved_field_comes_back(saved):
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
    saved = Saved(name)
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
    now, before = read_json(tmp_path / "nodes.json"), read_json(FIXTURES / "nodes" / f"{name}.json")
    assert now | {"nodes": None} == before | {"nodes": None}
    for node, expected in zip(now["nodes"], before["nodes"], strict=True):
        assert list(node) == list(expected)
        for key, value in expected.items():
            if np.asarray(value).dtype.kind == "f":  # the last digit depends on the order of a sum
                np.testing.assert_allclose(node[key], value, rtol=1e-12, atol=1e-14, err_msg=key)
            else:
                assert node[key] == value, key
