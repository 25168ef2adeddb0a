"""Trips, machines that are out, and islands in the nonlinear check."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.power.engine import bundled_case
from tests.power.cases import grid
from tests.power.kundur import Kundur


def test_a_line_that_is_out_stays_out():
    out = sr.outage(grid("kundur"), "7:8")
    assert np.abs(sr.simulate_grid(out, 0.4, trips=[("8:7", 0.1)]).speeds).max() < 1e-8
    once, twice = (
        sr.simulate_grid(grid("kundur"), 0.5, trips=[("7:8", 0.1), *more]) for more in ([], [("7:8", 0.2)])
    )
    assert twice.speeds == pytest.approx(once.speeds, abs=1e-9) and np.abs(once.speeds).max() > 1e-4


def test_a_machine_that_is_out_does_not_lose_synchronism():
    plant = sr.read_plant(bundled_case("ieee14/ieee14_full.xlsx"))
    run = sr.simulate_grid(plant, 4, trips=[(2, 0.1)])
    assert run.verdict == "in step" and run.time[-1] == pytest.approx(4)
    assert not run.swings[-1, 1] and run.speeds[-1, 0] < -1e-3


def test_a_machine_that_is_cut_off_is_named_and_has_no_swing(caplog):
    run, tripped = (sr.simulate_grid(grid("kundur"), 0.6, trips=[(each, 0.1)]) for each in ("4:10", 4))
    assert run.cut_off == {4: 0.1} and "machine 4 cut off from the grid at 0.10 s" in run.verdict
    assert "machine 4 cut off" in caplog.text and not tripped.cut_off
    assert run.swings == pytest.approx(tripped.swings, abs=1e-7) and not run.swings[4:, 3].any()


def test_two_areas_that_part_are_each_in_step():
    run = sr.simulate_grid(grid("kundur"), 2.5, trips=[(f"7:8:{circuit}", 0.1) for circuit in (1, 2, 3)])
    assert run.failure is None and set(run.cut_off) == {3, 4}
    apart = 377 * np.trapezoid(run.speeds[:, 0] - run.speeds[:, 2], run.time)
    assert apart > np.pi and np.abs(run.swings).max() < 0.1 * np.abs(run.speeds).max()


def test_a_part_without_a_machine_goes_dead():
    """Bus 8 has the larger load, and is left with no line."""
    lines = ["7:8:1", "7:8:2", "7:8:3", "8:9:1", "8:9:2"]
    run = sr.simulate_grid(grid("kundur"), 0.4, trips=[(each, 0.1) for each in lines])
    assert run.failure is None and np.all(run.speeds[-1, 2:] > 0.01)


def test_a_long_fault_loses_synchronism():
    run = sr.simulate_grid(grid("kundur"), 3, faults=[(5, 0.0, 2.0)], fault_reactance=1e-3)
    angles = 377 * np.trapezoid(run.speeds, run.time, axis=0)
    assert "loses synchronism" in run.failure and np.ptp(angles) == pytest.approx(np.pi, abs=0.5)


def test_machines_that_lose_their_infinite_bus_run_on():
    plant = Kundur().without(1, "GENROU").adding("1 GENCLS 1 0 0").plant()
    run = sr.simulate_grid(plant, 0.3, trips=[("1:5", 0.1)])
    assert (run.verdict, run.time[-1]) == ("in step", pytest.approx(0.3))
    assert (run.speeds[-1] < 0).all()  # they have lost its power
