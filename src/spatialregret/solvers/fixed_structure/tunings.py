"""What a search needs of a form: bounds, starts, fits and derivatives. Each kind of form has its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import optimize

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.controller.block_form import BlockForm
from spatialregret.controller.form import Form
from spatialregret.controller.linear_form import LinearForm
from spatialregret.numerics.fixed_structure.box import Box
from spatialregret.numerics.fixed_structure.gain_map import GainMap, GroupedEntries, SameEntries
from spatialregret.numerics.fixed_structure.sampled_loop import CurvedDirections, Directions

_FIT_GRID = np.union1d(np.geomspace(1e-4, 3.0, 120), np.linspace(0.02, 3.12, 100))
# Each frequency counts for its cell, and the lowest for less, where an integrator would outweigh the rest.
_FIT_WEIGHTS = np.sqrt(np.gradient(_FIT_GRID)) * _FIT_GRID / (_FIT_GRID + 0.01)
SPREAD = 0.3  # of random starts

Response = Callable[[FloatArray], ComplexArray]
# From x to the response (frequencies, free pairs) of K, and its derivatives.
Sampler = Callable[[FloatArray], tuple[ComplexArray, Directions]]


class Tuning(Protocol):
    """A form, as a search sees it."""

    @property
    def box(self) -> Box:
        """The bounds on x."""

    @property
    def origin(self) -> FloatArray:
        """The first start. Parameters that do not stabilize measured responses are drawn toward it."""

    def random_start(self, random: np.random.Generator, integral_rate: float | None) -> FloatArray:
        """Another start."""

    def nearest(self, response: Response) -> tuple[FloatArray, float]:
        """The least-squares fit to a controller's response, and the share of it that is missed."""

    def gain_map(self) -> GainMap:
        """From x to the entries of the form's Theta."""

    def sampler(self, omega: FloatArray) -> Sampler:
        """K at these frequencies. What x does not change is computed once."""


def tuning_of(form: Form) -> Tuning:
    """The tuning that suits a form."""
    if isinstance(form, LinearForm):
        return _LinearTuning(form)
    assert isinstance(form, BlockForm)
    return _BlockTuning(form)


class _LinearTuning:
    """The gains have no bounds, and the derivatives of K are the same everywhere."""

    def __init__(self, form: LinearForm) -> None:
        self._form = form
        self.box = Box.unbounded(form.size)
        self.origin = np.zeros(form.size)

    def random_start(self, random: np.random.Generator, integral_rate: float | None) -> FloatArray:
        form = self._form
        most_per_input = form.free.sum(axis=(1, 2)).max(initial=1)
        gains = random.normal(size=form.free.shape) * SPREAD / np.sqrt(most_per_input)
        if form.has_integral_term:
            gains[:, :, -1] *= (integral_rate or 0.0) / form.dt
        return gains[form.free]

    def nearest(self, response: Response) -> tuple[FloatArray, float]:
        form, weights = self._form, _FIT_WEIGHTS[:, None]
        undelayed = response(_FIT_GRID) / form.shifts(_FIT_GRID)
        target = _as_real(undelayed.reshape(len(_FIT_GRID), -1) * weights)
        terms = _as_real(form.terms(_FIT_GRID) * weights)
        free = form.free.reshape(target.shape[1], -1)
        gains = np.zeros(free.shape)
        for pattern in np.unique(free, axis=0):
            pairs = (free == pattern).all(axis=1)
            gains[np.ix_(pairs, pattern)] = np.linalg.lstsq(terms[:, pattern], target[:, pairs])[0].T
        return gains[free], _missed_share(terms @ gains.T, target)

    def gain_map(self) -> GainMap:
        return SameEntries()

    def sampler(self, omega: FloatArray) -> Sampler:
        form = self._form
        i, j = np.nonzero(form.free.any(axis=2))
        directions = Directions(i, j, form.shifts(omega)[:, i, j], form.terms(omega), form.free[i, j])

        def sample(x: FloatArray) -> tuple[ComplexArray, Directions]:
            return directions.terms @ form.gains(x)[i, j].T * directions.shifts, directions

        return sample


class _BlockTuning:
    """The block gives the bounds and the derivatives."""

    def __init__(self, form: BlockForm) -> None:
        self._form, parameters = form, form.structure.parameters
        lower = form.on_every_pair([each.lower for each in parameters])
        upper = form.on_every_pair([each.upper for each in parameters])
        self.box = Box(lower, upper)
        self.origin = form.start
        self._sizes = form.on_every_pair([each.typical_size for each in parameters])

    def random_start(self, random: np.random.Generator, integral_rate: float | None) -> FloatArray:
        widths = self.box.upper - self.box.lower
        spreads = SPREAD * np.where(np.isfinite(widths), widths, self._sizes)
        return self.box.nearest(self.origin + spreads * random.normal(size=len(spreads)))

    def nearest(self, response: Response) -> tuple[FloatArray, float]:
        form, weights = self._form, _FIT_WEIGHTS[:, None, None]
        target = response(_FIT_GRID)
        undelayed = target * form.units / form.shifts(_FIT_GRID)
        parameters = form.gains(self.origin)
        for i, j in zip(*form.links, strict=True):
            parameters[i, j] = self._fit_of_one_link(undelayed[:, i, j])
        x = parameters[form.free]
        return x, _missed_share(form.response(x, _FIT_GRID) * weights, target * weights)

    def _fit_of_one_link(self, target: ComplexArray) -> FloatArray:
        """A local fit, from the block's own start."""
        block, dt = self._form.structure, self._form.dt
        start, lower, upper = np.array([(each.start, each.lower, each.upper) for each in block.parameters]).T
        weights = _FIT_WEIGHTS / (np.linalg.norm(_FIT_WEIGHTS * target) or 1.0)

        def residual(values: FloatArray) -> FloatArray:
            return _as_real(weights * (block.response(values, _FIT_GRID, dt) - target))

        return optimize.least_squares(
            residual, start, bounds=(lower, upper), method="dogbox", x_scale="jac"
        ).x

    def gain_map(self) -> GainMap:
        return GroupedEntries(self._form.entries, self._form.entry_derivatives)

    def sampler(self, omega: FloatArray) -> Sampler:
        form = self._form
        i, j = np.nonzero(form.free.any(axis=2))

        def sample(x: FloatArray) -> tuple[ComplexArray, Directions]:
            directions = CurvedDirections.of(i, j, *form.response_derivatives(x, omega))
            return form.response(x, omega)[:, i, j], directions

        return sample


def _as_real(rows: ComplexArray) -> FloatArray:
    return np.concatenate([rows.real, rows.imag])


def _missed_share(fit: ComplexArray, target: ComplexArray) -> float:
    return float(np.linalg.norm(fit - target) / (np.linalg.norm(target) or 1.0))
