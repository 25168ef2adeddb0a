"""The matrix-free method's bound, against dense algebra and against CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialregret.numerics.conjugate_gradients import conjugate_gradients, least_residuals
from spatialregret.numerics.matrix_free.certificate import accurate_step, least_cost
from spatialregret.numerics.matrix_free.smoothed import SmoothedIterate
from spatialregret.numerics.monitor import Budget
from tests.numerics.points import random_point
from tests.support import seeds


def dense_minimum(cost):
    zero = np.zeros(cost.layout.size)
    hessian = np.array([cost.kernel(unit) for unit in np.eye(len(zero))])
    return cost.value(np.linalg.solve(hessian, -cost.gradient(zero)))


def least_peak(smooth):
    """The peak at the taps that solve the semidefinite program."""
    samples, layout = smooth.samples, smooth.layout
    offset = samples.loop(layout, np.zeros(layout.size))
    slopes = [samples.loop(layout, unit) - offset for unit in np.eye(layout.size)]
    q, level, constraints = cp.Variable(layout.size), cp.Variable(), []
    for index, W in enumerate(samples.W):
        E = offset[index] + sum(q[tap] * slope[index] for tap, slope in enumerate(slopes))
        constraints.append(cp.bmat([[level * np.eye(len(W)) + W, E.H], [E, np.eye(E.shape[0])]]) >> 0)
    cp.Problem(cp.Minimize(level), constraints).solve(cp.CLARABEL)
    return samples.eigenvalues(layout, q.value).max()


@given(seeds, st.integers(1, 4))
def test_the_mean_of_the_iterates_has_the_least_residual_in_the_krylov_space(seed, count):
    random = np.random.default_rng(seed)
    root, rhs, diagonal = random.normal(size=(12, 8)), random.normal(size=8), random.uniform(0.5, 2, 8)
    matrix = root.T @ root / 12
    steps = least_residuals(conjugate_gradients(matrix.__matmul__, rhs, diagonal.__mul__))
    step = next(itertools.islice(steps, count, None))
    powers = [np.linalg.matrix_power(diagonal[:, None] * matrix, power) for power in range(count)]
    basis = np.column_stack([power @ (diagonal * rhs) for power in powers])
    x = basis @ np.linalg.lstsq(diagonal[:, None] ** 0.5 * matrix @ basis, diagonal**0.5 * rhs)[0]
    assert step.x == pytest.approx(x) and step.residual == pytest.approx(rhs - matrix @ x)
    assert step.decrease == pytest.approx(rhs @ x - x @ matrix @ x / 2)
    assert step.remaining == pytest.approx(diagonal @ step.residual**2 / 2)


@given(seeds, st.sampled_from([1.0, 30.0]))
def test_the_predicted_weights_follow_the_true_ones_to_first_order(seed, smoothing):
    point, direction = random_point(seed, smoothing)
    moved, step = SmoothedIterate(point.smooth, point.q + 1e-6 * direction), 1e-6 * direction
    true, predicted, stale = (
        cost.gradient(moved.q)
        for cost in (moved.lagrangian(), point.lagrangian_after(step), point.lagrangian())
    )
    assert np.linalg.norm(predicted - true) < 1e-3 * np.linalg.norm(stale - true)


@given(seeds, st.sampled_from([0.1, 1e3]))
def test_the_predicted_weights_average_the_eigenvalues_after_any_step(seed, length):
    point, direction = random_point(seed, 1.0)
    cost, samples = point.lagrangian_after(length * direction), point.smooth.samples
    for q in (point.q, direction):
        values = samples.eigenvalues(cost.layout, q)
        assert values.min() <= cost.value(q) <= values.max()


@given(seeds, st.sampled_from([1e-6, 1e6]))
def test_the_bound_is_under_the_minimum_and_as_near_as_asked(seed, gap):
    point, _ = random_point(seed, 30.0)
    cost = point.lagrangian()
    minimum, (bound, _) = dense_minimum(cost), least_cost(cost, point.q, -np.inf, np.inf, gap)
    assert minimum - gap <= bound <= minimum + 1e-9
    assert least_cost(cost, point.q, minimum + 1e-3, np.inf, 1e-6)[0] == -np.inf


@pytest.mark.parametrize("seed", range(3))
def test_the_weights_of_an_accurate_step_prove_the_least_peak(seed):
    point, _ = random_point(seed, 1.0)
    point, budget = point.under(mean_weight=1e-3), Budget(None)
    for smoothing in np.geomspace(1, 0.02, 20):
        point = point.under(smoothing=smoothing)
        point = point.line_search(*point.newton(100, budget, point.preconditioner())[:2])
    direction, _, _ = accurate_step(point, point.preconditioner(), 1e-4, 100, budget)
    bound, _ = least_cost(point.lagrangian_after(direction), point.q + direction, -np.inf, np.inf, 1e-3)
    peak = least_peak(point.smooth)
    assert peak - 0.01 * abs(peak) <= bound <= peak
