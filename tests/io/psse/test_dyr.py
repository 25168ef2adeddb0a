"""The records of a dyr file."""

from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from tests.power.cases import grid
from tests.power.devices import Bench, account, bench_files
from tests.power.kundur import Kundur, assert_least_damped, assert_twins


def test_a_machine_without_inertia_is_an_infinite_bus(tmp_path):
    """An idle machine of H = 5 behind 0.61 pu in all swings at the root of 377 / (10 * 0.61), in rad/s."""
    raw, dyr = Path(tmp_path, "two.raw"), Path(tmp_path, "two.dyr")
    raw.write_text(
        "0,100,33\n\n\n1,'A',20,2\n2,'B',20,3\n0\n0\n0\n1,'1',0,0,99,-99,1,0,100,0,0.3\n2,'1',0,0,99,-99,1,0,100,0,0.01\n"
        "0\n1,2,'1',0,0.3\n0\n0\nQ"
    )
    dyr.write_text("1 'GENCLS' 1 5 0.1 /\n2 'GENCLS' 1 0 0 /")
    plant = sr.read_plant(raw, dynamics=dyr, actuator="battery")
    assert_least_damped(plant, 1.251)
    assert plant.nodes == (1,) and sr.modes(plant)[0].leading == (1,)
    run = sr.simulate_grid(plant, 0.3, loads=[(1, 0.0, 0.1)])
    assert run.swings.min() < -1e-4 and run.swings == pytest.approx(run.speeds)


def test_a_salient_pole_machine_has_one_winding_in_its_q_axis(tmp_path):
    """With the rotor's angle and the d axis held, the q axis is ``Xq (1 + s T''q) / (1 + s T''qo)``."""
    raw, dyr = bench_files(tmp_path, [[]], "'GENSAL' 1  6 0.04 0.06  4 1  1.6 1.0 0.3 0.22 0.15  0 0")
    machine = Bench(sr.read_plant(raw, dynamics=dyr, actuator="battery"))
    s, (xq, subtransient, open_circuit) = 7j, (1.0, 0.22, 0.06)
    reactance = (xq + subtransient * open_circuit * s) / (1 + open_circuit * s) / 2.5
    system, J, _ = machine._at_rest
    rows = [machine._address("SynGen", name, 1) for name in ("e1d", "e2q", "psi2q", "XaqI1q")]
    pencil = s * np.diag(np.append(system.dae.Tf, np.zeros(system.dae.m))[rows]) - J[rows][:, rows].toarray()
    flux = np.linalg.solve(pencil, J[rows][:, [machine._address("SynGen", "Iq", 1)]].toarray())[2, 0]
    assert subtransient / 2.5 + flux == pytest.approx(reactance)


def test_identifiers_that_mix_digits_and_letters():
    case = Kundur()
    for generator, name in zip(case.raw["generator"], ("1", "G1", "1E", "w"), strict=True):
        generator[1] = f"'{name}'"
        for record in case.dyr:
            record[2] = name.upper() if record[0] == generator[0] else record[2]
    assert_twins(case.plant(), grid("kundur"), 1e-9)


def test_a_machine_out_of_service_is_no_node_and_leaves_the_labels():
    case = Kundur()
    case.raw["generator"].insert(0, [*case.raw["generator"][1]])
    case.raw["generator"][0][1], case.raw["generator"][0][14] = "'2'", 0
    case.dyr.insert(0, ["2", "GENROU", "2", *case.record(2, "GENROU")[3:]])
    plant = case.plant()
    assert plant.nodes == (1, "2/2", 3, 4)
    assert_twins(plant, grid("kundur"), 1e-9)


def test_what_is_left_out_is_named_with_its_share():
    case = Kundur()
    case.dyr = [each for each in case.dyr if each[:2] != ["4", "EXDC2"]]
    case.dyr += [
        [4, "'AC7B'", 1, 0.1, 2],
        [4, "IEEEST", 1, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 5, 5, 9, 0.1, -0.1, 0, 0],
        [3, "'USRMDL'", 1, "'MYPSS'", 3, 0],
        [7, "'CLODBL'", "'*'", 1, 2],
        [9, "SEXS", 1, 0.1, 10, 100, 0.1, -4, 5],
    ]
    remarks = {
        each.text: each.share for each in case.plant().machines.case.account if each.topic == "left out"
    }
    assert remarks == {
        "AC7B, MYPSS (a user's model), for lack of a model; at 3, 4": pytest.approx(1400 / 2826.8, abs=1e-3),
        "IEEEST, since there is no model of its exciter; at 4": pytest.approx(700 / 2826.8, abs=1e-3),
        "CLODBL (1), for lack of a model": None,
        "the records of generator 1 at bus 9 (line 16), which the raw file lacks": None,
    }


def test_an_event_is_named_and_changes_nothing(caplog):
    with caplog.at_level("INFO"):
        plant = Kundur().adding("Line 'Toggle' Line_8 2.0").plant()
    assert "The case's own events are left out: TOGGLE." in caplog.messages
    assert_least_damped(plant, 0.647, 0.0343)


def test_a_generator_without_a_model_beside_a_machine_is_a_negative_load():
    case, twin = Kundur().solved(), Kundur().solved()
    case.raw["generator"].append([2, "'W'", 50, 10, 99, -99, 1])
    twin.raw["load"].append([2, "'W'", 1, 1, 1, -50, -10])
    for each in (case, twin):
        each.raw["generator"][1][2:4] = 650, float(each.raw["generator"][1][3]) - 10
    assert_twins(plant := case.plant(), twin.plant())
    assert "substituted: no dynamic model, so a negative load; at 2 'W'" in account(plant)


def change(bus, model, position, *values):
    def changed(case):
        case.record(bus, model)[position : position + 1] = values

    return changed


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (change(2, "GENROU", 5), "line 4: GENROU has 13 values here, and must have 14"),
        (change(2, "GENROU", 7, 0), "line 4: H of GENROU is 0, and must be above zero"),
        (change(2, "GENROU", 7, -3), "line 4: H of GENROU is -3"),
        (change(2, "GENROU", 7, "6,5"), "line 4: GENROU has 15 values"),
        (change(2, "GENROU", 7, "nan"), "line 4: H of the GENROU record is 'nan', and must be a number"),
        (change(2, "GENROU", 14, 0.3), "line 4: Xl of GENROU is 0.3, and must be below"),
        (change(2, "TGOV1", 3, 0), "line 6: R of TGOV1 is 0"),
        (change(2, "EXDC2", 13, 0), "line 5: TF1 of EXDC2 is 0"),
        (
            change(2, "GENROU", 16, 0, "/\n 5 6"),
            "line 5: a record starts with a bus, a model and an identifier",
        ),
        (change(2, "GENROU", 0, "two"), "line 4: GENROU needs the number of its bus"),
        (
            lambda case: case.dyr.append(case.record(1, "EXDC2")),
            "line 13: generator 1 at bus 1 has its exciter on line 2",
        ),
    ],
)
def test_an_error_names_its_line(edit, words):
    edit(case := Kundur())
    with pytest.raises(sr.InputError, match=r"case\.dyr, " + words):
        case.plant()


def test_a_classical_machine_has_no_field_for_an_exciter():
    bare, excited = (Kundur().without(2, "GENROU").adding("2 GENCLS 1 6.5 0") for _ in range(2))
    plant = excited.plant()
    assert_twins(plant, bare.without(2, "EXDC2").plant())
    assert plant.count("u") == 3
    assert any("EXDC2, since GENCLS has no field winding" in line for line in account(plant))


def test_text_without_a_slash_does_not_swallow_the_next_record(tmp_path):
    raw, dyr = Kundur().write(tmp_path)
    records = dyr.read_text()
    dyr.write_text(f"Area one machines\n{records}")
    with pytest.raises(sr.InputError, match="line 1: this runs into the GENROU record of bus 1"):
        sr.read_plant(raw, dynamics=dyr)
    dyr.write_text("! Area one\n" + records.replace("\n", " ", 1))
    lines = account(sr.read_plant(raw, dynamics=dyr))
    assert any("the EXDC2 record after the slash of line 2's" in line for line in lines)


def test_a_negative_lag_is_refused():
    with pytest.raises(sr.InputError, match=r"TE of SEXS is -0\.1, and must not be negative"):
        Kundur().replace("EXDC2", "SEXS 1 0.1 10 100 -0.1 0 5").plant()


def test_doubtful_values_are_named():
    case = Kundur().adding("1 IEEEST 1 1 0 0 0 0 0 0 0 0 0 0 0 10 10 20 0.1 -0.1 0.9 0")
    case.record(1, "GENROU")[11] = 1.9  # X'd, above Xd
    case.record(2, "GENROU")[-2:] = 0, 0.4
    lines = " | ".join(account(case.plant()))
    assert "out of the order" in lines
    assert "GENROU does not saturate" in lines
    assert "IEEEST" in lines and "for its output or voltage limits" in lines


@pytest.mark.parametrize(
    "record",
    [
        "IEESGO 1 0.3 0.2 {} 0.3 5 0.4 20 0.7 0.4 2 0",
        "ST2CUT 1 1 0 0 0 20 0 0.02 0.02 0 {} 0.3 0.05 0.3 0.05 1 1 0.1 -0.1 0 0",
    ],
)
def test_a_lag_of_zero_is_the_limit_of_a_short_one(record):
    zero, short = (Kundur().without(1, "TGOV1").adding(f"1 {record.format(lag)}") for lag in (0, 2e-4))
    found, expected = ([mode.damping for mode in sr.modes(each.plant())[:5]] for each in (zero, short))
    assert found == pytest.approx(expected, abs=1e-4)
