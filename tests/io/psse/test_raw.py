"""The fields of a raw file.

Most tests are twins: two spellings of one grid have the same network or modes.
"""

from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.psse.raw_network import read_raw
from tests.power.cases import grid
from tests.power.devices import account
from tests.power.kundur import Kundur, assert_least_damped, assert_twins


def admittance(case, buses=10):
    """With any further buses eliminated."""
    Y = case.point()[0].admittance.toarray()
    return Y[:buses, :buses] - Y[:buses, buses:] @ np.linalg.solve(Y[buses:, buses:], Y[buses:, :buses])


@pytest.mark.parametrize("base", [50, 1000])
def test_another_base_is_the_same_grid(base):
    case, factor = Kundur(), base / 100
    case.header[1] = base
    for line in case.raw["branch"]:
        line[3:6] = float(line[3]) * factor, float(line[4]) * factor, float(line[5]) / factor
    for line in case.raw["transformer"][1::4]:
        line[:2] = float(line[0]) * factor, float(line[1]) * factor
    assert_twins(case.plant(), grid("kundur"))


def test_fifty_hertz():
    case = Kundur()
    case.header[5] = 50
    assert_least_damped(case.plant(), 0.593, 0.0382)


def test_shunts_at_a_lines_ends_are_two_shunts_that_go_out_with_it():
    case, twin = Kundur(), Kundur()
    case.raw["branch"][4][9:13] = 0, -1, 0, -1
    twin.raw["shunt"] = [[7, "'1'", 1, 0, -100], [8, "'1'", 1, 0, -100]]
    assert_least_damped(plant := case.plant(), 0.637)
    assert_twins(plant, twin.plant())
    case.raw["branch"][4][9:13] = 0.1, -1, 0.3, 0.5
    twin.raw["shunt"] = [[7, "'1'", 1, 10, -100], [8, "'1'", 1, 30, 50]]
    assert_twins(plant := case.plant(), twin.plant())
    assert_twins(sr.outage(plant, "7:8"), sr.outage(grid("kundur"), "7:8"))


@pytest.mark.parametrize(("code", "first", "second"), [(1, 1.0, 1.05), (2, 20.0, 241.5)])
def test_the_second_windings_ratio(code, first, second):
    case, twin = Kundur(), Kundur()
    head, _, one, two = case.raw["transformer"][:4]
    head[4], one[0], two[0] = code, first, second
    head, _, one, _ = twin.raw["transformer"][:4]
    head[:2], one[0] = (5, 1), 1.05  # the same transformer, written from its other side
    assert admittance(case) == pytest.approx(admittance(twin))
    assert admittance(case)[4, 4] != pytest.approx(admittance(Kundur())[4, 4], rel=0.01)


def test_a_generators_own_transformer_is_one_in_the_network():
    """The twin has machine 2 at its high-voltage bus, with the power that arrives there."""
    case = Kundur().solved()
    network, twin = case.point()[0], Kundur().solved()
    low, high = network.voltages[[1, 5]]
    power = 100 * high * np.conj((low - high) / (0.001 + 0.012j))
    del twin.raw["bus"][1], twin.raw["transformer"][4:8]
    twin.raw["bus"][4][3] = 2
    twin.raw["generator"][1][:13] = (
        6,
        "'1'",
        power.real,
        power.imag,
        600,
        -600,
        abs(high),
        0,
        900,
        0,
        0.25,
        0.009,
        0.108,
    )
    twin.dyr = [["6", *record[1:]] if record[0] == "2" else record for record in twin.dyr]
    plant = twin.plant()
    assert plant.nodes == (1, 6, 3, 4)
    assert_twins(plant, case.plant())


def with_three_windings(status):
    """Machine 1's transformer gets a third winding, to bus 6. Its legs are 0.004, 0.008 and 0.05 pu."""
    case = Kundur()
    case.raw["transformer"][:4] = [
        [1, 5, 6, "'1'", 2, 1, 1, 0, 0, 2, "''", status],
        [0.001, 0.012, 100, 0.001, 0.058, 100, 0, 0.054, 100],
        *([kilovolts] for kilovolts in (20, 230, 230)),
    ]
    return case


def test_a_three_winding_transformers_status():
    assert admittance(with_three_windings(3)) == pytest.approx(admittance(Kundur()))
    assert admittance(with_three_windings(2))[0, [4, 5]] == pytest.approx([0, -1 / 0.054j])
    whole, without_first, out = (with_three_windings(status) for status in (1, 4, 0))
    assert np.all(admittance(whole)[0, [4, 5]])
    for case in (without_first, out):
        case.raw["transformer"] += Kundur().raw["transformer"][:4]
    assert admittance(out) == pytest.approx(admittance(Kundur()))
    assert (admittance(without_first) - admittance(out))[4, 5] == pytest.approx(-1 / (0.001 + 0.058j))


def test_a_correction_table_scales_the_impedance():
    case, twin = Kundur(), Kundur()
    for each in (case, twin):
        each.raw["transformer"][2][0] = 1.05
    case.raw["transformer"][2][13] = 7
    case.raw["correction"] = [[7, 0.9, 0.8, 1.0, 1.0, 1.1, 1.4, 0, 0]]
    twin.raw["transformer"][1][:2] = 0.0012, 0.0144
    assert admittance(case) == pytest.approx(admittance(twin))


@pytest.mark.parametrize("kind", [1, 4])
def test_a_machine_at_a_load_bus_or_an_isolated_one_is_left_out(kind):
    case, twin = Kundur(), Kundur()
    for each in (case, twin):
        each.raw["load"][1][5] = 875
    case.raw["bus"][3][3], twin.raw["generator"][3][14] = kind, 0
    plant = case.plant()
    assert plant.nodes == (1, 2, 3)
    assert_twins(plant, twin.plant())
    assert "left out: the generators at bus 4, of type 1 or 4" in account(plant)


def test_a_zero_impedance_line_joins_two_buses_of_a_solved_case():
    case = Kundur()
    case.raw["bus"].append([77, *case.raw["bus"][6][1:]])
    case.raw["load"][0][0] = 77
    case.raw["branch"].append([7, 77, "'1'", 0, 0])
    assert_twins(plant := case.plant(), grid("kundur"), 2e-4)
    assert "the file's own solution" in account(plant)[0]


@pytest.mark.parametrize(
    ("section", "records", "words"),
    [
        ("dc", [["'DC'", 1, 5, 100, 500], [7, 2, 30, 5], [8, 2, 30, 5]], "two-terminal DC lines at bus 7, 8"),
        ("vsc", [["'V'", 1, 1], [7, 1, 1, 300], [8, 2, 1, 100]], "VSC lines at bus 7, 8"),
        ("facts", [["'F'", 7, 8, 1]], "FACTS devices at bus 7, 8"),
        (
            "multi-terminal",
            [["'M'", 2, 1, 1, 1], [7, 2], [8, 2], [1, 7], [1, 2]],
            "multi-terminal DC lines at bus 7, 8",
        ),
        ("gne", [["'G'", "'MODEL'", 2, 7, 8, 1, 0, 0], [1, 1, 7], [0.5]], "GNE devices at bus 7, 8"),
    ],
)
def test_a_device_without_a_model_draws_what_the_saved_voltages_imply(section, records, words):
    case = Kundur()
    case.raw[section] = records
    case.raw["load"][0][5:7], case.raw["load"][1][5:7] = (1059, -120), (1675, -130)
    network, findings = case.point()
    assert network.voltages == pytest.approx(Kundur().point()[0].voltages, abs=1e-4)
    assert words in findings and "the file's own solution" in findings


def test_from_a_flat_start_a_dc_line_carries_its_schedule():
    case, twin = Kundur(), Kundur()
    case.raw["dc"] = [["'DC'", 2, 5, 200, 500], [7], [8]]
    twin.raw["load"] += [[7, "'D'", 1, 1, 1, 100, 50], [8, "'D'", 1, 1, 1, -100, 50]]
    for record in case.raw["bus"] + twin.raw["bus"]:
        record[7:9] = 1, 0
    assert case.point()[0].voltages == pytest.approx(twin.point()[0].voltages)


def test_version_34_with_its_own_sections(tmp_path):
    path = Path(tmp_path, "case.raw")
    path.write_text(
        "@!IC,SBASE,REV\n0,100,34\nGENERAL, THRSHZ=0.001\n0 / END OF SYSTEM-WIDE "
        "DATA\n1,'A',20,3\n2,'B',20\n3,'C',20\n"
        "0 / END OF BUS DATA\n1,'1',10\n0 / END OF GENERATOR DATA\n1,2,'1',0,0.0005\n0 / END OF BRANCH DATA\n"
        f"2,3,'1',0.01\n1,3,'1',0.01,{'0,' * 12}0\n0\n1,3,0\n0,0.1\n1.05,0,0,{'0,' * 19}4\n1\n0\n0\n0\n0\n"
        "4, 0.5,1,0, 0.6,1,0, 0.7,1,0, 0.8,1,0, 0.9,1,0, 1.0,1,0\n1.1,2,0.2, 0,0,0\n0 / END OF "
        "IMPEDANCE CORRECTION DATA\n"
        "1,'STATION',0,0,0.1\n0 / END OF SUBSTATION DATA\nQ"
    )
    case = read_raw(path)
    assert [each.kind for each in case.network.branches] == [
        "zero-impedance line",
        "transformer",
        "switching device",
    ]
    assert case.network.branches[1].impedance == pytest.approx(0.1j * (1.5 + 0.1j))
    assert "substations" in case.findings[0].text


def edited(section, row, column, value):
    case = Kundur()
    case.raw[section][row][column] = value
    return case


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (("bus", 2, 7, "1.0x"), "line 6: VM of the bus is '1.0x', and must be a number"),
        (("bus", 2, 3, 7), "line 6: IDE of the bus is 7, and must be one of 1, 2, 3, 4"),
        (("bus", 2, 0, 2), "line 6: bus 2 is given on line 5 too"),
        (("bus", 2, 1, "'open"), "line 6: a quote is opened and not closed"),
        (("load", 0, 0, 99), "line 15: the load names bus 99, which the file does not have"),
        (("generator", 1, 8, 0), "line 20: MBASE of the generator is 0, and must be above zero"),
        (("generator", 1, 7, 99), "line 20: the generator names bus 99"),
        (("generator", 1, 0, 1), "line 20: generator 1 at bus 1 is given on line 19 too"),
        (("generator", 1, 4, -700), "line 20: QT of the generator is below its QB"),
        (("branch", 0, 4, ""), "line 24: the branch lacks its X"),
        (("branch", 0, 1, 5), "line 24: the branch joins bus 5 to itself"),
        (("transformer", 2, 13, 3), "line 38: the winding names impedance correction table 3"),
        (("transformer", 0, 4, 4), "line 36: CW of the transformer is 4"),
    ],
)
def test_an_error_names_its_line(case, words):
    with pytest.raises(sr.InputError, match=r"case\.raw, " + words):
        edited(*case).point()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace(",32,", ",30,", 1), "line 1: the file is of version 30"),
        (lambda text: "1" + text[1:], "line 1: IC is 1"),
        (lambda text: text.replace(",", ";"), "line 1: the values stand between semicolons"),
        (lambda text: "\n".join(text.split("\n")[:27]), "stops within its branch data"),
        (
            lambda text: "\n".join(text.split("\n")[:37]),
            "line 36: the transformer that starts here lacks some",
        ),
    ],
)
def test_a_file_that_is_no_whole_case(tmp_path, change, words):
    raw, _ = Kundur().write(tmp_path)
    raw.write_text(change(raw.read_text()))
    with pytest.raises(sr.InputError, match=words):
        read_raw(raw)
