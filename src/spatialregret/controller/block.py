"""A block: the transfer function that a controller has on one link, from a few bounded parameters."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.errors import InputError
from spatialregret.model.transfer import Matrices

_DIFFERENCE = 1e-4  # relative; it balances truncation and rounding in a second difference
_NEAR_ZERO = 1e-2  # of a parameter's typical size; a smaller value is differenced as if it were this large


@dataclass(frozen=True)
class Parameter:
    """One number of a block, in the user's units. The first search begins at ``start``."""

    name: str
    start: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise InputError(
                f"The parameter {self.name} needs a lower bound below its upper one, not {self.lower:g} and "
                f"{self.upper:g}."
            )
        if not (np.isfinite(self.start) and self.lower <= self.start <= self.upper):
            raise InputError(
                f"The parameter {self.name} starts at {self.start:g}, which is not a number between its "
                f"bounds {self.lower:g} and {self.upper:g}."
            )

    @property
    def typical_size(self) -> float:
        """That of the start; for a start at zero, the width of the bounds or else 1."""
        return abs(self.start) or min(self.upper - self.lower, 1.0)


class Block(ABC):
    """A transfer function with one input and one output. Each link has its own values of the `parameters`.

    A subclass need only give `parameters` and `realization`. That must be smooth in the values, have the same
    number of states for all of them, and is asked for only within the bounds.
    """

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """What is tuned, in the order of the ``values`` below."""

    @abstractmethod
    def realization(self, values: FloatArray, dt: float) -> Matrices:
        """``A, B, C, D`` in discrete time."""

    def system_matrix(self, values: FloatArray, dt: float) -> FloatArray:
        """The realization as ``[[A, B], [C, D]]``."""
        parts = [np.atleast_2d(np.asarray(part, float)) for part in self.realization(values, dt)]
        n = len(parts[0])
        shapes = [part.shape for part in parts]
        if shapes != [(n, n), (n, 1), (1, n), (1, 1)]:
            raise InputError(
                f"A block has one input and one output, but A, B, C and D of {self} have the shapes {shapes}."
            )
        matrix = np.empty((n + 1, n + 1))
        matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:] = parts
        if not np.isfinite(matrix).all():
            raise InputError(
                f"The realization of {self} is not finite at {values.tolist()}. Narrow its bounds."
            )
        return matrix

    def system_derivatives(self, values: FloatArray, dt: float) -> tuple[FloatArray, FloatArray]:
        """Those of `system_matrix`: the first (parameters, ...) and the second (parameters, parameters, ...).

        They are finite differences, unless a subclass knows them exactly.
        """
        return _differences(lambda values: self.system_matrix(values, dt), values, self.parameters)

    def response(self, values: FloatArray, omega: FloatArray, dt: float) -> ComplexArray:
        """The response at these frequencies, in radians a sample."""
        M = self.system_matrix(values, dt)
        return _resolvent(M[:-1, :-1], omega) @ M[:-1, -1] @ M[-1, :-1] + M[-1, -1]

    def response_derivatives(
        self, values: FloatArray, omega: FloatArray, dt: float
    ) -> tuple[ComplexArray, ComplexArray]:
        """The first (frequencies, parameters) and the second (frequencies, parameters, parameters).

        With ``R = (z - A)^-1``, a change dM of the system matrix changes the response by ``[C R, 1] dM
        [R B; 1]``. To second order, it also passes twice through dM, with R in between.
        """
        M = self.system_matrix(values, dt)
        dM, ddM = self.system_derivatives(values, dt)
        R = _resolvent(M[:-1, :-1], omega)
        ones = np.ones((len(omega), 1))
        left = np.hstack([M[-1, :-1] @ R, ones])
        right = np.hstack([R @ M[:-1, -1], ones])
        leaving = np.einsum("fi,aij->faj", left, dM)
        entering = np.einsum("aij,fj->fia", dM, right)
        twice = leaving[:, :, :-1] @ R @ entering[:, :-1]
        first = np.einsum("faj,fj->fa", leaving, right)
        second = np.einsum("fi,abij,fj->fab", left, ddM, right) + twice + twice.swapaxes(1, 2)
        return first, second

    def fraction(self, values: FloatArray, dt: float) -> tuple[FloatArray, FloatArray]:
        """The numerator and the denominator, equally long, with the highest power of z first."""
        M = self.system_matrix(values, dt)
        A, B, C, D = M[:-1, :-1], M[:-1, -1:], M[-1:, :-1], M[-1, -1]
        if not len(A):
            return np.array([D]), np.ones(1)
        denominator = np.poly(A)
        # The subtraction keeps its digits only if B C is about as large as A.
        size = np.abs(B @ C).max() or 1.0
        strictly_proper = size * (np.poly(A - B @ C / size) - denominator)
        return strictly_proper + D * denominator, denominator

    def stored(self) -> dict[str, Any]:
        """What a saved design keeps of it."""
        raise InputError(
            f"A design with {self} cannot be saved, because a saved design holds no code to rebuild that "
            "block from. Export its controller instead, to .npz, .mat, .json or .c."
        )

    def __str__(self) -> str:
        return f"the block {type(self).__name__}"


def _resolvent(A: FloatArray, omega: FloatArray) -> ComplexArray:
    return np.linalg.inv(np.exp(1j * omega)[:, None, None] * np.eye(len(A)) - A)


def _differences(
    function: Callable[[FloatArray], FloatArray], values: FloatArray, parameters: tuple[Parameter, ...]
) -> tuple[FloatArray, FloatArray]:
    """Central first and second differences. At a bound they are taken just inside, and extrapolated."""
    lower, upper, typical = np.array([(each.lower, each.upper, each.typical_size) for each in parameters]).T
    lengths = _DIFFERENCE * np.maximum(np.abs(values), _NEAR_ZERO * typical)
    lengths = np.minimum(lengths, (upper - lower) / 4)
    center = np.clip(values, lower + lengths, upper - lengths)
    steps = np.diag(lengths)

    def at(step: FloatArray) -> FloatArray:
        return function(np.clip(center + step, lower, upper))

    middle = function(center)
    first = np.empty((len(values), *middle.shape))
    second = np.empty((len(values), *first.shape))
    for a, step in enumerate(steps):
        ahead, behind = at(step), at(-step)
        first[a] = (ahead - behind) / (2 * lengths[a])
        second[a, a] = (ahead - 2 * middle + behind) / lengths[a] ** 2
    for a, b in itertools.combinations(range(len(values)), 2):
        along = at(steps[a] + steps[b]) + at(-steps[a] - steps[b])
        across = at(steps[a] - steps[b]) + at(steps[b] - steps[a])
        second[a, b] = second[b, a] = (along - across) / (4 * lengths[a] * lengths[b])
    return first + np.tensordot(values - center, second, 1), second
