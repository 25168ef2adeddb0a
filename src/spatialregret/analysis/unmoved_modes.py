"""The modes of a grid that its actuators and sensors cannot move. A floor on the damping leaves them out.

A small gain moves a pole by its multiple of the residue. A mode counts as unmoved if the strongest usual gain
on every link, each in its best phase, would change its damping ratio by less than `REACH`.
"""

from __future__ import annotations

import math
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, optimize

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.analysis.descriptor.poles import searched_band
from spatialregret.analysis.descriptor.reduced import reduced_plant
from spatialregret.analysis.mode_shapes import modes_under
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.model.descriptor_plant import DescriptorPlant, is_sparse
from spatialregret.model.domain import ELECTROMECHANICAL
from spatialregret.model.listing import listed
from spatialregret.model.plant import Plant
from spatialregret.numerics.descriptor.discs import damping_of, eigenvectors, in_band, weak_modes
from spatialregret.numerics.threads import in_parallel

REACH = 0.01

_SAME_MODE = 2 * REACH  # as a share of the pole's size
_NAMED = 6


class _Residues(NamedTuple):
    """Upper poles in 1/s. The size of a residue is ``moved[pole, input] * seen[pole, measurement]``."""

    poles: ComplexArray
    moved: FloatArray
    seen: FloatArray


_known = WeakKeyDictionary[Plant, _Residues]()
_by_pole = WeakKeyDictionary[Descriptor, dict[complex, tuple[FloatArray, FloatArray]]]()


def unmoved_modes(plant: Plant, heard: BoolArray, under: float) -> ComplexArray:
    """The upper poles, in 1/s, of those under this damping. ``heard`` marks the controller's pairs."""
    if plant.machines is None:
        return np.zeros(0, complex)
    poles, moved, seen = _residues(plant, under)
    reach = np.einsum("ki,ij,kj->k", moved, plant.machines.strong_gains * heard, seen) / np.abs(poles)
    found = poles[(reach < REACH) & (damping_of(poles) < under)]
    return found[np.argsort(damping_of(found))]


def unmoved_in_words(
    plant: Plant, heard: BoolArray, under: float, band: tuple[float, float] | None = None
) -> str:
    """Those in a band of Hz, by default the swings, each with its machines; empty if there is none."""
    lowest, highest = band or ELECTROMECHANICAL
    poles = in_band(unmoved_modes(plant, heard, under), (math.tau * lowest, math.tau * highest))
    if not len(poles):
        return ""
    known, named = modes_under(plant, None), []
    for pole, damping in zip(poles[:_NAMED], damping_of(poles), strict=False):
        hertz = pole.imag / math.tau
        same = (each for each in known if abs(each.hertz / hertz - 1) + abs(each.damping - damping) < 1e-5)
        machines = [label for each in islice(same, 1) for label in (*each.leading[:2], *each.opposing[:2])]
        named.append(
            f"{hertz:.2f} Hz at {damping:.2%}" + (f" (machines {listed(machines)})" if machines else "")
        )
    return "; ".join(named) + (f"; and {len(poles) - _NAMED} more" if len(poles) > _NAMED else "")


def are_unmoved(poles: ComplexArray, plant: Plant, heard: BoolArray, floor: float) -> BoolArray:
    """Mark, of a loop's poles on the circle, the pair for each unmoved mode near or under a floor."""
    marks, fixed = np.zeros(len(poles), bool), unmoved_modes(plant, heard, floor + _SAME_MODE)
    s = plant.time_base.continuous_poles(poles)
    for targets in (fixed, fixed.conj()) if len(fixed) else ():
        distances = np.minimum(np.abs(s / targets[:, None] - 1), _SAME_MODE)
        rows, columns = optimize.linear_sum_assignment(distances)
        marks[columns[distances[rows, columns] < _SAME_MODE]] = True
    return marks


def _residues(plant: Plant, under: float) -> _Residues:
    if is_sparse(plant):
        return _of_sparse_plant(plant, under)
    if plant not in _known:
        poles, left, right = linalg.eig(plant.A, left=True)
        s = plant.time_base.continuous_poles(plant.time_base.circle_poles(poles))
        upper = poles.imag > 0
        left, right = left[:, upper].conj().T, right[:, upper].T
        scales = np.abs(np.sum(left * right, axis=1) * (poles[upper] * plant.dt if plant.dt else 1.0))
        moved = np.abs(left @ plant.B2) / scales.clip(np.finfo(float).tiny ** 0.5)[:, None]
        _known[plant] = _Residues(s[upper], moved, np.abs(right @ plant.C2.T))
    return _known[plant]


def _of_sparse_plant(plant: DescriptorPlant, under: float) -> _Residues:
    """Its own weak modes, and outside their band those of its reduced model."""
    system, band = plant.loop_descriptor, searched_band(plant)
    poles = weak_modes(system, band, 1, under).poles
    B, C = system.B[:, plant.positions("u")], system.C[plant.positions("y")]
    known = _by_pole.setdefault(system, {})

    def find(pole: complex) -> None:
        left, right = eigenvectors(system, pole)
        known[pole] = np.abs(B.T @ left), np.abs(C @ right)

    in_parallel(find, [each for each in poles.tolist() if each not in known])
    others = _residues(reduced_plant(plant), under)
    outside = (others.poles.imag <= band[0]) | (others.poles.imag > band[1])
    moved, seen = (
        np.vstack([*(known[each][side] for each in poles.tolist()), others[1 + side][outside]])
        for side in (0, 1)
    )
    return _Residues(np.append(poles, others.poles[outside]), moved, seen)
