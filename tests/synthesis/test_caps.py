import csv
import re
from pathlib import Path

import control
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

import spatialregret as sr
from tests import peers
from tests.support import (
    assert_safe,
    channel_hops,
    closed_loop,
    h2_squared,
    peak,
    random_plant,
    seeds,
)

ORDER = 6


def actuator_gain(plant, design):
    G = control.ss(plant.A, plant.B2, plant.C2, plant.D22, plant.dt)
    return (
        peak(control.feedback(design.controller.to_statespace() * G, np.eye(plant.count("u")), sign=1)) ** 0.5
    )


@pytest.fixture(scope="module")
def regret(five_bus):
    return sr.Regret(sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1), order=ORDER))


@pytest.fixture(scope="module")
def free(five_bus, regret):
    goals = {"regret": regret, "h2": sr.H2(), "hinf": sr.Hinf()}
    return {name: sr.synthesize(five_bus, goal, order=ORDER) for name, goal in goals.items()}


def test_the_curve_runs_from_the_h2_design_to_the_regret_design(five_bus, regret, free):
    curve = sr.trade_off(five_bus, regret, "h2_excess", [1e-5, 1e-3, 3e-3, 0.5])
    for excess, design in curve.designs.items():
        assert h2_squared(closed_loop(five_bus, design)) <= (1 + excess) * free["h2"].value
        assert design.status == "optimal"
    values = [design.value for design in curve.designs.values()]
    assert np.all(np.diff(values) < 0) and values[-1] == pytest.approx(free["regret"].value, rel=1e-3)


@pytest.mark.parametrize("name", ["regret", "h2"])
def test_norm_caps_hold_on_the_measured_loop(five_bus, regret, free, name):
    hinf = (free[name].evaluation.hinf_squared + free["hinf"].value) / 2
    gain = 0.95 * actuator_gain(five_bus, free[name])
    for caps in (sr.Caps(hinf_squared=hinf), sr.Caps(actuator_gain=gain)):
        design = sr.synthesize(five_bus, free[name].objective, order=ORDER, caps=caps)
        assert design.status == "optimal" and design.value > free[name].value
        reached = (
            actuator_gain(five_bus, design) / gain
            if caps.actuator_gain
            else peak(closed_loop(five_bus, design)) / hinf
        )
        assert 0.99 < reached <= 1


def test_the_capped_optimum_matches_cvxpy():
    plant, omega = random_plant(0, nodes=2, radius=0.5), np.linspace(0, np.pi, 60)
    h2, hinf = (sr.synthesize(plant, goal, order=2) for goal in (sr.H2(), sr.Hinf()))
    excess = (hinf.evaluation.h2_squared / h2.value - 1) / 4
    design = sr.synthesize(plant, sr.Hinf(), order=2, caps=sr.Caps(h2_excess=excess), tol=1e-5)
    taps = peers.free_taps(channel_hops(plant, plant.graph), 2)
    q = cp.Variable(len(taps))
    blocks = peers.youla_responses(plant, design.controller.F, design.controller.L, omega)
    loops = [
        T11 + cp.reshape(slopes.reshape(-1, len(taps)) @ q, T11.shape, order="C")
        for T11, slopes in peers.affine_loops(blocks, omega, taps)
    ]
    weights = np.r_[0.5, np.ones(58), 0.5] / 59
    energy = sum(weight * cp.sum_squares(cp.abs(loop)) for weight, loop in zip(weights, loops, strict=True))
    worst = cp.max(cp.hstack([cp.sigma_max(loop) for loop in loops]))
    value = cp.Problem(cp.Minimize(worst), [energy <= (1 + excess) * h2.value]).solve(solver="CLARABEL")
    assert design.value == pytest.approx(value**2, rel=1e-3)


@settings(max_examples=8)
@given(seeds)
def test_caps_that_a_known_controller_keeps_are_kept(seed):
    plant = random_plant(seed)
    h2 = sr.synthesize(plant, sr.H2(), order=3)
    caps = sr.Caps(h2_excess=0.01, actuator_gain=1.01 * h2.evaluation.actuator_gain + 1e-3)
    design = sr.synthesize(plant, sr.Hinf(), order=3, caps=caps)
    assert_safe(plant, design)
    assert h2_squared(closed_loop(plant, design)) <= 1.01 * h2.value
    assert actuator_gain(plant, design) <= caps.actuator_gain
    assert design.lower_bound <= design.value <= 1.001 * h2.evaluation.hinf_squared


def test_a_cap_that_cannot_be_met_says_how_far_it_is(five_bus, regret, free):
    with pytest.raises(sr.InfeasibleError, match="No controller of this order") as failure:
        sr.synthesize(five_bus, regret, caps=sr.Caps(hinf_squared=900))
    nearest, share = map(float, re.search(r"has hinf_squared = (\S+) \((\S+)%", str(failure.value)).groups())
    assert nearest == pytest.approx(free["hinf"].value, rel=2e-3)
    assert share == pytest.approx(100 * (nearest / 900 - 1), abs=0.01)


def test_the_commands(cli):
    assert cli("design five.npz --watch 1 --order 3 --max-h2-excess 0.001 --out run").status == 0
    design = sr.load_design("run")
    assert design.caps == sr.Caps(h2_excess=0.001)
    assert design.evaluation.h2_squared <= 1.001 * sr.load_design("run", "h2").value
    assert cli("trade-off run --values 0.001,0.01 --to curve.csv").status == 0
    rows = list(csv.DictReader(Path("curve.csv").read_text().splitlines()))
    assert float(rows[1]["regret"]) < float(rows[0]["regret"]) == pytest.approx(design.value, rel=1e-3)
    assert Path("curve.png").exists()
    refusal = cli("design five.npz --watch 1 --order 3 --max-hinf-squared 10 --out none")
    assert (
        refusal.status == 1
        and "The nearest has" in refusal.err
        and [each.name for each in Path("none").iterdir()] == ["nearest"]
    )
