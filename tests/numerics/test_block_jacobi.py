"""The block preconditioner, against the blocks of the dense matrix."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.matrix_free import block_jacobi
from spatialregret.numerics.taps import TapLayout
from tests.support import seeds


def random_kernels(seed, rank, unit=1.0):
    random = np.random.default_rng(seed)
    delays = random.choice([0, 1, 2, np.inf], (3, 4))
    delays[0, 0] = 0
    layout, omega = TapLayout(delays, 2), random.uniform(0, np.pi, 9)

    def semidefinite(size):
        X = random.normal(size=(9, size, rank)) + 1j * random.normal(size=(9, size, rank))
        return unit * X @ X.conj().swapaxes(1, 2)

    return [Kernel(layout, omega, layout.phases(omega), semidefinite(3), semidefinite(4)) for _ in range(2)]


def dense(operator, size):
    return np.array([operator(unit) for unit in np.eye(size)])


@given(seeds, st.sampled_from([1e-30, 1.0, 1e30]), st.sampled_from([0.1, 1000]))
def test_it_adds_the_inverses_of_the_rows_and_of_the_columns(seed, unit, largest):
    kernels = random_kernels(seed, 5, unit)
    layout = kernels[0].layout
    M = sum(dense(kernel, layout.size) for kernel in kernels)
    _, rows, columns = np.unravel_index(layout.positions, layout.shape)
    same_row, same_column = rows[:, None] == rows, columns[:, None] == columns
    masks = [same_row, same_column] if largest > 1 else [same_row & same_column] * 2
    expected = sum(np.linalg.inv(M * mask) for mask in masks)
    with patch.object(block_jacobi, "block_size", lambda *_: largest):
        found = dense(block_jacobi.block_jacobi(kernels), layout.size)
    assert found == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


@given(seeds)
def test_it_stays_definite_where_the_matrix_is_singular(seed):
    kernel = random_kernels(seed, 1)[0]
    kernel.a[1:], kernel.b[:, 1], kernel.b[:, :, 1] = 0, 0, 0
    P = dense(block_jacobi.block_jacobi([kernel]), kernel.layout.size)
    scales = np.diag(P) ** -0.5
    assert np.linalg.eigvalsh(scales[:, None] * (P + P.T) * scales).min() > 0
