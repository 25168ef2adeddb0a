"""Refining a curve's maxima, against a cosine whose peaks are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialregret.numerics.frequency.peaks import refine_maxima


@given(st.floats(0.5, 2.6))
def test_cheap_frequencies_find_the_same_peak_in_fewer_rounds(center):
    omega, rounds = np.linspace(0, np.pi, 60), {False: 0, True: 0}
    for cheap in rounds:

        def values(omega, cheap=cheap):
            rounds[cheap] += 1
            return np.cos(2 * (omega - center))[:, None]

        curve = refine_maxima(values, omega, values(omega), 1e-10, cheap=cheap)
        assert curve.peak == pytest.approx(1, abs=1e-10)
        assert (np.diff(curve.omega) > 0).all()
        assert curve.values == pytest.approx(np.cos(2 * (curve.omega - center)))
    assert rounds[True] <= rounds[False] / 2 + 1
