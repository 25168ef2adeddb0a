"""The least damped modes of a descriptor system, and all that grow, without its state matrix.

Discs in which every pole is known are laid until they cover the band, from the weakest damping that is wanted
to the real axis.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.factors import BESIDE, inverse_iteration
from spatialregret.linear_algebra.finite_part import finite_poles
from spatialregret.numerics.descriptor.arnoldi import FEW_STEPS, STEPS, Arnoldi, Disc, reach
from spatialregret.numerics.descriptor.sharing import shared

Band = tuple[float, float]  # in rad/s

_FEW_STATES = 300  # up to here, all eigenvalues are taken
_FIRST_CEILING, _RISE, _LAST_CEILING = 0.03, 0.01, 0.3  # on the damping
_FORESIGHT = 0.04  # a disc is checked for poles this far above the ceiling, which may rise
_CELL, _WIDENING, _FINEST = 0.002, 1.3, 1e-8  # as shares of the distance from the origin
_AHEAD = 0.6  # of the last radius; a shift stands this far beyond what is covered
_RINGS = 4  # in a band. Each is searched on its own


class WeakModes(NamedTuple):
    """The upper poles of the band, least damped first. None with a damping under ``ceiling`` is missing."""

    poles: ComplexArray
    ceiling: float


def damping_of(poles: ComplexArray) -> FloatArray:
    """The damping ratio of poles in 1/s."""
    return -poles.real / np.abs(poles).clip(np.finfo(float).tiny)


def in_band(poles: ComplexArray, band: Band) -> ComplexArray:
    """The upper ones that oscillate within it, least damped first."""
    inside = poles[(poles.imag > band[0]) & (poles.imag <= band[1])]
    return inside[np.argsort(damping_of(inside))]


def weak_modes(system: Descriptor, band: Band, count: int, floor: float = 0.0) -> WeakModes:
    """At least so many, if the band has them; and all with a damping under the floor."""
    if len(system.dynamic) <= _FEW_STATES:
        return WeakModes(in_band(_all_poles(system), band), 1.0)
    ceiling = min(max(_FIRST_CEILING, floor), _LAST_CEILING)
    while True:
        poles = in_band(_covered(system, _rings_of(system, band)[1:], ceiling), band)
        poles = poles[damping_of(poles) <= ceiling]
        if len(poles) >= count or ceiling >= _LAST_CEILING:
            return WeakModes(poles, ceiling)
        ceiling = round(ceiling + _RISE, 6)


def growing_modes(system: Descriptor, band: Band) -> ComplexArray:
    """Every real or upper pole that grows, at any frequency. What was found in the band is used again."""
    rates = system.rates
    if len(system.dynamic) <= _FEW_STATES:
        poles = _all_poles(system)
    else:
        poles = _covered(system, _rings_of(system, band), 0.0)
    return poles[(poles.real > 0) & (np.abs(poles) > rates.idle) & (poles.imag >= 0)]


def slowest_decays(system: Descriptor) -> ComplexArray:
    """The stable real poles, as far from zero as one disc reaches."""
    if "slowest" not in system.searches:
        ring = _Ring(system.rates.idle, reach(system), 1.0)
        if len(system.dynamic) <= _FEW_STATES:
            poles = _all_poles(system)
        else:
            poles = Arnoldi(system.condensed, ring.holds).disc(system.rates.slowest, FEW_STEPS).poles
        system.searches["slowest"] = poles[ring.holds(poles) & (poles.imag == 0) & (poles.real < 0)]
    return system.searches["slowest"]


def _all_poles(system: Descriptor) -> ComplexArray:
    if "all" not in system.searches:
        system.searches["all"] = finite_poles(system)
    return system.searches["all"]


def eigenvectors(system: Descriptor, pole: complex) -> tuple[ComplexArray, ComplexArray]:
    """The left and the right one at a known pole, by inverse iteration, with ``left E right = 1``."""
    return inverse_iteration(system.factors.at(pole * BESIDE), system.E)


class _Ring(NamedTuple):
    """The poles of a size from ``low`` to ``high``. Those of more damping than ``most`` are never wanted."""

    low: float
    high: float
    most: float

    def holds(self, poles: ComplexArray) -> BoolArray:
        sizes = np.abs(poles)
        return (
            (poles.imag >= 0) & (self.low < sizes) & (sizes <= self.high) & (damping_of(poles) <= self.most)
        )


def _rings_of(system: Descriptor, band: Band) -> list[_Ring]:
    """Those of the band, between two in which only growth is sought."""
    low = max(band[0], system.rates.idle)
    high = min(band[1] / np.sqrt(1 - _LAST_CEILING**2), reach(system))
    # Modes crowd toward the top of a narrow band.
    edges = (np.linspace if high < 100 * low else np.geomspace)(low, high, _RINGS + 1).tolist()
    inner = (_Ring(*ends, _LAST_CEILING) for ends in itertools.pairwise(edges))
    return [_Ring(system.rates.idle, low, 0.0), *inner, _Ring(high, reach(system), 0.0)]


@dataclass(frozen=True)
class _Cover:
    """Discs over a ring, up to a ``ceiling`` on the damping."""

    ring: _Ring
    ceiling: float = -np.inf
    discs: tuple[Disc, ...] = ()

    @property
    def poles(self) -> ComplexArray:
        """Each counts in the first disc that holds it."""
        poles = np.zeros(0, complex)
        for disc in reversed(self.discs):
            poles = np.append(disc.poles, poles[np.abs(poles - disc.shift) >= disc.radius])
        return poles[self.ring._replace(most=self.ceiling).holds(poles)]


def _covered(system: Descriptor, rings: list[_Ring], ceiling: float) -> ComplexArray:
    covers = {ring: system.searches.get(ring, _Cover(ring)) for ring in rings if ring.low < ring.high}
    wanted = {ring: min(ceiling, ring.most) for ring in covers}
    waiting = [
        replace(each, ceiling=wanted[ring]) for ring, each in covers.items() if each.ceiling < wanted[ring]
    ]
    for cover in shared(_completed, system, waiting[::-1], "Searching for modes"):
        covers[cover.ring] = system.searches[cover.ring] = cover
    return np.array([pole for cover in covers.values() for pole in cover.poles], complex)


def _completed(system: Descriptor, cover: _Cover) -> _Cover:
    """Check the discs that a higher ceiling puts in doubt, and lay more until each cell is within one."""
    ring, steps = cover.ring, STEPS if cover.ring.most else FEW_STEPS
    arnoldi = Arnoldi(system, ring._replace(most=min(cover.ceiling + _FORESIGHT, ring.most)).holds)
    is_wanted = ring._replace(most=cover.ceiling).holds
    discs = [
        arnoldi.disc(each.shift, steps) if is_wanted(each.unchecked).any() else each for each in cover.discs
    ]
    (centres, sizes), laid, ahead = _cells(ring, cover.ceiling), 0, 0.0
    while True:
        for disc in discs[laid:]:
            is_open = np.abs(centres - disc.shift) + sizes >= disc.radius
            centres, sizes = centres[is_open], sizes[is_open]
        if not len(centres):
            return replace(cover, discs=tuple(discs))
        is_first, laid, first = len(discs) == len(cover.discs), len(discs), centres[0]
        shift = first + (ahead + 1e-3 * sizes[0]) * (0.8 - 0.6j) * first / abs(first)
        discs.append(disc := arnoldi.disc(shift, steps if ahead or is_first else 2 * STEPS))
        if abs(first - shift) + sizes[0] < disc.radius:
            ahead = _AHEAD * disc.radius
        elif ahead:
            ahead = _AHEAD * disc.radius if disc.radius < ahead else 0.0
        else:
            centres, sizes = _with_first_quartered(centres, sizes)


def _with_first_quartered(centres: ComplexArray, sizes: FloatArray) -> tuple[ComplexArray, FloatArray]:
    first, size = centres[0], sizes[0] / 2
    if size < _FINEST * abs(first):
        raise np.linalg.LinAlgError(f"The modes near {first.imag / (2 * np.pi):.3f} Hz are too close.")
    quarters = first + size * first / abs(first) * np.exp(1j * np.pi * (0.25 + np.arange(4) / 2))
    return np.append(quarters, centres[1:]), np.append(np.full(4, size), sizes[1:])


def _cells(ring: _Ring, ceiling: float) -> tuple[ComplexArray, FloatArray]:
    """The centres of cells that fill a ring, from the most damped and then outward; and each one's reach."""
    angles = [*np.arange(-np.arcsin(ceiling) - _CELL / 2, _CELL, _CELL)]  # from the imaginary axis
    while angles[-1] < np.pi / 2:
        angles.append(angles[-1] + max(_CELL, min((_WIDENING - 1) * angles[-1], 0.1)))
    centres, sizes = [], []
    for left, right in itertools.pairwise(angles):
        width = right - left
        radii = np.exp(np.arange(np.log(ring.low), np.log(ring.high) + width, width))
        centres.append(radii * 1j * np.exp(-0.5j * (left + right)))
        sizes.append(radii * np.expm1(width / np.sqrt(2)))
    return np.concatenate(centres), np.concatenate(sizes)
