import json
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.psse.dyr_writer import with_records
from spatialregret.power.engine import bundled_case, running_andes
from spatialregret.power.equations import equations_of
from spatialregret.power.stabilizers import ideal_leads
from tests.power import plain_andes
from tests.power.cases import FILES, grid
from tests.power.kundur import Kundur
from tests.uncertain import responses

OWN = "IEEEST 1 1 0 0 0 0 0 0 0 0.5 0.1 0.3 0.05 10 10 12 0.1 -0.1 0 0"


@cache
def tuned():
    return sr.synthesize(grid("kundur", dt=0), sr.H2(), structure="pss", requirements=sr.MinDiskMargin(0.67))


def as_table(found):
    return np.array([[each.hertz, each.damping] for each in found])


def test_the_block_is_the_records_transfer_function():
    block, s = sr.Stabilizer(KS=7, T2=0.1, T4=0.04, lead1=3, lead2=0.5, Tw=5), 1j * np.array([0.3, 4.0, 50.0])
    wanted = 7 * 5 * s / (1 + 5 * s) * (1 + 0.3 * s) / (1 + 0.1 * s) * (1 + 0.02 * s) / (1 + 0.04 * s)
    assert responses(*block.realization(), s)[:, 0, 0] == pytest.approx(wanted)
    assert block.figures == {"KS": 7, "T1": 0.3, "T2": 0.1, "T3": 0.02, "T4": 0.04, "T5": 5, "T6": 5}


def test_kundurs_stabilizers_cost_no_more_than_another_implementations():
    """That one gives the power under loads that change 30 times a second."""
    assert tuned().value / 30 <= 1.02 * 0.08271
    for link in tuned().controller.filters:
        KS, T1, T2, T3, T4, *washout = link.settings.values()
        assert 0 < KS <= 50 and washout == [10, 10] and 0.02 <= min(T2, T4) <= max(T2, T4) <= 1
        assert 0.1 <= min(T1 / T2, T3 / T4) <= max(T1 / T2, T3 / T4) <= 10 + 1e-12
        assert all(float(f"{each:.4g}") == each for each in link.settings.values())


def test_plain_andes_finds_the_reported_modes_in_the_written_file(tmp_path):
    sr.export(tuned(), path := tmp_path / "tuned.dyr")
    theirs = plain_andes.swings(bundled_case(FILES["kundur"][0]), path)
    assert theirs[:3] == pytest.approx(as_table(sr.modes(tuned())[:3]), rel=1e-3)
    # With a filter that is too fast to matter, as the manual advises, so does its own routine.
    (fast := tmp_path / "fast.dyr").write_text(path.read_text().replace(" 1 0 0.0 0.0", " 1 0 2e-4 1e-8"))
    (system := plain_andes.loaded(bundled_case(FILES["kundur"][0]), fast)).EIG.run()
    assert plain_andes.in_band(np.ravel(system.EIG.mu))[:3] == pytest.approx(theirs[:3], rel=0.01)
    original = Path(bundled_case(FILES["kundur"][1])).read_bytes()
    assert re.sub(rb" *\d+ 'IEEEST'[^/]*/\r?\n", b"", path.read_bytes()) == original


@given(
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"]),
    st.booleans(),
)
def test_every_other_byte_of_a_file_stays(tmp_path_factory, newline, encoding, ends_a_line):
    lines = [
        "// Zürich, caf\u00e9",
        "1 'SEXS' '1' 1 2",
        "  3 4 5 6 /  first",
        "1 'PSS2A' '1' 1 2 3",
        "@! a remark within a record",
        "   4 5 / old",
        "2 'OTHER' 1  7 /",
        "2 'SEXS' 'G1' 1 2 3 4 5 6 /",
    ]
    path = tmp_path_factory.mktemp("dyr") / "case.dyr"
    path.write_bytes((newline.join(lines) + newline * ends_a_line).encode(encoding))
    new = with_records(path, {(1, "1"): {"KS": 1.5}, (2, "G1"): {"KS": 2.5}}, {(1, "1")})
    first, second = (
        [f"      {key} {gain}", " " * 10, " " * 10 + " /"]
        for key, gain in (("1 'IEEEST' '1'", 1.5), ("2 'IEEEST' 'G1'", 2.5))
    )
    assert new == newline.join([*lines[:3], lines[4], *first, *lines[6:], *second, ""]).encode(encoding)


def test_the_cases_own_stabilizers_are_the_start_and_are_replaced(tmp_path):
    case = Kundur().adding(f"1 {OWN}", f"3 {OWN}")
    plant = case.plant(dt=0, actuators=[1, 2], replace_stabilizers=True)
    without_the_first = Kundur().adding(f"3 {OWN}").plant()
    assert as_table(sr.modes(plant)[:3]) == pytest.approx(as_table(sr.modes(without_the_first)[:3]), rel=1e-6)
    start, s = sr.Stabilizer(**plant.machines.stabilizer_starts[0]), 2j * np.pi * np.array([0.3, 1.0, 2.0])
    own = 120 * s / (1 + 10 * s) * (1 + 0.5 * s) / (1 + 0.1 * s) * (1 + 0.3 * s) / (1 + 0.05 * s)
    assert responses(*start.realization(), s)[:, 0, 0] == pytest.approx(own, rel=0.03)

    sr.export(sr.synthesize(plant, sr.H2(), structure="pss", tol=0.01), tmp_path / "new.dyr", limits=0.05)
    records = [each.split() for each in (tmp_path / "new.dyr").read_text().split("/") if "IEEEST" in each]
    assert sorted(each[0] for each in records) == ["1", "2", "3"] and ["3", *OWN.split()] in records
    assert [each[-4:-2] for each in records if each[0] != "3"] == [["0.05", "-0.05"]] * 2


def test_a_machine_that_keeps_its_stabilizer_gets_no_second(caplog):
    case = Kundur().adding(f"1 {OWN}")
    design = sr.synthesize(case.plant(dt=0, actuators=[1, 3]), sr.H2(), structure="pss", tol=0.01)
    assert [link.input for link in design.controller.filters] == ["u_3"]
    assert "u_1 will stay at zero" in caplog.text
    with pytest.raises(sr.InputError, match="replace_stabilizers"):
        sr.synthesize(case.plant(dt=0, actuators=[1]), sr.H2(), structure="pss")


def test_the_ideal_lead_is_that_of_a_grid_whose_rotors_are_too_heavy_to_move():
    case, hertz = Kundur(), np.array([0.3, 0.7, 1.5])
    with running_andes("The test fails"):
        ideal = ideal_leads(equations_of(grid("kundur", dt=0).machines), [1], hertz)[:, 0]
    for bus in range(1, 5):
        case.record(bus, "GENROU")[7] = "2e4"
    heavy, s = case.plant(dt=0), 2j * np.pi * hertz
    torque = -s * responses(heavy.A, heavy.B2, heavy.C2, 0, s)[:, 0, 0]
    assert ideal == pytest.approx(-np.angle(torque), abs=0.02)


def test_the_nonlinear_grid_runs_the_records_within_their_limits():
    design = tuned()
    run = sr.simulate_grid(design, 2.0, loads=[(1, 0.0, 0.005)])
    loop = design.plant.to_statespace().lft(design.controller.to_statespace())
    linear = 0.005 * loop[:, 0].step_response(T=run.time).outputs[:, 0].T
    assert np.abs(run.z - linear).max() <= 0.03 * np.abs(linear).max()
    fault = sr.simulate_grid(design, 0.6, faults=[(8, 0.1, 0.2)], limit=0.05)
    assert np.abs(fault.u).max() == pytest.approx(0.05) and fault.saturated.any()


def test_the_commands_write_a_file_for_the_users_own_simulator(cli):
    for name in FILES["kundur"]:
        shutil.copy(bundled_case(name), ".")
    line = (
        "design kundur.raw --dynamics kundur_full.dyr --structure pss --replace-stabilizers --min-damping "
        "0.09"
    )
    run = cli(f"{line} --objective h2 --tol 0.01 --out run")
    result = json.loads(Path("run/result.json").read_text())
    assert run.status == 0 and result["dt"] == 0 and all(each["met"] for each in result["requirements"])
    assert result["modes"][0]["damping"] >= 0.09 and result["margins"]["inputs"] >= 0.67
    page = Path("run/report.html").read_text()
    assert all(f'id="{name}"' in page for name in ("compensation", "forced", "shapes"))

    Path("kundur_full.dyr").unlink()  # the run has all that it needs
    assert "Read back" in cli("export run --what stabilizers --to tuned.dyr").err
    reported = [[each["hertz"], each["damping"]] for each in result["modes"][:3]]
    assert plain_andes.swings("kundur.raw", "tuned.dyr")[:3] == pytest.approx(np.array(reported), rel=1e-3)
    assert "End its name in .dyr" in cli("export run --what stabilizers --to tuned.npz").err


def test_only_standard_stabilizers_go_into_a_dyr_file(tmp_path):
    design = sr.synthesize(grid("kundur"), sr.H2(), structure="static", tol=0.1)
    with pytest.raises(sr.InputError, match="structure='pss'"):
        sr.export(design, tmp_path / "tuned.dyr")
    assert not list(tmp_path.iterdir())


def test_the_modes_that_stay_under_a_floor_are_named():
    plant = grid("kundur", dt=0, actuators=(4,))
    with pytest.raises(
        sr.InfeasibleError, match=r"actuators hardly move [^.]*1\.11 Hz at 8\.\d+% \(machines 2, 1\)"
    ):
        sr.synthesize(plant, sr.H2(), structure="pss", requirements=sr.MinDamping(0.1), tol=0.01)


def test_the_best_places_for_stabilizers_are_those_without_one():
    assert Kundur().adding(f"1 {OWN}").plant(dt=0, actuators="best:3").signal_names("u") == [
        "u_2",
        "u_3",
        "u_4",
    ]


def test_an_exciter_that_stays_idle_counts_as_moving_no_mode():
    design = sr.synthesize(
        Kundur().adding(f"1 {OWN}").plant(dt=0, actuators=(1, 4)), sr.H2(), structure="pss", tol=0.05
    )
    assert design.evaluation.heard.tolist() == [[False] * 4, [False, False, False, True]]
