import numpy as np
from hypothesis import given

from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.h2.normal_matrix import NormalMatrix
from spatialregret.numerics.taps import TapLayout, count_unknowns
from tests.peers import free_taps
from tests.support import seeds


@given(seeds)
def test_the_structured_matrix_is_the_gram_matrix_of_the_constraints(seed):
    random = np.random.default_rng(seed)
    delays = random.choice([0, 1, 2, 5, np.inf], (3, 4))
    delays[0, 0] = 0
    layout, omega = TapLayout(delays, 3), random.uniform(0, np.pi, 9)
    assert count_unknowns(delays, 3)[0] == layout.size == len(free_taps(delays, 3))
    P, N = (random.normal(size=(9, rows, 6)) + 1j * random.normal(size=(9, rows, 6)) for rows in (3, 4))
    P_star, N_star = P.conj().swapaxes(1, 2), N.conj().swapaxes(1, 2)

    columns = []
    for unit in np.eye(layout.size):
        half = P_star @ np.tensordot(np.exp(-1j * np.outer(omega, range(4))), layout.unpack(unit), 1) @ N
        columns.append((half + half.conj().swapaxes(1, 2)).ravel())
    gram = (np.conj(columns) @ np.transpose(columns)).real

    matrix = NormalMatrix(layout)
    matrix.factor_sum(
        [Kernel(layout, omega, layout.phases(omega), 2 * P @ P_star, N @ N_star, 2**0.5 * N @ P_star)]
    )
    q = random.normal(size=layout.size)
    np.testing.assert_allclose(matrix.solve(gram @ q), q, atol=1e-8)
