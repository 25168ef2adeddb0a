"""The inputs that agree with their own feedthrough, when limits stand inside that algebraic loop."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.controller.actuators import Law
from spatialregret.controller.algebraic_loop import require_well_posed
from spatialregret.errors import InputError
from spatialregret.linear_algebra.sizes import CHEAP_STATES

_AT_LOWER, _FREE, _AT_UPPER = -1, 0, 1
_ROUNDING = 1e-10  # relative to the terms of an input's target
_ALL_TRIED = 6  # inputs, which can be at their limits in 3^6 ways


class LimitedLoop:
    """Solves ``u = clip(base + share (demand + gain u), lower, upper)``.

    An input at its limit changes what the others demand, so clipping the linear solution is not enough.
    """

    def __init__(self, gain: FloatArray | SparseArray) -> None:
        require_well_posed(gain)
        gain = sparse.csr_array(gain)
        self._linear = splu(sparse.csc_array(sparse.eye_array(gain.shape[0]) - gain))
        self._gain = gain.toarray() if gain.shape[0] <= CHEAP_STATES else gain

    def solve(self, demand: FloatArray, laws: Sequence[Law]) -> FloatArray:
        """The inputs, given what the nodes would demand without feedthrough, and each node's law."""
        share = np.concatenate([law.share for law in laws])
        constant = np.concatenate([law.base for law in laws]) + share * demand
        lower = np.concatenate([law.lower for law in laws])
        upper = np.concatenate([law.upper for law in laws])
        if not np.isfinite(constant).all():  # the nodes are about to restart
            return np.zeros(len(demand)).clip(lower, upper)
        if (share == 1).all():
            u = self._linear.solve(constant)
            if ((lower <= u) & (u <= upper)).all():
                return u
        return _Pivoting(self._gain * share[:, None], constant, lower, upper).solve()


class Agreement:
    """The ``inputs`` that solve a `LimitedLoop` in one step."""

    def __init__(self, loop: LimitedLoop, demand: FloatArray, laws: Sequence[Law]) -> None:
        self._loop, self._demand, self._laws = loop, demand, laws
        self.inputs = loop.solve(demand, laws)

    def settled(self, answers: FloatArray) -> FloatArray:
        """What the plant gets, if the nodes give these answers to the measurements under those inputs.

        Their rounding grows with the loop's gain. But it arises inside the loop, which takes it out again.
        """
        return self._loop.solve(self._demand + (answers - self.inputs), self._laws)


class _Pivoting:
    """Solves ``u = clip(constant + gain u, lower, upper)`` by guessing the side that each input is on."""

    def __init__(
        self, gain: FloatArray | SparseArray, constant: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> None:
        self._gain = gain
        self._constant = constant
        self._lower = lower
        self._upper = upper

    def solve(self) -> FloatArray:
        """Mend all wrong guesses at once. If that goes in circles, mend only the first, as Murty's rule does.

        The latter ends whenever the loop has one solution for every demand. Otherwise every guess is tried.
        """
        for one_at_a_time in (False, True):
            sides = np.full(len(self._constant), _FREE)
            tried = set()
            while sides.tobytes() not in tried and (u := self._inputs(sides)) is not None:
                tried.add(sides.tobytes())
                mended = self._mended(sides, u)
                wrong = np.flatnonzero(mended != sides)
                if not len(wrong):
                    return u
                changed = wrong[:1] if one_at_a_time else wrong
                sides[changed] = mended[changed]
        if len(self._constant) <= _ALL_TRIED:
            for guess in itertools.product((_FREE, _AT_LOWER, _AT_UPPER), repeat=len(self._constant)):
                sides = np.array(guess)
                u = self._inputs(sides)
                if u is not None and np.array_equal(self._mended(sides, u), sides):
                    return u
        raise InputError(
            "The loop is not well posed within these limits: the controller's feedthrough and the plant's "
            "D22 form an algebraic loop with a gain above 1, and no input was found that agrees with it. "
            "Design with a delay on the measurements that the inputs feed through to."
        )

    def _inputs(self, sides: IntArray) -> FloatArray | None:
        """The inputs if the guess is right; ``None`` if it leaves them undetermined or infinite."""
        at_limit = np.where(sides == _AT_LOWER, self._lower, self._upper)
        known = np.where(sides == _FREE, self._constant, at_limit)
        if not np.isfinite(known).all():
            return None
        loop = self._gain * (sides == _FREE)[:, None]
        try:
            if sparse.issparse(loop):
                u = splu(sparse.csc_array(sparse.eye_array(len(sides)) - loop)).solve(known)
            else:
                u = np.linalg.solve(np.eye(len(sides)) - loop, known)
        except (RuntimeError, np.linalg.LinAlgError):  # it is singular
            return None
        return np.where(sides == _FREE, u, known)

    def _mended(self, sides: IntArray, u: FloatArray) -> IntArray:
        """A free input beyond a limit goes onto it, and one that is pulled off its limit becomes free."""
        target = self._constant + self._gain @ u
        slack = _ROUNDING * (np.abs(self._constant) + abs(self._gain) @ np.abs(u))
        mended = sides.copy()
        mended[(sides == _FREE) & (target < self._lower - slack)] = _AT_LOWER
        mended[(sides == _FREE) & (target > self._upper + slack)] = _AT_UPPER
        mended[(sides == _AT_LOWER) & (target > self._lower + slack)] = _FREE
        mended[(sides == _AT_UPPER) & (target < self._upper - slack)] = _FREE
        return mended
