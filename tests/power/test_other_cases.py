"""Another case, with the channels of the one that was designed for."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.models.dynamic_cases import read_dynamic_plant_like
from tests.power.kundur import Kundur


def like(plant, case, folder):
    return read_dynamic_plant_like(*case.write(folder), plant.machines)


def test_units_on_one_bus_are_matched_by_their_identifiers(tmp_path):
    case = Kundur().split(2, 0.8)
    plant = case.plant()
    case.dyr.reverse()
    other = like(plant, case, tmp_path)
    np.testing.assert_allclose(other.machines.inertia, plant.machines.inertia)
    np.testing.assert_allclose(other.C2 @ other.B2, plant.C2 @ plant.B2, rtol=1e-5, atol=1e-10)


def test_a_unit_may_be_saved_as_out_with_its_bus(tmp_path):
    case = Kundur()
    case.raw["load"][1][5] = 900
    plant = case.plant()
    case.raw["generator"][3][14], case.raw["bus"][3][3] = 0, 4
    other = like(plant, case, tmp_path)
    assert (other.machines.inertia > 0).tolist() == [True, True, True, False]
    assert not other.B2[:, 3].any()


def test_powers_on_another_base_are_not_mixed_up(tmp_path):
    case = Kundur()
    plant = case.plant()
    case.header[1] = 110.0
    with pytest.raises(sr.InputError, match=r"base of 110 MVA.* per unit of 100 MVA"):
        like(plant, case, tmp_path)


def test_a_shared_governor_is_named_when_it_goes_out(caplog):
    case = Kundur().split(2, 0.5).without(2, "TGOV1")
    case.adding("2 IEEEG1 1 2 2 20 0 0 0.1 1 -1 3 0 0.3 0.5 0 5 0 0.5 0 0 0 0 0 0")
    with caplog.at_level("INFO", "spatialregret"):
        sr.outage(case.plant(), "2/2")
    assert "held: IEEEG1, since it also drove the machine that is out; at 2 " in caplog.text
