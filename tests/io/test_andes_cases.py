"""ANDES's workbooks, its JSON and its live systems."""

import json
from pathlib import Path

import andes
import numpy as np
import openpyxl
import pytest

import spatialregret as sr
from spatialregret.power.engine import bundled_case
from tests.power.cases import grid
from tests.power.devices import account
from tests.power.kundur import assert_twins


def workbook(folder, sheet, column, value):
    book = openpyxl.load_workbook(bundled_case("kundur/kundur_full.xlsx"))
    book[sheet].cell(3, [cell.value for cell in book[sheet][1]].index(column) + 1).value = value
    book.save(path := Path(folder, "case.xlsx"))
    return path


def json_case(folder, edit):
    edit(case := json.loads(Path(bundled_case("kundur/kundur_full.json")).read_text()))
    (path := Path(folder, "case.json")).write_text(json.dumps(case))
    return sr.read_plant(path)


@pytest.mark.parametrize(
    ("sheet", "column", "value", "words"),
    [
        ("GENROU", "M", None, r"sheet GENROU, cell \w+3: M of GENROU is empty"),
        ("GENROU", "M", 0, r"cell \w+3: M of GENROU is 0, and must not be zero"),
        ("GENROU", "M", -4, "must not be negative"),
        ("GENROU", "xd", "1,8", r"cell \w+3: xd of GENROU is '1,8', and must be a number"),
        ("Line", "x", 0, r"sheet Line, cell \w+3: x of Line is 0"),
        ("EXDC2", "syn", 1, r"sheet EXDC2, cell \w+3: syn is 1, as in cell \w+2"),
        ("EXDC2", "syn", 9, r"sheet EXDC2, cell \w+3: syn is 9, and the case has no such device"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, sheet, column, value, words):
    with pytest.raises(sr.InputError, match=words):
        sr.read_plant(workbook(tmp_path, sheet, column, value))


def test_a_default_in_a_control_is_named_and_a_number_may_be_text(tmp_path):
    assert "assumed: ANDES's defaults for the empty KA of EXDC2" in account(
        sr.read_plant(workbook(tmp_path, "EXDC2", "KA", None))
    )
    assert_twins(sr.read_plant(workbook(tmp_path, "GENROU", "M", " 13.0 ")), grid("kundur"))


def settings(**values):
    return [{"section": section, "key": key, "value": value} for section, (key, value) in values.items()]


def test_the_cases_reactive_limits_count_if_it_says_so(tmp_path):
    """The twin holds the voltage to which the limit lets the machine sink, as ANDES itself finds it."""

    def limited(case):
        case["_config"] = settings(PV=("pv2pq", 1))
        for row in case["PV"]:
            row["qmax"], row["qmin"] = 2.0 if row["bus"] == 2 else 9.0, -9.0

    plant = json_case(tmp_path, limited)
    system = andes.load(
        str(tmp_path / "case.json"), config_option=["PV.pv2pq=1"], default_config=True, no_output=True
    )
    system.PFlow.run()
    voltage = system.Bus.v.v[1]
    assert voltage < 0.995
    assert "on a limit: the reactive power, in the power flow; at 2" in account(plant)
    assert_twins(plant, json_case(tmp_path, lambda case: case["PV"][0].update(v0=voltage)))


def test_the_cases_loads_stay_constant_at_a_low_voltage_if_it_says_so(tmp_path):
    def with_high_floor(convert):
        def edit(case):
            case["_config"] = settings(PQ=("pq2z", convert))
            for row in case["PQ"]:
                row["vmin"] = 1.0

        return json_case(tmp_path, edit)

    assert_twins(with_high_floor(0), grid("kundur"))
    assert abs(sr.modes(with_high_floor(1))[0].hertz - 0.647) > 1e-3


@pytest.mark.parametrize("initialized", [False, True])
def test_a_live_system_is_read_as_it_is_now(tmp_path, initialized):
    system = andes.load(bundled_case("kundur/kundur_full.json"), default_config=True, no_output=True)
    if initialized:
        system.PFlow.run()
        system.TDS.init()
    system.set_status("Line", system.Line.idx.v[4], 0)
    system.GENROU.set("M", 1, 2 * system.GENROU.M.v[0])
    system.EXDC2.set("KA", 2, 60.0, base="device")

    def edit(case):
        case["Line"][4]["u"], case["EXDC2"][1]["KA"] = 0, 60.0
        case["GENROU"][0]["M"] *= 2

    assert_twins(sr.read_plant(system), json_case(tmp_path, edit), 1e-7)


def test_a_source_that_plays_back_a_recording_is_an_infinite_bus():
    plant = sr.read_plant(bundled_case("ieee14/ieee14_plbvfu1.xlsx"))
    assert plant.nodes == (1, 2, 3, 6) and any("PLBVFU1" in line for line in account(plant))
    steady = plant.C2 @ np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B1)
    assert np.abs(steady).max() < 1e-9  # the stiff source holds the frequency


def test_a_workbook_may_have_titles_and_headings_in_capitals(tmp_path):
    book = openpyxl.load_workbook(bundled_case("kundur/kundur_full.xlsx"))
    for sheet in (book["Bus"], book["GENROU"]):
        for cell in sheet[1]:
            cell.value = cell.value.upper()
        sheet.insert_rows(1, 2)
        sheet["A1"] = "Summer peak"
    book.save(tmp_path / "case.xlsx")
    plain = sr.read_plant(bundled_case("kundur/kundur_full.xlsx"))
    assert_twins(sr.read_plant(tmp_path / "case.xlsx"), plain)


def test_a_sheet_without_its_header_is_named(tmp_path):
    book = openpyxl.load_workbook(bundled_case("kundur/kundur_full.xlsx"))
    book["Bus"].delete_rows(1)
    book.save(tmp_path / "case.xlsx")
    with pytest.raises(sr.InputError, match="sheet Bus: no row names the columns, such as idx"):
        sr.read_plant(tmp_path / "case.xlsx")
