"""One worker's share of the frequencies. Only taps come in, and only sums and eigenvalues go out."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, squared_norm
from spatialregret.numerics.smooth_maximum import smooth_maximum
from spatialregret.numerics.sparse.blocks import SparseBlocks
from spatialregret.numerics.sparse.krylov import Krylov, orthonormal, random_directions
from spatialregret.numerics.sparse.loop import SparseLoop
from spatialregret.numerics.sparse.probes import Probes, probe_columns
from spatialregret.numerics.sparse.taps import Pairs
from spatialregret.numerics.threads import in_parallel, one_thread

_PARTS = 8  # sums are taken in this many parts, so that they do not depend on the number of threads
# Directions at each frequency: those kept, those added, and the block size and steps of the search for them.
KEPT, ADDED, _BLOCK, _STEPS = 10, 6, 3, 8
_FIRST_STEPS = 12
_WHOLE = 48  # up to this many disturbances, all directions are kept
_NEGLIGIBLE = 12.0  # in smoothing widths under the peak: an eigenvalue's weight is then 6e-6


@dataclass(frozen=True, eq=False)
class SparseProblem:
    """The blocks, the free taps, each disturbance's place in the order of `Probes`, and the oracle."""

    blocks: SparseBlocks
    pairs: Pairs
    places: IntArray
    oracle: SparseLoop | None = None


def _summed(work: Callable[[int], Sequence[Any]], count: int) -> list[Any]:
    def part(first: int) -> list[Any]:
        totals = list(work(first))
        for index in range(first + _PARTS, count, _PARTS):
            for position, term in enumerate(work(index)):
                totals[position] += term
        return totals

    with one_thread():
        return [
            reduce(operator.add, terms)
            for terms in zip(*in_parallel(part, range(min(_PARTS, count))), strict=True)
        ]


class Subspace:
    """A few directions W at one frequency, on which ``W* (F* F - Fo* Fo) W`` is known for any taps."""

    def __init__(self, problem: SparseProblem, omega: float) -> None:
        self._problem, self._factors = problem, problem.blocks.at(np.exp(1j * omega))
        self._random = np.random.default_rng(np.float64(omega).view(np.uint64))
        self._W: ComplexArray = np.zeros((problem.blocks.disturbances, 0), complex)

    def follow(self, taps: FloatArray) -> None:
        """Keep the directions that are worst under these taps, and add the worst of all others."""
        problem, (size, count) = self._problem, self._W.shape
        if count == size:
            return
        if size <= _WHOLE:
            self._W = np.eye(size, dtype=complex)
        else:
            kept = self._W @ np.linalg.eigh(self.projected(taps)[0])[1][:, -KEPT:] if count else self._W
            start = random_directions(self._random, size, _BLOCK)
            if count:
                start[:, 1:] = kept @ random_directions(self._random, kept.shape[1], _BLOCK - 1)
            energy = SparseLoop(problem.blocks, problem.pairs, taps).energy(self._factors, problem.oracle)
            search = Krylov(energy, start, _BLOCK * _FIRST_STEPS)
            search.grow(_STEPS if count else _FIRST_STEPS)
            self._W = np.hstack([kept, orthonormal(search.leading(ADDED)[1], kept.T)])
        self._innovation, feedback = self._factors.observe(self._W)
        self._open = self._factors.respond(-feedback, self._W)
        theirs = problem.oracle.response(self._factors, self._W) if problem.oracle else self._W[:0]
        self._theirs = theirs.conj().T @ theirs

    def projected(self, taps: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """That matrix, and ``F W``."""
        Q = self._problem.pairs.response(taps, self._factors.z)
        outputs = self._open + self._factors.respond(Q @ self._innovation)
        return outputs.conj().T @ outputs - self._theirs, outputs

    def smoothed(self, taps: FloatArray, smoothing: float) -> tuple[FloatArray, Callable[[float], Any]]:
        """The eigenvalues; and for a level, the gradient of their sum under ``exp((value - level) / s)``."""
        matrix, outputs = self.projected(taps)
        values, vectors = np.linalg.eigh(matrix)

        def gradient(level: float) -> Any:
            if not (active := values > level - _NEGLIGIBLE * smoothing).any():
                return 0.0
            roots = vectors[:, active] * np.exp((values[active] - level) / (2 * smoothing))
            left, pairs = self._factors.pull_back(outputs @ roots)[0], self._problem.pairs
            return pairs.gradient(pairs.products(left, self._innovation @ roots), self._factors.z)

        return values, gradient


class Share:
    """What a backend deploys on each worker."""

    def __init__(self, problem: SparseProblem, index: int) -> None:
        self._problem = problem
        self._subspaces: dict[float, Subspace] = {}

    def h2(self, probes: Probes, taps: FloatArray, change: bool) -> list[Any]:
        """The sampled cost and its gradient; for a ``change`` of the taps, those of ``T12 Q T21`` alone."""
        blocks, pairs = self._problem.blocks, self._problem.pairs

        def at(index: int) -> tuple[float, FloatArray]:
            factors, weight = blocks.at(z := np.exp(1j * probes.omega[index])), probes.weights[index]
            Q, random = pairs.response(taps, z), np.random.default_rng(probes.seeds[index])
            energy, entries = 0.0, np.zeros(len(pairs.rows), complex)
            for w in probe_columns(random, self._problem.places, probes.widths[index]):
                innovation, feedback = factors.observe(w)
                v = Q @ innovation
                outputs = factors.respond(v) if change else factors.respond(v - feedback, w)
                energy += squared_norm(outputs)
                entries += pairs.products(factors.pull_back(outputs)[0], innovation)
            return weight * energy, pairs.gradient(weight * entries, z)

        return _summed(at, len(probes.omega))

    def h2_columns(self, probes: Probes, taps: FloatArray, change: bool, measurements: IntArray) -> list[Any]:
        """The gradient of `h2` in the taps that read a few measurements, exactly."""
        blocks, pairs = self._problem.blocks, self._problem.pairs
        chosen, entries = (
            np.arange(pairs.shape[1])[:, None] == measurements,
            np.isin(pairs.columns, measurements),
        )
        places = pairs.rows[entries], np.searchsorted(measurements, pairs.columns[entries])

        def at(index: int) -> list[FloatArray]:
            factors, products = (
                blocks.at(z := np.exp(1j * probes.omega[index])),
                np.zeros(len(entries), complex),
            )
            Q, w = pairs.response(taps, z), factors.trace_back(chosen)
            outputs = factors.respond(Q @ factors.observe(w)[0]) if change else factors.loop(Q, w)
            products[entries] = factors.pull_back(outputs)[0][places]
            return [pairs.gradient(probes.weights[index] * products, z)]

        return _summed(at, len(probes.omega))

    def sizes(self, probes: Probes) -> list[Any]:
        """The squared norms of T12's columns and of T21's rows; and each frequency with the energy of T11."""
        blocks = self._problem.blocks

        def at(index: int) -> list[Any]:
            factors = blocks.at(np.exp(1j * (omega := probes.omega[index])))
            random, width = np.random.default_rng(probes.seeds[index]), probes.widths[index]
            outputs, w = (
                random_directions(random, size, width) * (size / width) ** 0.5
                for size in (blocks.outputs, blocks.disturbances)
            )
            innovation, feedback = factors.observe(w)
            norms = [np.vecdot(each, each).real for each in (factors.pull_back(outputs)[0], innovation)]
            return [
                *(probes.weights[index] * each for each in norms),
                [(omega, squared_norm(factors.respond(-feedback, w)))],
            ]

        return _summed(at, len(probes.omega))

    def follow(self, omega: FloatArray, taps: FloatArray) -> None:
        """Bring these frequencies' directions up to date with some taps."""
        for each in set(omega) - self._subspaces.keys():
            self._subspaces[each] = Subspace(self._problem, each)
        with one_thread():
            in_parallel(lambda each: self._subspaces[each].follow(taps), omega)

    def eigenvalues(self, omega: FloatArray, taps: FloatArray) -> list[FloatArray]:
        """Those on each frequency's directions, ascending."""
        with one_thread():
            return in_parallel(
                lambda each: np.linalg.eigvalsh(self._subspaces[each].projected(taps)[0]), omega
            )

    def smoothed(self, omega: FloatArray, taps: FloatArray, smoothing: float) -> tuple[float, Any]:
        """The smooth maximum of the eigenvalues at these frequencies, and its gradient."""
        if not len(omega):
            return -np.inf, 0.0
        with one_thread():
            parts = in_parallel(lambda each: self._subspaces[each].smoothed(taps, smoothing), omega)
        values = np.concatenate([part[0] for part in parts])
        peak = float(values.max())
        (gradient,) = _summed(lambda index: [parts[index][1](peak)], len(parts))
        maximum = smooth_maximum(values, smoothing)
        return maximum, gradient * np.exp((peak - maximum) / smoothing)
