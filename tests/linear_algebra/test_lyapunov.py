"""Lyapunov equations against SciPy, and the certificate of stability against known eigenvalues."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from spatialregret.linear_algebra.lyapunov import (
    decaying_squares,
    is_provably_stable,
    power_sum,
    sum_by_squares,
)
from tests.support import seeds


def with_radius(seed, radius, coupling):
    random = np.random.default_rng(seed)
    poles = radius * np.append(random.choice([-1.0, 1.0]), random.uniform(-0.9, 0.9, 7))
    basis = np.linalg.qr(random.normal(size=(8, 8)))[0]
    return basis @ (np.diag(poles) + coupling * np.triu(random.normal(size=(8, 8)), 1)) @ basis.T


@given(seeds, st.sampled_from([0.0, 0.5, 0.999]))
def test_a_stable_matrix_is_proven(seed, radius):
    assert is_provably_stable(with_radius(seed, radius, 0.3))


@given(seeds, st.sampled_from([1.0, 1 + 1e-9, 1.001, 1e200]), st.sampled_from([0.0, 1.0, 30.0]))
def test_no_other_matrix_is(seed, radius, coupling):
    assert not is_provably_stable(with_radius(seed, radius, coupling))


@pytest.mark.parametrize("A", [[[0, 1e-200], [4e200, 0]], [[0.5, 0], [0, np.nan]], [[0, 1], [-1, 0]]])
def test_bad_units_and_a_bare_rotation_prove_nothing(A):
    assert not is_provably_stable(np.array(A, float))


@pytest.mark.parametrize("states", [8, 210])
@pytest.mark.parametrize("lower", [False, True])
def test_the_sum_solves_the_equation(states, lower):
    A, B = np.random.default_rng(0).normal(size=(2, states, states))
    A = linalg.schur(0.99 * A / np.abs(np.linalg.eigvals(A)).max())[0]
    A = A.T if lower else A
    expected = linalg.solve_discrete_lyapunov(A, B @ B.T)
    powers = decaying_squares(A, 1e-12)
    for X in (power_sum(A, B @ B.T), sum_by_squares(powers, B @ B.T, powers)):
        assert np.linalg.norm(X - expected) < 1e-9 * np.linalg.norm(expected)
