"""The smoothed peak, against CVXPY and against finite differences."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialregret.numerics.matrix_free.smoothed import SmoothedIterate, maximizing_weights
from tests.numerics.points import random_point
from tests.support import seeds


@settings(max_examples=8)
@given(seeds, st.sampled_from([0.1, 3.0, 100.0]))
def test_the_value_is_the_maximum_over_the_weights(seed, smoothing):
    point, _ = random_point(seed, smoothing)
    values = point.smooth.samples.eigenvalues(point.smooth.layout, point.q).ravel()
    u, w = np.repeat(point.smooth.uniform, 5), cp.Variable(20)
    concave = u @ (cp.log(w) - np.log(u)) - 15 * cp.sum_squares(w) / 2
    best = cp.Problem(cp.Maximize(values @ w + smoothing * concave), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    assert point.value == pytest.approx(0.9 * best + 0.1 * u @ values, abs=1e-5 * (point.peak + smoothing))


@given(seeds, st.sampled_from([1.0, 30.0]), st.sampled_from([0.0, 2.0]))
def test_the_derivatives_match_finite_differences(seed, smoothing, proximal_weight):
    point, direction = random_point(seed, smoothing, proximal_weight)
    ahead, behind = (SmoothedIterate(point.smooth, point.q + step * direction) for step in (1e-6, -1e-6))
    slope = (ahead.value - behind.value) / 2e-6 / point.smooth.scale
    assert point.gradient() @ direction == pytest.approx(slope, rel=1e-5, abs=1e-5)
    change = (ahead.gradient() - behind.gradient()) / 2e-6
    assert point.hessian()(direction) == pytest.approx(change, abs=1e-4 * np.abs(change).max())


@given(seeds, st.sampled_from([0.0, 1.0, 1e12]))
def test_the_weights_are_positive_and_add_up_to_one_at_any_spread(seed, spread):
    values = spread * np.random.default_rng(seed).normal(size=(3, 4))
    weights, _ = maximizing_weights(values - values.max(), np.array([[1e-15], [0.05], [0.2]]))
    assert weights.min() > 0 and weights.sum() == pytest.approx(1)
