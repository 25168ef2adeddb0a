"""Each governor of a dyr file against its block diagram in PSS/E's model library, on a base of its own."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.psse.dyr_models import GOVERNOR, MODELS
from spatialregret.power.engine import bundled_case
from tests.power.devices import OUTPUT, RATING, Bench, account, bench_plant
from tests.power.test_exciters import closed, lag

HIGH, LOW = 0.5, 0.3  # per unit of the machine's rating


@dataclass(frozen=True)
class Governor:
    """``gain`` is from a fall in speed to the power, and ``at_limit`` is the power with the valve there."""

    values: str
    gain: object
    at_limit: object = lambda valve: valve


def hydro(s):
    flow = OUTPUT / 1.1 + 0.08
    gate = closed((1 + 2 * s) / (0.2 * 2 * s) * lag(s, 0.05), 0.06) * lag(s, 0.1)
    return gate * 1.1 * (1 - (flow - 0.08) * 0.3 * s) / (1 + flow * 0.3 * s / 2) + 0.5 * flow


GOVERNORS = {
    "TGOV1": Governor(
        f"0.05 0.1 {HIGH} {LOW} 0.15 0.3 0.4", lambda s: lag(s, 0.1, 20) * (1 + 0.15 * s) * lag(s, 0.3) + 0.4
    ),
    "GAST": Governor(f"0.05 0.1 0.2 3 1 2 {HIGH} {LOW} 0.4", lambda s: lag(s, 0.1, 20) * lag(s, 0.2) + 0.4),
    "IEESGO": Governor(
        f"0.05 0.15 0.1 0.12 0.3 0.2 20 0.7 0.4 {HIGH} {LOW}",
        lambda s: (
            lag(s, 0.05, 20)
            * (1 + 0.15 * s)
            * lag(s, 0.1)
            * lag(s, 0.12)
            * (0.3 + lag(s, 0.3, 0.7) * (0.6 + lag(s, 0.2, 0.4)))
        ),
    ),
    "IEEEG1": Governor(  # its fractions add up to 1.2, and those of the second shaft do not count
        f"0 0 20 0.25 0.15 0.1 9 -9 {HIGH} {LOW} 0.12 0.5 0.2 0.3 0.7 0.1 0 0 0 0 0 0",
        lambda s: lag(s, 0.25, 20) * (1 + 0.15 * s) * lag(s, 0.1) * lag(s, 0.12) * (0.5 + lag(s, 0.3, 0.7)),
        lambda valve: 1.2 * valve,
    ),
    "HYGOV": Governor(
        f"0.06 0.2 2 0.05 0.1 9 {HIGH} {LOW} 0.3 1.1 0.5 0.08", hydro, lambda gate: 1.1 * (gate - 0.08)
    ),
    "GGOV1": Governor(
        f"-2 0 0.05 1 0.05 -0.05 10 30 0 1 {HIGH} {LOW} 0.1 1.5 0.1 0 0 0 3 1 1 1 0 1 -1 0 0.01 10 0.1 "
        "0 0 4 5 99 -99",
        lambda s: closed(10 + 30 / s, 0.05) * lag(s, 0.1, 1.5),
        lambda valve: 1.5 * (valve - 0.1),
    ),
}
each_governor = pytest.mark.parametrize(("position", "name"), list(enumerate(GOVERNORS)))


@cache
def bench():
    return Bench(
        bench_plant([[f"'{name}' 1 {each.values}"] for name, each in GOVERNORS.items()], actuator="governor")
    )


@cache
def stepped(size, seconds):
    return bench().stepped(size, seconds, "tm")


def test_all_governors_that_are_read_are_tested_and_rest_as_they_are():
    assert {name for name, model in MODELS.items() if model.role is GOVERNOR} == set(GOVERNORS)
    assert not [
        line for line in account(bench().plant) if line.startswith(("held", "repaired", "on a limit"))
    ]


@each_governor
def test_the_power_answers_the_speed_as_drawn(position, name):
    for s in (0.1j, 1j, 6j):
        found = bench().response("TurbineGov", position + 1, "omega", "pout", s)
        assert found == pytest.approx(-RATING * GOVERNORS[name].gain(s), rel=1e-5)


@each_governor
def test_one_unit_of_u_is_one_unit_of_power(position, name):
    assert bench().response("TurbineGov", position + 1, "set point", "pout", 1e-7j) == pytest.approx(
        1.0, abs=1e-4
    )


@each_governor
def test_the_limits_act(position, name):
    for size, limit in ((4.0, HIGH), (-4.0, LOW)):
        assert stepped(size, 4.0)[1][position] == pytest.approx(
            RATING * GOVERNORS[name].at_limit(limit), rel=0.01
        )


@each_governor
def test_linear_and_nonlinear_steps_agree(position, name):
    nonlinear = stepped(2e-3, 2.0)[0][:, position]
    linear = bench().linear_step(2e-3, len(nonlinear))[:, position]
    assert np.linalg.norm(nonlinear - linear) < 0.02 * np.linalg.norm(linear)


def test_limits_on_a_rate_are_per_unit_of_the_machine():
    steam = "'IEEEG1' 1 0 0 20 0 0 0.1 0.05 -0.05 1 0 0 1 0 0 0 0 0 0 0 0 0 0"
    water = "'HYGOV' 1 0.06 0.2 2 0.05 0.001 0.05 1 0 0.001 1 0 0"
    powers = Bench(bench_plant([[steam], [water]], actuator="governor")).stepped(4.0, 1.0, "tm")[1]
    assert powers == pytest.approx(RATING * (OUTPUT + 0.05), rel=5e-3)


def with_governors(model, **values):
    """Kundur's grid, in a file of ANDES's, with another of its governors."""
    case = json.loads(Path(bundled_case("kundur/kundur_full.json")).read_text())
    own = case.pop("TGOV1")
    case[model] = [
        (row if model.startswith("TGOV1") else {"idx": row["idx"], "syn": row["syn"]}) | values for row in own
    ]
    Path("case.json").write_text(json.dumps(case))
    return "case.json"


@pytest.mark.parametrize(
    ("model", "values"), [("TG2", {}), ("TGOV1N", {}), ("TGOV1DB", {}), ("HYGOV4", {"Rperm": 0.05, "UC": -1})]
)
def test_andes_own_governors_take_a_unit_of_power_too(cli, model, values):
    """With a droop of 5% on four machines of 900 MVA, a unit of power raises the speed by about 1 / 720."""
    plant = sr.read_plant(with_governors(model, **values), actuator="governor")
    steady = plant.C2 @ np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B2)
    assert steady == pytest.approx(np.full((4, 4), 1 / 720), rel=0.12)


def test_a_dead_band_of_no_width_is_none(cli):
    plant = sr.read_plant(with_governors("TGOV1DB", dbL=0.0, dbU=0.0))
    assert sr.modes(plant)[0].damping == pytest.approx(0.0343, abs=5e-5)
    wide = sr.read_plant(with_governors("TGOV1DB", dbL=-6e-4, dbU=6e-4))
    assert sr.modes(wide)[0].damping == pytest.approx(0.0258, abs=5e-5)
    assert any("TGOV1DB, idle in the linear model, for its dead band" in line for line in account(wide))
