"""The Lyapunov certificate of stability, against matrices whose eigenvalues are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialregret.model.lyapunov import is_provably_stable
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
