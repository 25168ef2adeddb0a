"""Saved runs whose scenarios have links of their own."""

import json
from dataclasses import replace

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.specification.scenarios import as_scenarios
from tests.delayed_plants import platoon
from tests.model.test_other_links import integrator, integrator_radius
from tests.power.cases import all_links, grid
from tests.solvers.fixed_structure.plants import quadruple_tank


def save_without_regard_to_links(design, scenarios, path):
    """As a run is that does not record which graphs are defaults."""
    asked = replace(design.specification, scenarios=as_scenarios(design.plant, scenarios))
    sr.save_design(replace(design, specification=asked, other_loops=(design.evaluation,)), path)
    arrays = dict(np.load(path / "design.npz"))
    description = json.loads(str(arrays["description"]))
    for plant in description["plants"]:
        del plant["default_graph"]
    np.savez(path / "design.npz", **arrays | {"description": json.dumps(description)})


def test_a_run_that_ignored_a_scenarios_delay_opens_and_says_that_it_is_unstable(tmp_path, caplog):
    design = sr.synthesize(integrator(0), sr.H2(), structure="static")
    save_without_regard_to_links(design, {"slow": integrator(5)}, tmp_path / "run")
    opened = sr.load_design(tmp_path / "run")
    assert [each.stable for each in opened.scenarios] == [True, False]
    radius = integrator_radius(design.controller.gains.item(), 5)
    assert opened.scenarios[1].evaluation.spectral_radius == pytest.approx(radius)
    assert "scenario slow. Over those links its loop is UNSTABLE" in opened.warnings[-1]
    assert opened.warnings[-1] in caplog.text

    with pytest.raises(sr.InputError, match="unstable in the scenario slow"):
        sr.rank_links(opened)

    sr.save_design(opened, tmp_path / "again")
    saved = json.loads((tmp_path / "again/result.json").read_text())
    assert [each["stable"] for each in saved["scenarios"]] == [True, False]
    assert sr.load_design(tmp_path / "again").warnings == opened.warnings


@pytest.mark.parametrize("recorded", [True, False])
def test_a_scenario_that_was_given_no_graph_still_states_no_links(tmp_path, recorded):
    cars, path = platoon(0.1), tmp_path / "run"
    design = sr.synthesize(
        cars.replaced(graph=sr.Graph.chain(3)), sr.H2(), structure="static", scenarios=[cars]
    )
    if recorded:
        sr.save_design(design, path)
    else:
        save_without_regard_to_links(design, [cars], path)
    opened = sr.load_design(path)
    assert opened.scenarios[1].value == pytest.approx(design.scenarios[0].value) and not opened.warnings


def test_a_studys_network_holds_in_scenarios_whose_files_have_no_links(tmp_path):
    tank, path = quadruple_tank(), tmp_path / "run"
    design = sr.synthesize(tank.replaced(graph=sr.Graph.chain(2)), sr.H2(), structure="static")
    save_without_regard_to_links(design, [tank], path)
    assert "differ from the saved ones" in sr.load_design(path).warnings[-1]
    (path / "problem.toml").write_text('model = "tank.npz"\n\n[network]\nlinks = "all"\n')
    opened = sr.load_design(path)
    assert opened.scenarios[1].value == pytest.approx(design.value) and not opened.warnings


def test_a_grid_that_lost_every_link_is_saved_as_one(tmp_path):
    plant = grid("kundur").replaced(graph=all_links(grid("kundur")))
    others = [plant.replaced(graph=grid("kundur").graph), grid("kundur", latency_ms=200)]
    design = sr.synthesize(plant, sr.H2(), structure=sr.Structure("static"), scenarios=others, tol=0.1)
    sr.save_design(design, tmp_path / "run")
    values = [each.value for each in design.scenarios]
    assert [each.value for each in sr.load_design(tmp_path / "run").scenarios] == pytest.approx(values)
    assert len(set(values)) == 3
