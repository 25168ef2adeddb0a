"""A sparse closed loop, and its energy in excess of an oracle's, as operators at each frequency."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.numerics.sparse.blocks import Factors, SparseBlocks
from spatialregret.numerics.sparse.taps import Pairs

Operator = Callable[[ComplexArray], ComplexArray]


@dataclass(frozen=True, eq=False)
class SparseLoop:
    """``T11 + T12 Q T21``."""

    blocks: SparseBlocks
    pairs: Pairs
    taps: FloatArray

    def factors(self, beside: Factors) -> Factors:
        """Its factors at the point of some others, which serve if they are for the same gains."""
        return beside if beside.blocks is self.blocks else self.blocks.at(beside.z)

    def response(self, factors: Factors, w: ComplexArray) -> ComplexArray:
        """The output for these disturbances, at the point of the factors."""
        return self.factors(factors).loop(self.pairs.response(self.taps, factors.z), w)

    def energy(self, factors: Factors, oracle: SparseLoop | None = None) -> Operator:
        """``F* F - Fo* Fo`` at the point of the factors."""
        ours, Q = self.factors(factors), self.pairs.response(self.taps, factors.z)
        if oracle is None:
            return lambda w: ours.adjoint(Q, ours.loop(Q, w))
        if oracle.blocks is self.blocks:
            their_Q = oracle.pairs.response(oracle.taps, factors.z)
            return lambda w: ours.excess(Q, their_Q, w)
        first, second = self.energy(ours), oracle.energy(ours)
        return lambda w: first(w) - second(w)
