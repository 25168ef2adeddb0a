"""Good gains for a large network in linear time: each node keeps its rows of its neighbourhood's own gains.

A neighbourhood is cut out of the plant, with the plant's own cost and noise. A neighbour outside it is taken
to move with the node inside that feels it, since leaving it at rest would tie that node to the ground.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.linear_algebra.lyapunov import power_sum
from spatialregret.linear_algebra.margins import GAIN_RADIUS
from spatialregret.linear_algebra.regulator import Regulator
from spatialregret.linear_algebra.riccati import by_doubling, riccati
from spatialregret.model.gain_masks import gain_masks
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable
from spatialregret.parameterization.lqg import EVEN_START, REGULARIZATION
from spatialregret.parameterization.masked_lqr import masked_gain

_SAMPLED_NODES = 9
_HOPS = 2  # measured on MATPOWER cases: one hop costs 1% more, and three gain under 0.1%
_MOST_NODES = 40  # unless a node has more neighbours, since the work grows with the cube

Entries = list[list[tuple[IntArray, IntArray, FloatArray]]]  # the rows, columns and values of F, and of L'


def neighbourhood_gains(
    plant: Plant, graph: Graph, spread: Callable[[Cutter], list[Entries]] | None = None
) -> tuple[SparseArray, SparseArray] | None:
    """F and L within the masks of ``graph``, verified on the whole network; ``None`` if none stabilize it.

    They use only the plant's own edges where those will do, so that an oracle shares them. The masks are
    tried in the order of their cost on a few neighbourhoods. ``spread`` can
    have the parts of `Cutter.entries` made elsewhere.
    """
    A, B2, C2 = (plant.sparse[name] for name in ("A", "B2", "C2"))
    own = plant.hops_within(plant.graph)
    hops = graph if own is None or own.edges_beyond(graph) else own
    for moving_along in (True, False):
        cutters = [Cutter(plant, hops, *masks, moving_along) for masks in reversed(gain_masks(plant, hops))]
        for cutter in sorted(cutters, key=lambda each: sum(map(each.cost, _sampled_nodes(hops)))):
            F, L = cutter.joined(spread(cutter) if spread else [cutter.entries(0, 1)])
            if all(is_stable(closed(A, feedback), GAIN_RADIUS) for feedback in (B2 @ F, L @ C2)):
                return F, L
    return None


def typical_decay(plant: Plant, graph: Graph) -> float:
    """The share that is left after a step of the slowest mode of a typical neighbourhood's LQG loop."""
    cutter = Cutter(plant, graph, *gain_masks(plant, graph)[-1], moving_along=True)
    return float(np.median([cutter.slowest_pole(node) for node in _sampled_nodes(graph)]))


def _sampled_nodes(graph: Graph) -> IntArray:
    return np.unique(np.linspace(0, len(graph) - 1, _SAMPLED_NODES).astype(np.intp))


def _ranges(starts: IntArray, ends: IntArray) -> IntArray:
    """The numbers of these half-open ranges, one range after another."""
    counts = ends - starts
    return np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum())


def _entries(matrix: SparseArray, rows: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The entries of some rows. SciPy's own indexing would take most of the time."""
    starts, ends = matrix.indptr[rows], matrix.indptr[rows + 1]
    stored = _ranges(starts, ends)
    return np.repeat(np.arange(len(rows)), ends - starts), matrix.indices[stored], matrix.data[stored]


def _block(entries: tuple[IntArray, IntArray, FloatArray], height: int, columns: IntArray) -> FloatArray:
    """Those among the sorted ``columns``, as an array."""
    (rows, wanted, values), block = entries, np.zeros((height, len(columns) + 1))
    at = np.searchsorted(columns, wanted)
    np.add.at(block, (rows, np.where(np.append(columns, -1)[at] == wanted, at, -1)), values)
    return block[:, :-1]


def _cut(matrix: SparseArray, rows: IntArray, columns: IntArray) -> FloatArray:
    return _block(_entries(matrix, rows), len(rows), columns)


class Cutter:
    """Cuts neighbourhoods out of a plant, and pieces their gains together."""

    def __init__(
        self, plant: Plant, hops: Graph, F_mask: SparseArray, L_mask: SparseArray, moving_along: bool
    ) -> None:
        matrices = plant.sparse
        cost = sparse.hstack([matrices["C1"], matrices["D12"]])
        noise = sparse.vstack([matrices["B1"], matrices["D21"]])
        self._matrices, self._around = dict(matrices), hops.shifted_distances(_HOPS)
        self._masks, self._moving_along = (F_mask.tocsr(), L_mask.T.tocsr()), moving_along
        self._weights = (cost.T @ cost).tocsr(), (noise @ noise.T).tocsr()
        sizes = plant.x_sizes, plant.u_sizes, plant.y_sizes
        self._owners = [owners(each) for each in sizes]
        self._starts = [np.concatenate([[0], np.cumsum(each)]) for each in sizes]

    def entries(self, first: int, step: int) -> Entries:
        """The rows of F and the columns of L of every so many nodes."""
        found: Entries = [[], []]
        for node in range(first, self._around.shape[0], step):
            x, *channels = self._neighbourhood(node)
            gains = self._solved(x, *channels)[1]
            for entries, gain, rows, owner in zip(found, gains, channels, self._owners[1:], strict=True):
                i, j = np.nonzero(gain * (owner[rows] == node)[:, None])
                entries.append((rows[i], x[j], gain[i, j]))
        return found

    def joined(self, parts: list[Entries]) -> tuple[SparseArray, SparseArray]:
        """F and L, from the `entries` of all nodes."""
        gains = []
        for which, mask in enumerate(self._masks):
            pieces = (piece for part in parts for piece in part[which])
            rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
            gains.append(sparse.csr_array((values, (rows, columns)), mask.shape))
        return gains[0], gains[1].T.tocsr()

    def cost(self, node: int) -> float:
        """The H2 cost of a neighbourhood under its own masked gains."""
        (control, estimation), (F, dual) = self._solved(*self._neighbourhood(node))
        n, (A, B) = len(control.A), (control.A, control.B)
        # In the states x and x - xh, the loop is driven by the noise on x and on y, and costs by x and u.
        loop = np.block([[A + B @ F, -B @ F], [0 * A, A + (estimation.B @ dual).T]])
        enters, leaves = (
            np.block([[np.eye(n), 0 * dual.T], [np.eye(n), dual.T]]),
            np.block([[np.eye(n), 0 * A], [F, -F]]),
        )
        if not np.abs(np.linalg.eigvals(loop)).max(initial=0.0) < GAIN_RADIUS:
            return np.inf
        return float(
            np.vdot(
                leaves.T @ control.weight @ leaves, power_sum(loop, enters @ estimation.weight @ enters.T)
            )
        )

    def slowest_pole(self, node: int) -> float:
        """Its modulus, in the loop of a neighbourhood's Riccati gains."""
        problems = self._problems(*self._neighbourhood(node))
        return max((each.close(_Unmasked(each).gain).radius for each in problems if len(each.A)), default=0.0)

    def _neighbourhood(self, node: int) -> list[IntArray]:
        """Its states, inputs and measurements."""
        row = slice(*self._around.indptr[node : node + 2])
        near, distances = self._around.indices[row], self._around.data[row] - 1
        count = max(_MOST_NODES, np.count_nonzero(distances <= 1))
        near = np.sort(near[np.argsort(distances, kind="stable")[:count]])
        return [_ranges(starts[near], starts[near + 1]) for starts in self._starts]

    def _solved(self, x: IntArray, u: IntArray, y: IntArray) -> tuple[list[Regulator], list[FloatArray]]:
        """`_problems`, and their masked gains, each started as the other's innovations drive it."""
        problems = self._problems(x, u, y)
        masks = [_cut(mask, rows, x) for mask, rows in zip(self._masks, (u, y), strict=True)]
        solved = [_Unmasked(problem) for problem in problems]
        return problems, [
            own.masked(mask, dual) for own, dual, mask in zip(solved, solved[::-1], masks, strict=True)
        ]

    def _problems(self, x: IntArray, u: IntArray, y: IntArray) -> list[Regulator]:
        """The neighbourhood's regulator, and its estimator as the dual one."""
        matrices, (states, _, sensors) = self._matrices, self._owners
        A, C2 = self._folded(matrices["A"], x, states, x), self._folded(matrices["C2"], y, sensors, x)
        both = (np.concatenate([x, len(states) + channels]) for channels in (u, y))
        cost, noise = (_cut(weight, each, each) for weight, each in zip(self._weights, both, strict=True))
        return [Regulator(A, _cut(matrices["B2"], x, u), cost), Regulator(A.T, C2.T, noise)]

    def _folded(self, matrix: SparseArray, rows: IntArray, readers: IntArray, x: IntArray) -> FloatArray:
        """These rows, with a state outside replaced by the reader's own, if the two nodes are alike."""
        (at, columns, values), starts = _entries(matrix, rows), self._starts[0]
        reader, source, sizes = readers[rows[at]], self._owners[0][columns], np.diff(starts)
        moved = self._moving_along & ~np.isin(columns, x) & (sizes[reader] == sizes[source])
        return _block((at, columns + moved * (starts[reader] - starts[source]), values), len(rows), x)


class _Unmasked:
    """A regulator's Riccati gain, and the sizes at which each state and each input has a cost near 1."""

    def __init__(self, problem: Regulator) -> None:
        (n, m), B, weights = problem.B.shape, problem.B, problem.weight.diagonal()
        squares, costs = problem.A**2, weights[:n]
        for _ in range(n if not costs.all() else 0):  # what a state costs through the others
            costs = np.where(costs > 0, costs, costs @ squares)
        costs = np.where(costs > 0, costs, costs.max(initial=0.0) or 1.0)
        efforts = weights[n:] + costs @ B**2
        efforts = np.where(efforts > 0, efforts, 1.0)
        floors = REGULARIZATION * np.concatenate([costs, efforts])
        self._problem = replace(problem, weight=problem.weight + np.diag(floors))
        found = riccati(self._problem, costs**-0.5, efforts**-0.5, by_doubling) if n and m else None
        P = found[0] if found else np.zeros((n, n))
        self.gain: FloatArray = found[1] if found else np.zeros((m, n))
        self._states = (costs + np.abs(P.diagonal())) ** -0.5
        curvature = self._problem.weight[n:, n:] + B.T @ P @ B
        self._inputs = (efforts + np.abs(curvature.diagonal())) ** -0.5
        self.drive = self.gain.T @ curvature @ self.gain

    def masked(self, mask: FloatArray, dual: _Unmasked) -> FloatArray:
        """A good gain on the mask; zero if none stabilizes."""
        if not mask.any():
            return np.zeros(mask.shape)
        states, inputs = self._states, self._inputs[:, None]
        start = dual.drive / np.outer(states, states)
        start = start / (start.diagonal().mean() or 1.0) + EVEN_START * np.eye(len(start))
        problem = replace(self._problem.scaled(states, self._inputs), start=start)
        gain = masked_gain(problem, mask != 0, self.gain * states / inputs, persist=True)
        return np.zeros(mask.shape) if gain is None else gain * inputs / states
