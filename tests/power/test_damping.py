"""Damping control on Kundur's grid, in the linear model and in the nonlinear one."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.power.engine import bundled_case
from tests.power.cases import all_links, grid, oracle


@cache
def design(objective, linked=False, name="kundur"):
    goal, plant = {"h2": sr.H2(), "hinf": sr.Hinf()}.get(objective) or sr.Regret(oracle(name)), grid(name)
    return sr.synthesize(plant, goal, graph=all_links(plant) if linked else None, structure="filters")


@pytest.mark.parametrize(
    ("objective", "linked", "known"),
    [
        ("h2", False, 0.06827),
        ("hinf", False, 0.768),
        ("regret", False, 0.414),
        ("h2", True, 0.04297),
        ("hinf", True, 0.406),
        ("regret", True, 0.0562),
    ],
)
def test_as_good_as_another_implementation(objective, linked, known):
    assert 0.95 * known < design(objective, linked).value < 1.02 * known


@pytest.mark.parametrize(
    "options",
    [{}, {"actuator": "governor"}, {"actuator": "battery", "actuators": (2, 8), "input_cost": 0.1}],
    ids=str,
)
def test_the_linear_and_nonlinear_loops_agree_for_a_small_step(options):
    plant = grid("kundur", **options)
    tuned = sr.synthesize(
        plant, sr.H2(), graph=plant.graph.with_links([(2, plant.nodes[-1], 3)]), structure="filters"
    )
    run = sr.simulate_grid(tuned, 1.5, loads=[(1, 0.0, 1e-3)])
    linear = sr.simulate(tuned, 1e-3 * sr.disturbance(plant, "step", len(run.time), at=[1]))
    for ours, theirs in ((run.z, linear.z), (run.u, linear.u), (run.y, linear.y)):
        assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)


def test_a_trip_takes_out_what_an_outage_does():
    run = sr.simulate_grid(grid("ieee39"), 0.3, trips=[(30, 0.1), ("16:17", 0.15)])
    assert not run.speeds[-1, 0] and run.speeds[-1] @ run.machines.inertia < 0 and run.failure is None
    without = sr.outage(grid("ieee39"), 30)
    assert (
        not without.B2[:, 0].any()
        and not without.C2[0].any()
        and sr.evaluate(without, 0 * without.D22.T).stable
    )


def test_one_design_holds_its_damping_with_any_tie_line_out():
    plant = grid("kundur")
    outages = {name: sr.outage(plant, name) for name in ("7:8", "8:7:2", "7:8:3")}
    robust = sr.synthesize(
        plant, sr.Regret(oracle("kundur")), scenarios=outages, caps=sr.Caps(min_damping=0.05), tol=0.01
    )
    for each in (plant, *outages.values()):
        assert sr.modes(each)[0].damping < 0.05
        poles = each.to_statespace().lft(robust.controller.to_statespace()).poles()
        s = np.log(poles[np.abs(poles) > 1e-6].astype(complex))
        assert (-s.real / np.abs(s)).min() >= 0.05


def test_the_best_two_links_are_found():
    plant, local = grid("kundur"), design("h2")
    pairs = [(a, b) for a in plant.nodes for b in plant.nodes if a != b]
    values = {
        pair: sr.synthesize(
            plant, sr.H2(), graph=plant.graph.with_links([(*pair, 3)]), structure="filters"
        ).value
        for pair in pairs
    }
    first, second = sr.choose_links(local, 2)
    assert (first.source, first.target) == min(values, key=values.get)
    assert design("h2", True).value < second.value < first.value < 0.85 * local.value


@pytest.mark.draws
@pytest.mark.slow
def test_the_whole_job_from_the_command_line(cli, monkeypatch):
    monkeypatch.setattr("spatialregret.report.grids._FAULT_SECONDS", 1.3)
    for name in ("kundur.raw", "kundur_full.dyr"):
        shutil.copy(bundled_case(f"kundur/{name}"), name)
    Path("links.csv").write_text("from,to\n1,3\n3,1\n")
    plain = "--min-disk-margin 0 --survive none --roll-off none"  # test_margins.py has the safe defaults
    result = cli(
        f"design kundur.raw --dynamics kundur_full.dyr --network links.csv {plain} --tol 0.02 --out run"
    )
    assert result.status == 0, result.err
    saved, page = json.loads(Path("run/result.json").read_text()), Path("run/report.html").read_text()
    assert saved["delays"][2] == [3, None, 1, None] and saved["structure"]["washout"] == 10
    assert saved["open_loop_min_damping"] == pytest.approx(0.0343, abs=1e-4) and saved["min_damping"] > 0.08
    assert (
        all(f'id="{part}"' in page for part in ("modes", "poles", "speeds", "margins"))
        and 'id="little"' not in page
    )

    Path("kundur.raw").unlink()  # the run holds the case
    result = cli(
        "simulate run --nonlinear --fault 8@0.1:0.2 --seconds 2 --cut 1:3@1 --loss 0.1 --limit 0.05 --to "
        "fault.csv"
    )
    assert result.status == 0, result.err
    ours, open_loop = (
        np.loadtxt(f"fault{name}.csv", delimiter=",", skiprows=1) for name in ("", "-open-loop")
    )
    assert np.abs(ours[:, 4:]).max() == 0.05 and np.sum(ours[:, :4] ** 2) < np.sum(open_loop**2)
    for line, words in (
        ("--fault 8@1:1.1", "needs --nonlinear"),
        ("--nonlinear", "Give a --fault"),
        ("--nonlinear --fault 8", "cannot be read"),
        ("--nonlinear --fault 99@1:2", "no bus 99"),
        ("--nonlinear --trip 7:8@20", "outside the run"),
    ):
        assert words in cli(f"simulate run {line} --to z.csv").err
    assert (
        "4, 3 against 1, 2" in cli("modes run").out
        and cli("evaluate run --line-out 7:8 --support 1 --window 0 --time-limit 0.1").status == 0
    )


def test_a_report_says_when_the_oracle_leaves_little_to_win(cli):
    result = cli("design case9.m --watch 9 --order 2 --objective h2 --out run")
    assert "leaves little to win" in result.out and 'id="little"' in Path("run/report.html").read_text()
