"""A primal-dual interior-point method for the least L1 norm, and for exact peak regret.

It solves the linear program ``min level`` subject to ``sum |Z_i(x)| <= level`` for each output row i, by
the predictor-corrector method of Mehrotra (1992) with the centrality correctors of Gondzio (1996).

Splitting needs tens of thousands of iterations on grids with slow poles; this needs a few dozen. Each
row's filter M_i touches only that row, so it is eliminated by a small factor of its own.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.numerics.cholesky import Cholesky
from spatialregret.numerics.l1 import row_cone
from spatialregret.numerics.l1.binned_loop import BinnedLoop, row_sums
from spatialregret.numerics.l1.binned_normal import BinnedNormal
from spatialregret.numerics.l1.row_cone import ScaledCone
from spatialregret.numerics.threads import all_threads

_INITIAL_LEVEL = 2.0  # a heuristic: the first level, over the starting L1 norm
_STEP_FRACTION = 0.97  # a heuristic: the fraction of the way to the boundary that a step may go
# A heuristic limit on the centering parameter. Some tap always changes sign and blocks the predictor, so
# Mehrotra's rule alone would give about 0.9.
_MAX_CENTERING = 0.3
# Gondzio's correctors try a longer step, and project its complementarity products on a range around mu. The
# range is his. Their number, the increase and the least improvement in step length are heuristics.
_CORRECTORS, _STEP_INCREASE, _PRODUCT_RANGE = 10, 0.15, (0.1, 10.0)
_MIN_IMPROVEMENT = 1.01
_THREADED_SIZE = 1000  # a heuristic: smaller updates are not worth a second thread

Step = tuple[FloatArray, FloatArray, FloatArray]  # in x, the slacks and the multipliers


class L1InteriorPoint:
    """The iterate: a strictly feasible ``x``, and the multiplier ``Y`` of the loop's taps.

    ``tikhonov_weights`` is the diagonal Hessian of a penalty on the distance from the start.
    """

    def __init__(self, loop: BinnedLoop, start: FloatArray, tikhonov_weights: FloatArray) -> None:
        self._loop, self._tikhonov_weights = loop, tikhonov_weights
        self._normal, self._factor = BinnedNormal(loop), Cholesky(loop.layout.size + 1)
        self._center, M = loop.split(start)
        self._h2_weight, self._h2_gradient, self._fixed_gap = 0.0, np.zeros(loop.layout.size), 0.0
        self.x = np.concatenate([self._center, M.ravel() / _INITIAL_LEVEL])
        Z, rows = loop(self.x), loop.shape[1]
        level = _INITIAL_LEVEL * row_sums(Z).max()
        cones = [row_cone.interior(Z, level, 1 / rows)]
        if M.size:
            cones.append(row_cone.interior(M[None] / _INITIAL_LEVEL, 1.0, level / rows * M.size / Z.size))
        self._split = len(cones[0][0])
        self._slacks, self._duals = (np.concatenate(parts) for parts in zip(*cones, strict=True))

    @property
    def Y(self) -> FloatArray:
        """The multiplier of Z."""
        upper, lower, _ = row_cone.parts(self._duals[: self._split], self._loop.shape)
        return upper - lower

    @property
    def gap(self) -> float:
        """The duality gap."""
        return float(self._slacks @ self._duals)

    def set_h2_term(self, weight: float, gradient: FloatArray) -> None:
        """Add ``weight`` times the H2 cost, which has this gradient at x, and stop closing the gap."""
        self._h2_weight, self._h2_gradient, self._fixed_gap = (
            weight,
            weight * gradient,
            self._fixed_gap or self.gap,
        )

    def advance(self) -> None:
        """One predictor-corrector iteration. Raises `numpy.linalg.LinAlgError` when precision runs out."""
        slacks, duals = self._slacks, self._duals
        ratios = duals / slacks
        gradient = self._h2_gradient + self._tikhonov_weights * (self._loop.split(self.x)[0] - self._center)
        newton = _NewtonSystem(
            self._loop,
            ratios,
            self._split,
            self._normal,
            self._factor,
            self._tikhonov_weights,
            self._h2_weight,
        )

        def toward(products: FloatArray) -> tuple[Step, float, float]:
            dx, ds = newton.direction(products / slacks, gradient)
            dd = products / slacks - duals - ratios * ds
            return (dx, ds, dd), _step_length(slacks, ds), _step_length(duals, dd)

        if self._h2_weight:
            mu = self._fixed_gap / len(slacks)
            target = np.full(len(slacks), mu)
        else:
            (_, ds, dd), primal, dual = toward(np.zeros_like(slacks))
            gap_ratio = (slacks + primal * ds) @ (duals + dual * dd) / self.gap
            mu = self.gap / len(slacks) * min(gap_ratio**2, _MAX_CENTERING)
            target = mu - min(primal, dual) * ds * dd
        step, primal, dual = toward(target)
        for _ in range(_CORRECTORS):
            longer = (min(primal + _STEP_INCREASE, 1.0), min(dual + _STEP_INCREASE, 1.0))
            products = (slacks + longer[0] * step[1]) * (duals + longer[1] * step[2])
            low, high = (mu * share for share in _PRODUCT_RANGE)
            target = target + np.maximum(np.clip(products, low, high) - products, -high)
            trial = toward(target)
            if trial[1] + trial[2] < _MIN_IMPROVEMENT * (primal + dual):
                break
            step, primal, dual = trial
        self.x, self._slacks = self.x + primal * step[0], slacks + primal * step[1]
        self._duals = duals + dual * step[2]


class _NewtonSystem:
    """The factored equations in (taps, level), with each row's filter eliminated."""

    def __init__(
        self,
        loop: BinnedLoop,
        ratios: FloatArray,
        split: int,
        normal: BinnedNormal,
        factor: Cholesky,
        tikhonov_weights: FloatArray,
        h2_weight: float,
    ) -> None:
        self._loop, self._split, self._order, self._factor = loop, split, normal.by_input, factor
        self._cone = cone = ScaledCone(ratios[:split], loop.shape)
        rows, taps = loop.shape[1], len(loop.binned_shifts)
        # The gradient of <g_i, Z_i> - level, for each row i.
        sums = np.vstack([self._in_taps(row, cone.g[:, row, None], -1.0) for row in range(rows)])
        self._filter_cone = ScaledCone(ratios[split:], (1, rows, taps)) if taps else None
        self._filters = [
            self._eliminate(self._filter_cone, row, sums[row]) for row in range(rows) if self._filter_cone
        ]
        blocks = normal.blocks(cone.D + 2 * h2_weight / loop.widths)

        def fill(matrix: FloatArray) -> None:
            normal.fill(blocks, matrix)
            matrix[:, -1] = 0.0
            updates = [
                (1.0, np.sqrt(cone.rho)[:, None] * sums),
                *((-1.0, reduced) for _, reduced in self._filters),
            ]
            with all_threads(len(matrix) > _THREADED_SIZE):
                for sign, vectors in updates:
                    linalg.blas.dsyrk(sign, vectors.T, 1.0, matrix.T, lower=True, overwrite_c=True)

        factor.refactor(fill, np.append(tikhonov_weights[self._order], 0.0))

    def direction(self, target: FloatArray, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The steps in x and the slacks after which the multipliers ``target - ratios ds`` are feasible."""
        loop, (main, rest) = self._loop, np.split(target, [self._split])
        in_Z, in_level = self._cone.right_side(main)
        rhs = np.append((loop.adjoint(in_Z) - gradient)[self._order], in_level - 1)
        forward = []
        if self._filter_cone:
            in_M = loop.filter_adjoint(in_Z) + self._filter_cone.right_side(rest)[0][0]
            for (root, reduced), row in zip(self._filters, in_M, strict=True):
                forward.append(linalg.solve_triangular(root, row, lower=True))
                rhs -= forward[-1] @ reduced
        solved = self._factor.solve(rhs)
        dq = np.empty(len(self._order))
        dq[self._order] = solved[:-1]
        dM = [
            linalg.solve_triangular(root, part - reduced @ solved, lower=True, trans="T")
            for (root, reduced), part in zip(self._filters, forward, strict=True)
        ]
        dx = np.concatenate([dq, *dM])
        steps = [self._cone.slack_step(main, loop.change(dx), solved[-1])]
        if self._filter_cone:
            steps.append(self._filter_cone.slack_step(rest, np.array([dM]), 0.0))
        return dx, np.concatenate(steps)

    def _in_taps(self, row: int, Y: FloatArray, in_level: float) -> FloatArray:
        gradients = self._loop.row_adjoints(row, Y)[:, self._order]
        return np.pad(gradients, ((0, 0), (0, 1)), constant_values=in_level)

    def _eliminate(self, own: ScaledCone, row: int, row_sum: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The factor of one filter block, and its coupling to (taps, level) over that factor."""
        cone, shifts = self._cone, self._loop.binned_shifts
        flat, weighted = shifts.reshape(len(shifts), -1), shifts * cone.D[:, row]
        in_filter = flat @ cone.g[:, row].ravel()
        block = weighted.reshape(flat.shape) @ flat.T + cone.rho[row] * np.outer(in_filter, in_filter)
        block += np.diag(own.D[0, row] + 1e-14 * block.diagonal()) + own.rho[row] * np.outer(
            own.g[0, row], own.g[0, row]
        )
        coupling = self._in_taps(row, weighted.swapaxes(0, 1), 0.0) + cone.rho[row] * np.outer(
            in_filter, row_sum
        )
        root = np.linalg.cholesky(block)
        return root, np.ascontiguousarray(linalg.solve_triangular(root, -coupling, lower=True))


def _step_length(vector: FloatArray, step: FloatArray) -> float:
    return min(1.0, _STEP_FRACTION / max(float((-step / vector).max()), _STEP_FRACTION))
