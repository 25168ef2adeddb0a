"""Nodes, files, tables and commands for a controller with a filter on each link."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.controller.filters import FilterController
from tests.delayed_plants import NEVER, dense_plant
from tests.solvers.fixed_structure.filters import assert_nodes_run_the_listed_filters
from tests.solvers.fixed_structure.plants import masses, quadruple_tank


@given(
    seed=st.integers(0, 1000),
    order=st.integers(0, 3),
    washout=st.sampled_from([None, 5.0]),
    integral=st.booleans(),
)
def test_nodes_realization_and_printed_filters_agree(seed, order, washout, integral):
    random = np.random.default_rng(seed)
    plant = dense_plant(seed, radius=0.5, delays=random.choice([0, 1, 3, NEVER], (3, 3)), feedthrough=0.2)
    form = (
        sr.Structure("filters", order, time_constant=2.0, washout=washout)
        if order
        else sr.Structure("static", washout=washout)
    )
    gains = (
        0.02 * random.normal(size=(3, 3, 1 + order + integral)) * np.isfinite(plant.graph.delays)[:, :, None]
    )
    controller, w = FilterController(plant, plant.graph, form, gains), random.normal(size=(30, 5))
    assert_nodes_run_the_listed_filters(plant, controller, w)


def test_a_saturated_pi_does_not_wind_up():
    design = sr.synthesize(quadruple_tank(), sr.H2(), structure="pi", integral_time=40)
    load = np.outer(np.arange(900) < 600, [1.0, 1, 0, 0])
    u = sr.simulate(design, load, limit=0.5).u
    assert np.all(u[599] == -0.5) and np.all(u[620] > -0.5)


def test_a_study_with_scenarios_from_the_command_line(cli):
    sr.export(masses(3), "masses.npz")
    sr.export(masses(3, 2.0), "stiff.npz")
    result = cli(
        "design masses.npz --network none --structure filters:1 --washout 20 --scenario stiff.npz "
        "--min-damping 0.2 --out run"
    )
    assert result.status == 0, result.err
    saved, design = json.loads(Path("run/result.json").read_text()), sr.load_design("run")
    assert (saved["solver"], saved["status"], saved["designs"]["oracle"]["status"]) == (
        "fixed-structure",
        "converged",
        "optimal",
    )
    assert [(each["name"], each["stable"]) for each in saved["scenarios"]] == [
        ("nominal", True),
        ("stiff", True),
    ]
    assert min(each["min_damping"] for each in saved["scenarios"]) >= 0.2
    assert design.value == pytest.approx(saved["value"]) == max(each["value"] for each in saved["scenarios"])
    assert "stiff" in result.out and 'id="scenarios"' in Path("run/report.html").read_text()

    with Path("run/filters.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    b, a = ([float(row[f"{letter}{power}"]) for power in range(3)] for letter in "ba")
    assert np.polyval(b, 1j) / np.polyval(a, 1j) == pytest.approx(design.controller.to_statespace()(1j)[0, 0])

    Path("stiff.npz").unlink()
    assert cli("design run/problem.toml --objective h2 --start run --out again").status == 0
    assert [each.name for each in sr.load_design("again").scenarios] == ["nominal", "stiff"]
    for line in (
        "simulate run --loss 0.1 --to z.csv",
        "nodes run",
        "export run --to k.json",
        "trade-off again --cap min-damping --values 0.25 --to c.csv",
    ):
        assert (result := cli(line)).status == 0, result.err


def test_auto_says_that_it_took_filters(cli):
    sr.export(quadruple_tank(), "tank.npz")
    result = cli("design tank.npz --objective h2 --out run")
    assert "not quadratically invariant" in result.err and "filters of order 3" in result.out
    assert "numerator" in result.out and "of any order, is below 0.0232669" in result.out


def test_links_are_chosen_and_plotted(cli):
    sr.export(masses(3), "masses.npz")
    result = cli("links masses.npz --structure static --objective regret --choose 2 --plot links.png --json")
    first, second = json.loads(result.out)
    assert first["value"] > second["value"] and Path("links.png").stat().st_size
