"""Runs that release 0.2.0 saved open whole. The expected values are read from the files by NumPy alone."""

import csv
import json
import shutil
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.problem import read_problem
from tests.io import saved_runs
from tests.io.saved_runs import FIGURES, Saved, close_to, close_to_all, read_json
from tests.io.test_node_exports import measurements, one_piece
from tests.support import closed_loop, h2_squared, taps

FIXTURES = saved_runs.FIXTURES / "format2"
GRIDS = ("grid", "grid-50hz", "grid-governor", "grid-battery")
SMALL = (
    "static", "pi", "filters", "measured", "delays", "one-way", "unstable", "integral", "focus", "exact-hold",
)  # fmt: skip
RUNS = (*GRIDS, *SMALL, "own-solver")
SETTINGS = (
    "objective", "order", "radius", "tol", "method", "caps", "structure", "integral", "focus", "delays",
    "centralized", "extra_links",
)  # fmt: skip


def folder_of(name):
    return FIXTURES / "runs" / name


@cache
def opened(run, name=None):
    return sr.load_design(folder_of(run), name)


@pytest.fixture(params=RUNS)
def saved(request):
    return Saved(folder_of(request.param))


@pytest.fixture
def output(cli):
    def run(line, *more):
        result = cli(line, *map(str, more))
        assert result.status == 0, result.err
        return result.out

    return run


def assert_same_response(plant, expected):
    """The states may be in other coordinates."""
    now, before = (taps(each.to_statespace(), 30) for each in (plant, expected))
    np.testing.assert_allclose(now, before, rtol=1e-5, atol=1e-7 * np.abs(before).max())


def test_every_saved_field_comes_back(saved):
    for name, index in saved.description["names"].items():
        saved.assert_design(opened(saved.name, name), index)
    saved.assert_design(opened(saved.name), next(iter(saved.description["names"].values())))


def test_the_figures_are_those_of_the_saved_result(saved):
    for name, figures in saved.result["designs"].items():
        design = opened(saved.name, name)
        loop = sr.evaluate(design.plant, design, oracle=opened(saved.name).oracle)
        assert {key: getattr(loop, key) for key in FIGURES} == close_to_all(figures)
        assert design.value == close_to(figures["value"])
        assert design.gap == pytest.approx(figures["gap"], abs=2e-6)
        assert design.global_gap == pytest.approx(figures["global_gap"], abs=2e-6)
        assert [(each.name, each.value, each.stable) for each in design.scenarios] == [
            (each["name"], close_to(each["value"]), each["stable"]) for each in figures["scenarios"]
        ]
        if saved.name != "measured":
            assert h2_squared(closed_loop(design.plant, design)) == close_to(figures["h2_squared"])


def test_a_run_that_is_opened_can_be_saved_again(saved, tmp_path):
    sr.save_design(opened(saved.name), tmp_path)
    saved.assert_design(sr.load_design(tmp_path), next(iter(saved.description["names"].values())))


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_answers_a_load_step_as_it_did(name):
    """This holds a run to the frequency and the scale of u that it was designed for."""
    record = read_json(FIXTURES / "load_step.json")
    run = sr.simulate_grid(opened(name), record["seconds"], loads=record["loads"])
    assert run.failure is None
    expected = record["last_sample"][name]
    np.testing.assert_allclose(run.speeds[-1], expected["speeds"], rtol=0.01)
    np.testing.assert_allclose(run.u[-1], expected["u"], atol=0.01 * np.abs(expected["u"]).max())


@pytest.mark.parametrize("name", ["grid", "grid-50hz", "grid-governor"])
def test_a_saved_grid_gives_its_saved_outage_again(name):
    design = opened(name)
    assert_same_response(sr.outage(design.plant, "5:7:2"), design.specification.scenarios[0].plant)


def test_evaluate_and_export_take_the_run(saved, output):
    figures = json.loads(output("evaluate --json --support 1 --window 0", saved.folder))
    assert figures["stable"] and figures["obeys_graph"]
    assert {key: figures[key] for key in FIGURES} == close_to_all(saved.result)

    for file in ("K.npz", "K.c"):
        output(f"export --to {file}", saved.folder)
    assert "K_step(" in Path("K.h").read_text(encoding="utf-8")
    with np.load("K.npz") as arrays:
        for name in "ABCD":
            expected = getattr(opened(saved.name).controller.to_statespace(), name)
            np.testing.assert_array_equal(arrays[name], expected)


@pytest.mark.parametrize("name", [*GRIDS, "static", "exact-hold"])
def test_modes_lists_the_saved_damping(name, output):
    result = read_json(folder_of(name) / "result.json")
    found = json.loads(output("modes --json", folder_of(name)))
    # Without an oscillatory mode, a result has a damping of 1.
    least = {loop: min((mode["damping"] for mode in modes), default=1.0) for loop, modes in found.items()}
    assert least["open loop"] == close_to(result["open_loop_min_damping"])
    assert least[result["objective"]] == close_to(result["min_damping"])


def read_filters(path):
    """The header, the signals of each row, and its numbers."""
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    return header, [row[:2] for row in rows], np.array([row[2:] for row in rows], float)


@pytest.mark.parametrize("name", ["grid-governor", "static", "measured", "integral"])
def test_the_report_is_built_again(name, output, monkeypatch):
    monkeypatch.setattr("spatialregret.report.grids._FAULT_SECONDS", 1.2)
    shutil.copytree(folder_of(name), "run", ignore=shutil.ignore_patterns("filters.csv"))
    output("report run")
    result = read_json("run/result.json")
    assert f"{result['h2_squared']:.6g}" in Path("run/report.html").read_text(encoding="utf-8")
    if result["structure"]:
        now, before = (read_filters(folder / "filters.csv") for folder in (Path("run"), folder_of(name)))
        assert now[:2] == before[:2]
        np.testing.assert_allclose(now[2], before[2], rtol=1e-10)


@pytest.mark.parametrize("name", GRIDS)
def test_a_grids_problem_file_is_read_whole(name):
    path = folder_of(name) / "problem.toml"
    problem = read_problem(path)
    for key, saved in tomllib.loads(path.read_text(encoding="utf-8")).items():
        owner, entries = (
            (getattr(problem, key), saved) if isinstance(saved, dict) else (problem, {key: saved})
        )
        for entry, value in entries.items():
            is_file = entry in ("model", "dynamics", "file")
            assert getattr(owner, entry) == (str(path.parent / value) if is_file else value), entry


@pytest.mark.parametrize("name", ["grid", "grid-battery"])  # the fixtures' README says why not the other two
def test_a_grids_problem_file_gives_its_plant(name):
    plant, before = sr.read_plant(folder_of(name) / "problem.toml"), opened(name).plant
    assert (plant.graph, plant.dt) == (before.graph, before.dt)
    assert_same_response(plant, before)


@pytest.mark.parametrize("name", SMALL)
def test_the_problem_file_gives_the_saved_value_again(name, output, monkeypatch):
    monkeypatch.setattr(
        "spatialregret.workflows.reports.report_on", lambda *_: None
    )  # it takes most of the time
    output("design --out again", folder_of(name) / "problem.toml")
    again = read_json("again/result.json")["designs"]
    saved = read_json(folder_of(name) / "result.json")["designs"]
    assert list(again) == list(saved)
    for design, before in saved.items():
        assert {key: again[design][key] for key in SETTINGS} == {key: before[key] for key in SETTINGS}
        assert again[design]["value"] == pytest.approx(before["value"], rel=2 * before["tol"])


def run_replicas(nodes, y):
    """The inputs that the nodes of a JSON file of format 2 make, by the steps in the manual."""

    def times(node, name, rows, vector):
        entries, product = node[name], np.zeros(node["sizes"][rows])
        np.add.at(product, entries["rows"], entries["values"] * vector[entries["columns"]])
        return product

    memories = [{name: np.zeros(size) for name, size in node["sizes"].items()} for node in nodes]
    ends = np.cumsum([node["sizes"]["measurements"] for node in nodes])[:-1]
    mail, inputs = {}, []
    for time, row in enumerate(y):
        for node, memory, measured in zip(nodes, memories, np.split(row, ends), strict=True):
            modes = times(node, "modes", "modes", memory["states"])
            news = np.concatenate([measured + memory["measurements"], memory["inputs"], modes])
            memory["measurements"] += node["rates"] * measured  # the integrals
            for outlet in node["outlets"]:
                mail[node["label"], outlet["to"], time] = news[outlet["picks"]]
            memory["history"] = np.roll(memory["history"], 1)
            memory["history"][node["own_slots"]] = news[node["own_picks"]]
        for node, memory in zip(nodes, memories, strict=True):
            history = memory["history"]
            for inlet in node["inlets"]:
                history[inlet["slots"]] = mail.get((inlet["from"], node["label"], time - inlet["delay"]), 0.0)
            states = times(node, "drift", "states", memory["states"]) + times(node, "feed", "states", history)
            memory["states"] = states
            memory["inputs"] = times(node, "gain", "inputs", states) + times(node, "taps", "inputs", history)
        inputs.append(np.concatenate([memory["inputs"] for memory in memories]))
    return np.array(inputs)


def layout(content):
    """A JSON file of nodes without its matrices, whose unstable modes may be in another basis."""
    matrices = ("drift", "feed", "gain", "taps", "modes")
    return content | {"nodes": [node | dict.fromkeys(matrices) for node in content["nodes"]]}


@pytest.mark.parametrize(
    "name", ["grid", "static", "pi", "filters", "delays", "one-way", "unstable", "integral", "own-solver"]
)
def test_the_node_controllers_step_as_before(name, tmp_path):
    controller = opened(name).controller
    sr.export(controller, tmp_path / "nodes.json")
    now, before = read_json(tmp_path / "nodes.json"), read_json(FIXTURES / "nodes" / f"{name}.json")
    assert layout(now) == layout(before)
    y = measurements(controller)
    expected = run_replicas(before["nodes"], y)
    for inputs in (run_replicas(now["nodes"], y), one_piece(controller, y)):
        np.testing.assert_allclose(inputs, expected, atol=1e-9 * np.abs(expected).max())


def test_nodes_that_share_an_observer_are_exported_as_before(tmp_path):
    sr.export(opened("focus"), tmp_path / "nodes.json")
    saved_runs.assert_same_nodes(tmp_path / "nodes.json", FIXTURES / "nodes/focus.json")
