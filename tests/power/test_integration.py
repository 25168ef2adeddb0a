"""Limits and switches during a fault."""

import numpy as np
import pytest

import spatialregret as sr
from tests.power.kundur import Kundur


def speeds(exciter):
    run = sr.simulate_grid(Kundur().replace("EXDC2", exciter).plant(), 0.5, faults=[(6, 0.05, 0.15)])
    assert run.verdict == "in step"
    return run.speeds


@pytest.mark.parametrize("lag", [0, 0.002])
def test_a_fast_regulator_keeps_its_limit(lag):
    """At this gain the regulator is on its limit throughout, so its lag does not matter."""
    fast, slow = (speeds(f"IEEET1 1 0 400 {each} 3 -3 1 0.3 0.03 1 0 0 0 0 0") for each in (lag, 0.02))
    assert np.abs(fast - slow).max() < 0.01 * np.abs(slow).max()


def test_a_compound_source_fades_in_a_fault():
    assert len(speeds("IEEET3 1 0 120 0.15 1.2 -1.2 0.5 0.02 0.6 1.19 2.3 2.8 1")) == 16
