"""The least H2 cost of any stabilizing linear controller with given quadratically invariant delays.

Around the LQG controller the cost is ``J0 + |Omega^(1/2) (Q - Q_lqg) Psi^(1/2)|^2`` for constant matrices,
so the optimum is J0 plus one least-norm problem under the delays' equations. Its dual is solved, so that an
unfinished solve still gives a lower bound. An infinite delay is enforced for more and more taps.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from spatialregret._arrays import BoolArray, FloatArray
from spatialregret.model.checks import as_sparse
from spatialregret.model.delays import forbidden_taps, longest_delay
from spatialregret.model.plant import Plant
from spatialregret.parameterization.delay_constraints import NoiseResponse, convolved
from spatialregret.parameterization.gains import Gains
from spatialregret.parameterization.lqg import solve_lqg

# The Riccati equations are regularized, which raises the cost a little. Two levels show by how much.
_REGULARIZATIONS = (1e-9, 1e-11)
_DIRECT_WORK = 2e10  # multiplications in a factor, which take about a second
_WORK, _MOST_ITERATIONS = 1e11, 300  # of conjugate gradients, in multiplications and in steps
_FIRST_TAPS, _MOST_TAPS, _SETTLED = 16, 512, 1e-8


def least_h2_squared(plant: Plant, delays: FloatArray) -> float | None:
    """The optimum for these delays by channel, from below; ``None`` if the Riccati equations fail."""
    rough, fine = (_optimum(plant, delays, level) for level in _REGULARIZATIONS)
    if rough is None or fine is None:
        return None
    # Only rounding can make the fine level the higher one, and then neither deserves more trust.
    return max(min(rough, fine) - abs(rough - fine), 0.0)


def _optimum(plant: Plant, delays: FloatArray, regularization: float) -> float | None:
    control, estimation = solve_lqg(plant, regularization)
    if not (control.is_optimal and estimation.is_optimal):
        return None
    (X, Omega), (Y, Psi) = control.cost_to_go(), estimation.cost_to_go()
    F, L = control.gain(control.loop.F), estimation.gain(estimation.loop.F).T
    if not min(Omega.diagonal().min(), Psi.diagonal().min()) > 0:
        return None
    left, right = Omega.diagonal() ** -0.5, Psi.diagonal() ** -0.5
    Omega, Psi = Omega * np.outer(left, left), Psi * np.outer(right, right)

    # With u = F xh + Q r the cost is quadratic in Q, and of Q's taps only the first has a slope.
    G, pushed = F / left[:, None], X @ plant.B1
    cost = np.sum(plant.B1 * pushed) + np.sum(plant.D11**2) + np.sum(Omega * (G @ Y @ G.T))
    feedforward = left[:, None] * (plant.B2.T @ pushed + plant.D12.T @ plant.D11)
    slope = (feedforward @ plant.D21.T - Omega @ G @ Y @ plant.C2.T) * right
    try:
        roots = linalg.cholesky(Omega, lower=True), linalg.cholesky(Psi, lower=True)
    except linalg.LinAlgError:
        return None
    inverses = [linalg.solve_triangular(root, np.eye(len(root)), lower=True) for root in roots]
    whitened = inverses[0] @ slope @ inverses[1].T
    best, cost = -inverses[0].T @ whitened @ inverses[1], cost - np.sum(whitened**2)

    gains, price = Gains(as_sparse(F, "F"), as_sparse(L, "L")), 0.0
    count = longest_delay(delays) + _FIRST_TAPS * bool(np.isinf(delays).any())
    work = _DIRECT_WORK / (30 if np.isinf(delays).any() else 1)  # there are then several to factor
    while count:
        R = NoiseResponse.of(plant, gains, count).scaled(left, right)
        at_best = R.R0 + convolved(R.Mr @ best, R.Ml)
        response, forbidden = (
            NoiseResponse(at_best, R.Mr @ inverses[0].T, inverses[1] @ R.Ml),
            forbidden_taps(delays, count),
        )
        before, price = price, max(_least_norm(response, forbidden, work), price)
        done = np.isfinite(delays).all() or price - before <= _SETTLED * (cost + price)
        count = 0 if done or 2 * count > _MOST_TAPS or _work(response) * 4 > _WORK / 30 else 2 * count
    return float(cost + price)


def _least_norm(response: NoiseResponse, forbidden: BoolArray, work: float) -> float:
    """A bound under the least ``|Q|^2`` for which ``R0 + Mr Q Ml`` vanishes where ``forbidden``."""
    target = -response.R0[forbidden]
    transposed = response.Mr.swapaxes(1, 2), response.Ml.swapaxes(1, 2)

    def adjoint(multipliers: FloatArray) -> FloatArray:
        spread = np.zeros(forbidden.shape)
        spread[forbidden] = multipliers
        return convolved(convolved(transposed[0], spread[::-1]), transposed[1])[::-1]

    def dual(multipliers: FloatArray) -> float:
        size = np.sum(adjoint(multipliers) ** 2)
        return float(multipliers @ target) ** 2 / size if size else 0.0

    if len(target) * forbidden.size * max(len(target), 10 * len(forbidden)) <= work:
        E, _ = response.equations(forbidden, np.arange(forbidden.size))
        sizes = np.linalg.norm(E, axis=1)
        triangle = linalg.qr((E / sizes[:, None]).T, mode="r")[0][: len(E)]
        return dual(linalg.cho_solve((triangle, False), target / sizes) / sizes)

    def product(multipliers: FloatArray) -> FloatArray:
        return convolved(convolved(response.Mr, adjoint(multipliers)), response.Ml)[forbidden]

    gram = LinearOperator((len(target),) * 2, product, dtype=float)
    steps = int(min(_WORK / _work(response) + 1, _MOST_ITERATIONS))
    multipliers, _ = cg(gram, target, rtol=_SETTLED**0.5, maxiter=steps)
    return dual(multipliers)


def _work(response: NoiseResponse) -> float:
    """The multiplications in one step of conjugate gradients."""
    count, m, p = response.R0.shape
    return float(count) ** 2 * m * p * (m + p)
