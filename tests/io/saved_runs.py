"""The runs that releases saved, read by NumPy alone, and what it means that one comes back whole."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import MATRICES, SIZES

FIXTURES = Path(__file__).parent.parent / "fixtures"
FIGURES = ("h2_squared", "hinf_squared", "l1", "regret", "peak_regret_bound", "spectral_radius")


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def close_to(figure):
    """The manual promises six digits. A regret of zero is a difference, and is zero only to rounding."""
    return None if figure is None else pytest.approx(figure, rel=2e-6, abs=1e-10)


def close_to_all(figures):
    return {key: close_to(figures[key]) for key in FIGURES}


def assert_attributes(owner, saved):
    """JSON has lists where the package has tuples."""
    for name, value in saved.items():
        now = getattr(owner, name)
        assert (list(now) if isinstance(now, tuple) else now) == value, name


def assert_same_nodes(path, released):
    """Two JSON files of format 1 hold the same node controllers."""
    now, before = read_json(path), read_json(released)
    assert now | {"nodes": None} == before | {"nodes": None}
    for node, expected in zip(now["nodes"], before["nodes"], strict=True):
        assert list(node) == list(expected)
        for key, value in expected.items():
            if np.asarray(value).dtype.kind == "f":  # the last digit depends on the order of a sum
                np.testing.assert_allclose(node[key], value, rtol=1e-12, atol=1e-14, err_msg=key)
            else:
                assert node[key] == value, key


class Saved:
    """A run's files, read without the package."""

    def __init__(self, folder):
        self.name, self.folder = folder.name, folder
        self.result = read_json(folder / "result.json")
        with np.load(folder / "design.npz") as arrays:
            self.arrays = dict(arrays)
        self.description = json.loads(str(self.arrays["description"]))

    def matrix(self, entry):
        rows, columns, values = (
            self.arrays[f"{entry['key']}.{part}"] for part in ("rows", "columns", "values")
        )
        matrix = np.zeros(entry["shape"])
        matrix[rows, columns] = values
        return matrix

    def assert_matrix(self, matrix, entry):
        dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        np.testing.assert_array_equal(np.atleast_2d(dense), self.matrix(entry))

    def assert_graph(self, graph, entry):
        assert graph.nodes == tuple(
            tuple(node) if isinstance(node, list) else node for node in entry["nodes"]
        )
        if "delays" not in entry:
            self.assert_matrix(graph.adjacency, entry["adjacency"])
            assert (graph == graph.centralized()) == entry["instant"]
            return
        links = self.matrix(entry["delays"])
        links[links == -1] = np.inf
        np.testing.assert_array_equal(graph.link_delays, links)
        assert graph.relayed == entry["relayed"]

    def assert_plant(self, plant, index):
        entry = self.description["plants"][index]
        if "omega" in entry:
            self.assert_responses(plant, entry)
        else:
            for name in MATRICES:
                self.assert_matrix(getattr(plant, name), entry[name])
        assert_attributes(plant, {name: entry[name] for name in (*SIZES, "w_sizes", "dt")})
        self.assert_graph(plant.graph, entry["graph"])
        if grid := entry["grid"]:
            self.assert_matrix([plant.grid.M, plant.grid.D], grid["buses"])
            self.assert_matrix(plant.grid.lines, grid["lines"])
            assert_attributes(plant.grid, {name: grid[name] for name in ("ground", "scheme")})
        if entry.get("continuous"):
            for matrix, saved in zip(vars(plant.continuous).values(), entry["continuous"], strict=True):
                self.assert_matrix(matrix, saved)
        if entry.get("machines"):
            self.assert_machines(plant.machines, entry["machines"])

    def assert_responses(self, plant, entry):
        response = self.matrix(entry["real"]) + 1j * self.matrix(entry["imag"])
        np.testing.assert_allclose(plant.omega, self.matrix(entry["omega"])[0], rtol=1e-14)
        np.testing.assert_array_equal(np.vstack(plant.response), response)
        for matrix, name in zip(plant.stabilizer, "ABCD", strict=True):
            self.assert_matrix(matrix, entry[name])

    def assert_machines(self, machines, entry):
        assert_attributes(machines, {name: entry[name] for name in ("labels", "buses", "outage")})
        assert_attributes(machines.settings, entry["settings"])
        assert_attributes(machines.case, self.description["cases"][entry["case"]])
        for name in ("inertia", "weights", "sensing"):
            self.assert_matrix(getattr(machines, name), entry[name])

    def assert_controller(self, controller, entry):
        if "form" in entry:
            assert_attributes(controller.structure, entry["form"])
            self.assert_matrix(controller.gains.reshape(len(controller.gains), -1), entry["gains"])
        elif "Q" in entry:
            for name, matrix in {"F": controller.F, "L": controller.L, "Q": np.hstack(controller.Q)}.items():
                self.assert_matrix(matrix, entry[name])
            assert (controller.local, controller.preview) == (entry["local"], entry["preview"])
            np.testing.assert_array_equal(controller.rates, entry.get("rates"))
        else:
            for name in "ABCD":
                self.assert_matrix(getattr(controller.to_statespace(), name), entry[name])

    def assert_design(self, design, index):
        entry = self.description["designs"][index]
        self.assert_plant(design.plant, entry["plant"])
        self.assert_graph(design.graph, entry["graph"])
        self.assert_controller(design.controller, entry)
        assert_attributes(
            design, {name: entry[name] for name in ("lower_bound", "status", "floor", "seconds")}
        )
        assert design.objective.name == entry["objective"]
        assert_attributes(design.objective, entry["options"])
        assert_attributes(design.settings, entry["settings"])
        assert (design.caps is None) == (entry["caps"] is None)
        assert_attributes(design.caps, entry["caps"] or {})
        history = [[step.iteration, step.value, step.lower_bound, step.seconds] for step in design.history]
        assert history == entry["history"]
        self.assert_oracle(design.oracle, entry["oracle"])
        if "solver" in entry:  # release 0.1.0 saved none of what follows
            assert_attributes(design, {name: entry[name] for name in ("solver", "warnings", "global_bound")})
            self.assert_specification(design.specification, entry)

    def assert_specification(self, specification, entry):
        assert [list(specification.integral), specification.integral_time] == entry["integral"]
        assert [specification.plant.nodes.index(node) for node in specification.focus] == entry["focus"]
        for scenario, saved in zip(specification.scenarios, entry["scenarios"], strict=True):
            assert scenario.name == saved["name"]
            self.assert_plant(scenario.plant, saved["plant"])
            self.assert_oracle(scenario.oracle, saved["oracle"])

    def assert_oracle(self, oracle, entry):
        if entry is None:
            assert oracle is None
        elif isinstance(entry, int):
            self.assert_design(oracle, entry)
        elif "F" in entry:
            self.assert_plant(oracle.plant, entry["plant"])
            self.assert_matrix(oracle.F, entry["F"])
        else:
            for name in "ABCD":
                self.assert_matrix(getattr(oracle, name), entry[name])
            assert oracle.dt == entry["dt"]
