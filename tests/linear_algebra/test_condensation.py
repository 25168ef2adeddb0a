import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from spatialregret.linear_algebra.descriptor import Descriptor, Rates

RATES = Rates(1e-4, 1.0, 100.0, 10.0)


def descriptor(*matrices):
    return Descriptor(*map(sparse.csr_array, matrices), RATES)


def response(system, s):
    E, A, B, C, D = (getattr(system, name).toarray() for name in "EABCD")
    return C @ np.linalg.solve(s * E - A, B) + D


@given(st.integers(0, 10_000))
def test_the_response_stays_the_same(seed):
    random, size = np.random.default_rng(seed), 40
    whole = random.normal(size=(size + 3,) * 2) * (random.random((size + 3,) * 2) < 0.05)
    whole -= np.diag(10 ** random.uniform(-3, 1, size + 3))
    (A, B), (C, D) = (np.hsplit(half, [size]) for half in np.vsplit(whole, [size]))
    system = descriptor(np.diag(random.random(size) < 0.3) * 1.0, A, B, C, D)
    assert system.condensed.A.shape[0] < size
    assert len(system.condensed.dynamic) == len(system.dynamic)
    expected = response(system, 1 + 2j)
    assert np.abs(response(system.condensed, 1 + 2j) - expected).max() <= 1e-8 * np.abs(expected).max()


def test_a_constraint_between_states_is_kept():
    # Two capacitors in parallel. The two algebraic equations are the same but for the constraint.
    A = [[-1, 0, -1, 0], [0, -2, 1, 0], [0, 0, 0.3, -0.1], [1, -1, 0.9, -0.3]]
    system = descriptor(np.diag([1.0, 1, 0, 0]), A, [[1.0], [0], [0], [0]], [[1.0, 0, 0, 0]], [[0.0]])
    assert system.condensed.A.shape == (3, 3)
    assert response(system.condensed, 2j) == pytest.approx(np.array([[1 / (4j + 3)]]))


def test_a_mean_that_every_output_reads_is_not_spread_over_them():
    n = 50
    A = np.block([[-np.eye(n), np.zeros((n, 1))], [np.full((1, n), 1 / n), -1]])
    C = np.hstack([np.eye(n), -np.ones((n, 1))])
    system = descriptor(np.diag([1.0] * n + [0]), A, np.eye(n + 1, n), C, np.zeros((n, n)))
    assert system.condensed.C.nnz == 2 * n
