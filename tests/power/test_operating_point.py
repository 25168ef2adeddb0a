"""Where a raw file is linearized, against its own saved voltages and against PYPOWER's power flow."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import spatialregret as sr
from spatialregret.io.psse.raw_network import read_raw
from spatialregret.power.elements import without
from spatialregret.power.engine import bundled_case, running_andes
from spatialregret.power.operating_point import after_outage, operating_point
from tests.power.cases import grid
from tests.power.devices import account
from tests.power.kundur import Kundur, assert_twins


def saved(name):
    return read_raw(Path(bundled_case(name))).network


def flat(case):
    for record in case.raw["bus"]:
        record[7:9] = 1, 0
    return case


def pypower_voltages(network, limited=()):
    """Of a network with local regulation. The ``limited`` generators give their upper limit."""
    base, at = network.base_mva, network.position
    buses = np.zeros((len(at), 13))
    buses[:, 0], buses[:, [1, 7]], buses[:, 9] = range(len(at)), 1, 1
    loads, shunts = network.load_parts[0].copy(), np.zeros(len(at), complex)
    generators = []
    for each in network.generators:
        if each.number in limited:
            loads[at[each.bus]] -= complex(each.power.real, each.reactive_max)
        else:
            buses[at[each.bus], 1] = 3 if network.buses[at[each.bus]].swing else 2
            generators.append(
                [at[each.bus], base * each.power.real, 0, 9999, -9999, each.setpoint, base, 1, *[0] * 13]
            )
    for each in network.shunts:
        shunts[at[each.bus]] += each.admittance
    buses[:, 2:6] = base * np.transpose([loads.real, loads.imag, shunts.real, shunts.imag])
    branches = [
        [
            at[each.start],
            at[each.end],
            each.impedance.real,
            each.impedance.imag,
            2 * each.end_shunt.imag,
            0,
            0,
            0,
            each.ratio,
            0,
            1,
            -360,
            360,
        ]
        for each in network.branches
    ]
    case = {
        "version": "2",
        "baseMVA": base,
        "bus": buses,
        "gen": np.array(generators),
        "branch": np.array(branches),
    }
    result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    return result["bus"][:, 7]


@pytest.mark.parametrize("name", ["ieee14/ieee14.raw", "wecc/wecc.raw", "npcc/npcc.raw", "wscc9/wscc9.raw"])
def test_a_solved_case_stays_at_its_voltages_and_an_outage_of_nothing_too(name):
    network = saved(name)
    point, findings = operating_point(network, name)
    assert "the file's own solution" in findings[0].text
    assert point.voltages == pytest.approx(network.voltages, abs=2e-4)
    assert after_outage(point, name)[0].voltages == pytest.approx(point.voltages, abs=1e-7)


def test_a_solved_case_with_remote_regulation_is_the_same_grid():
    case = Kundur()
    case.raw["generator"][1][6:8] = 0.96908, 6
    assert_twins(plant := case.plant(), grid("kundur"), 1e-9)
    with running_andes("The outage fails"):
        network = without(plant.machines.case, "7:8")[0].network
    assert abs(network.voltages[5]) == pytest.approx(0.96908, abs=2e-5) and abs(network.voltages[1]) > 1.002


def test_stale_reactive_powers_are_told_from_a_mismatch():
    findings = Kundur().point()[1]
    assert "saved powers do not fit" in findings and "mismatch" not in findings
    assert "saved powers" not in Kundur().solved().point()[1]


def test_a_flat_start_is_solved_with_its_limits():
    case = flat(Kundur())
    case.raw["generator"][1][4] = 150
    network, findings = case.point()
    assert "flat start" in findings and "on a limit" in findings and network.generators[1].power.imag == 1.5
    assert np.abs(network.voltages) == pytest.approx(pypower_voltages(network, {2}), abs=1e-8)
    assert abs(network.voltages[1]) < 0.99


def test_an_outage_is_solved_with_the_limits():
    """In the IEEE 14-bus case, all machines but the slack start at their upper limit, and stay there."""
    with running_andes("The outage fails"):
        network = without(grid("ieee14").machines.case, "2:4")[0].network
    assert np.abs(network.voltages) == pytest.approx(pypower_voltages(network, {2, 3, 4, 5}), abs=1e-8)


def test_a_generator_leaves_its_limit_when_the_voltage_rises():
    case = Kundur()
    case.raw["generator"][1][4] = 200
    network = flat(case).solved().point()[0]
    lighter = after_outage(
        replace(network, loads=(replace(network.loads[0], constant=11.59 - 3j), network.loads[1])), ""
    )[0]
    assert abs(network.voltages[1]) < 0.995 and abs(lighter.voltages[1]) == pytest.approx(1.0)
    assert np.abs(lighter.voltages) == pytest.approx(pypower_voltages(lighter), abs=1e-8)


def test_plants_share_a_remote_bus_by_their_percentages():
    case = flat(Kundur())
    for generator, share in zip(case.raw["generator"][2:], (75, 25), strict=True):
        generator[6:8], generator[15] = (0.98, 9), share
    network = case.point()[0]
    third, fourth = (each.power.imag for each in network.generators[2:])
    assert abs(network.voltages[8]) == pytest.approx(0.98) and third == pytest.approx(3 * fourth)


def test_an_inverter_keeps_its_power_factor():
    case = flat(Kundur())
    case.raw["generator"][3] += [0, 1, 0, 1, 0, 1, 3, 0.96]
    assert case.point()[0].generators[3].power == pytest.approx(7 * (1 + 0.28j / 0.96))


def setting(section, row, column, value):
    return lambda case: case.raw[section][row].__setitem__(column, value)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (
            setting("load", 0, 5, 1100),
            ["bus 7 does not balance, by up to 59.0 MVA", "the load at bus 7 was changed by 59.0 MW"],
        ),
        (
            setting("generator", 2, 2, 650),
            ["bus 3 does not", "the generation at bus 3 was changed by 50.0 MW"],
        ),
        (setting("branch", 4, 4, 0.3), ["a line between bus 7 and 8 was changed or switched"]),
        (setting("branch", 4, 13, 0), ["a line between bus 7 and 8 was changed or switched"]),
        (setting("transformer", 6, 0, 1.03), ["a transformer between bus 2 and 6 was changed"]),
        (
            lambda case: case.raw["switched"].append([9, 1, 0, 1, 1, 1, 0, 100, "''", 50]),
            ["the shunt at bus 9", "47.0 Mvar"],
        ),
        (lambda case: case.header.__setitem__(1, 120), ["1.2 times the powers", "SBASE"]),
    ],
)
def test_a_mismatch_names_its_buses_and_its_cause(edit, words):
    edit(case := Kundur().solved())
    findings = case.point()[1]
    assert all(each in findings for each in [*words, "the file is not solved, so it is solved here"]), (
        findings
    )


def test_nordic_44_is_read_and_its_stale_dispatch_is_named():
    """A throwaway implementation, with ANDES's own stand-ins and models, found 0.396 Hz at -2.8%."""
    plant = grid("nordic44")
    mode, lines = sr.modes(plant)[0], " | ".join(account(plant))
    assert (mode.hertz, mode.damping) == (pytest.approx(0.396, abs=0.015), pytest.approx(-0.028, abs=0.006))
    assert "only the generators' active powers are off" in lines
    assert "left out: STAB2A" in lines and "substituted: GENSAL as GENROU" in lines


def test_dead_buses_are_left_out_and_a_swing_bus_is_found():
    case = Kundur()
    case.raw["bus"] += [[20, "'X'", 230], [21, "'Y'", 230]]
    case.raw["branch"].append([20, 21, "'1'", 0, 0.1])
    case.raw["bus"][0][3] = 2
    network, findings = case.solved().point()
    assert "bus 20, 21, which no generator reaches" in findings and "is the swing bus" in findings
    assert len(network.buses) == 10


def test_without_its_slack_the_largest_plant_takes_over():
    case = Kundur()
    case.raw["load"][0][5], case.raw["load"][1][5] = 700, 1400
    plant, twin = case.solved().plant(), case
    twin.raw["generator"][0][14], twin.raw["bus"][0][3], twin.raw["bus"][1][3] = 0, 1, 3
    assert_twins(sr.outage(plant, 1), twin.plant())


def test_a_case_with_no_solution_says_so_and_why():
    case = Kundur()
    case.raw["load"][1][5] = 15750
    with pytest.raises(sr.InputError, match=r"has no solution.*the load at bus 8 was changed by 14,175"):
        case.point()
