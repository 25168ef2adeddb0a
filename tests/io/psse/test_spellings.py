"""One grid in any spelling has the admittances and the swing modes that plain NumPy gives it."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.psse.raw_network import read_raw
from spatialregret.power.balance import Balance
from tests.io.psse.random_grids import BUSES, NUMBERS, RandomGrid, Spelling, Writer
from tests.power.kundur import Kundur

grids = st.builds(RandomGrid, st.integers(0, 10**6))
spellings = st.builds(
    Spelling,
    version=st.sampled_from([35, 34, 33, 32]),
    base=st.sampled_from([1000.0, 50.0, 100.0]),
    hertz=st.sampled_from([50.0, 60.0]),
    winding_code=st.integers(1, 3),
    impedance_code=st.integers(1, 3),
    magnetizing_code=st.integers(1, 2),
    delimiter=st.sampled_from([",", ", ", " ", "\t", " , "]),
    quote=st.sampled_from(["'", '"']),
    newline=st.sampled_from(["\n", "\r\n"]),
)


def written(folder, grid, spelling):
    writer, raw, dyr = Writer(grid, spelling), Path(folder, "grid.raw"), Path(folder, "grid.dyr")
    raw.write_bytes(writer.raw().encode())
    dyr.write_bytes(writer.dyr().encode())
    return raw, dyr


@settings(max_examples=150)
@given(grids, spellings)
def test_the_admittance_matrix(grid, spelling):
    with tempfile.TemporaryDirectory() as folder:
        case = read_raw(written(folder, grid, spelling)[0])
    Y = case.network.admittance.toarray() * spelling.base / 100
    without_star = Y[:BUSES, :BUSES] - np.outer(Y[:BUSES, BUSES], Y[BUSES, :BUSES]) / Y[BUSES, BUSES]
    assert without_star == pytest.approx(grid.admittance(), abs=1e-8)
    assert np.abs(Balance(case.network).mismatch).max() < 1e-8 and not case.findings


@settings(max_examples=12)
@given(grids, spellings)
def test_the_swing_modes(grid, spelling):
    with tempfile.TemporaryDirectory() as folder:
        raw, dyr = written(folder, grid, spelling)
        plant = sr.read_plant(raw, dynamics=dyr, actuator="battery")
    poles = np.log(np.linalg.eigvals(plant.A).astype(complex)) / plant.dt
    assert np.sort_complex(1j * poles[poles.imag > 1]) / 1j == pytest.approx(
        grid.swing_poles(spelling.hertz), abs=1e-6
    )
    (remark,) = plant.machines.case.account
    assert "the file's own solution" in remark.text and plant.nodes == tuple(NUMBERS[:3])


def test_the_end_of_system_wide_data_in_an_older_version_and_an_apostrophe_in_a_name(tmp_path):
    case = Kundur()
    plain = read_raw(case.write(tmp_path, "plain")[0]).network
    case.raw["bus"][0][1] = "'Roy\u2019s'"
    raw = case.write(tmp_path)[0]
    raw.write_text(raw.read_text().replace("\n\n\n", "\ntitle\n0 / END OF SYSTEM-WIDE DATA\n", 1))
    found = read_raw(raw).network
    assert (found.buses[1:], found.branches) == (plain.buses[1:], plain.branches)
