"""A small dense model of a descriptor system, by balanced truncation from snapshots.

The snapshots are a quadrature of both Gramians. Their product is a Loewner matrix, which follows from the
responses alone (Gosea, Gugercin and Beattie, 2022). So nothing here is as large as the system.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret._memory import require_memory
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.finite_part import Flow
from spatialregret.numerics.descriptor.discs import Band
from spatialregret.numerics.descriptor.sharing import shared
from spatialregret.numerics.descriptor.snapshots import Part, Snapshot, kind_scales, snapshot
from spatialregret.numerics.threads import all_threads, in_parallel

ACCURACY = 3e-4  # of a balanced snapshot that was not used
SAME_POLE = 0.02  # as a share of its size

# The constants below were tried on grids of 600 to 60,000 states.
_SPARSE, _DENSE = 1.5, 12.0  # snapshots in a decade: anywhere, and among the weak modes
_OFFSET, _CHECK_OFFSET = 0.3, 0.03  # to the right of the axis, in distances between snapshots
_THINNING = 4.0  # a decade beyond those modes, the distances are this many times longer again
_FIRST_CUT, _FINER, _CUTS = 4e-3, 2.0, 10  # of the Hankel singular values, in units of a typical response
_LAST_CUT = 1e-7  # of the largest; rounding hides all below
_LOUDEST = 30.0  # typical responses. A snapshot near a pole at zero is weighted down to this
_SPLIT = 5.0  # idle rates; a truncation moves a double pole at zero by less
_WATCHED = 4  # checks; a truncation must pass these hardest ones before it meets the others
_ROUNDS, _MOST_ADDED = 4, 16


class Projection(NamedTuple):
    """The strictly proper part, and its largest error on the snapshots that checked it."""

    A: FloatArray
    B: FloatArray
    C: FloatArray
    error: float


def projected(
    system: Descriptor, loop: Part, channels: list[Part], busy: Band, growing: ComplexArray
) -> Projection:
    """A model of the loop and the channels. Modes crowd in the ``busy`` band, and only those given may grow.

    Snapshots midway between the others check it. Where it fails them they join in, and new ones check again.
    """
    take = partial(snapshot, loop, channels)
    omega = _first_frequencies(system, busy)
    points = omega * (1j + _OFFSET * np.gradient(np.log(omega)))
    used = shared(take, system, points.tolist(), "Sampling for the reduced model")
    typical = [each for each in used if busy[0] <= each.s.imag <= busy[1]] or used
    scales = kind_scales(typical, (len(loop.rows) + len(channels), len(loop.columns) + 1))
    used, best = [each.scaled(*scales) for each in used], None
    known: dict[complex, Snapshot] = {}
    for _ in range(_ROUNDS):
        omega = np.array([each.s.imag for each in used])
        middles = np.sqrt(omega[:-1] * omega[1:]) * (1j + _CHECK_OFFSET * np.diff(np.log(omega)))
        new = [s for s in middles.tolist() if s not in known]
        known |= {
            each.s: each.scaled(*scales) for each in shared(take, system, new, "Checking the reduced model")
        }
        checks = [known[s] for s in middles.tolist()]
        model = _smallest(used, checks, partial(_without_false_growth, growing, _SPLIT * system.rates.idle))
        errors = _errors(model, checks)
        if best is None or errors.max() < best.error:
            best = Projection(*model, float(errors.max()))
        if best.error <= ACCURACY:
            break
        worst = np.argsort(-errors)[: min(np.sum(errors > ACCURACY), _MOST_ADDED)]
        used = sorted([*used, *(checks[each] for each in worst)], key=lambda each: each.s.imag)
    assert best is not None
    return best


def _first_frequencies(system: Descriptor, busy: Band) -> FloatArray:
    low, high = system.rates.slowest, max(system.rates.fastest, 10 * system.rates.slowest)
    decades = np.linspace(np.log10(low), np.log10(high), 1000)
    beyond = np.maximum(np.log10(busy[0]) - decades, decades - np.log10(busy[1])).clip(0.0)
    counts = np.cumsum(np.maximum(_DENSE / (1 + _THINNING * beyond), _SPARSE)) * (decades[1] - decades[0])
    return 10 ** np.interp(np.linspace(counts[0], counts[-1], round(counts[-1]) + 1), counts, decades)


def _errors(model: Flow, checks: Sequence[Snapshot]) -> FloatArray:
    """Each is a share of that response, or of a typical one if that is larger."""
    A, B, C = model

    def error(check: Snapshot) -> float:
        ours = (check.mixtures @ C) @ np.linalg.solve(check.s * np.eye(len(A)) - A, B @ check.directions)
        size = max(np.linalg.norm(check.response), np.sqrt(ours.shape[1]))
        return float(np.linalg.norm(ours - check.response) / size)

    return np.array(in_parallel(error, checks))


def _smallest(used: Sequence[Snapshot], checks: Sequence[Snapshot], mended: Callable[[Flow], Flow]) -> Flow:
    """The smallest truncation that passes the checks, or else the nearest."""
    loudness = np.array([np.linalg.norm(each.response) / each.response.shape[1] ** 0.5 for each in used])
    # The widths are those of the busy band everywhere, so a cut goes only as deep as the snapshots crowd. A
    # deeper one makes false modes that no snapshot sees, and an oracle gains by cancelling them.
    widths = np.array([each.s.imag for each in used]) * np.log(10) / _DENSE
    with all_threads():
        sizes, A, B, C = _balanced(used, np.sqrt(widths / (loudness / _LOUDEST).clip(1.0)))
    cuts = _FIRST_CUT / _FINER ** np.arange(_CUTS)
    best, least, hardest = (A, B, C), np.inf, checks
    for order in np.unique(np.sum(sizes >= cuts[:, None], axis=1)):
        model = A[:order, :order], B[:order], C[:, :order]
        errors = _errors(model, hardest)
        if errors.max() <= ACCURACY and hardest is not checks:
            errors = _errors(model, hardest := checks)
        if errors.max() < least:
            best, least = model, errors.max()
        if least <= ACCURACY:
            break
        hardest = [hardest[each] for each in np.argsort(-errors)[:_WATCHED]]
    return mended(best)


def _balanced(used: Sequence[Snapshot], weights: FloatArray) -> tuple[FloatArray, ...]:
    """The Hankel singular values, and A, B and C in their order."""

    def stacked(name: str, axis: int) -> FloatArray:
        whole = np.concatenate([w * getattr(each, name) for w, each in zip(weights, used, strict=True)], axis)
        return np.concatenate([whole.real, whole.imag], axis)

    left_count, right_count = np.sum([each.slope.shape for each in used], axis=0)
    require_memory(
        200.0 * left_count * right_count,
        "The reduced model",
        "Use fewer actuators and sensors, or give `matrices='dense'`.",
    )
    mixtures, rows = stacked("mixtures", 0), stacked("rows", 0)
    directions, columns = stacked("directions", 1), stacked("columns", 1)
    hankel = _loewner(rows @ directions - mixtures @ columns, used, weights)
    least_square = (_FIRST_CUT / _FINER ** (_CUTS - 1)) ** 2
    squares, left = linalg.eigh(hankel @ hankel.T, subset_by_value=(least_square, np.inf), overwrite_a=True)
    kept = np.flatnonzero(squares > _LAST_CUT**2 * squares.max(initial=0.0))[::-1]
    sizes = np.sqrt(squares[kept])
    left = left[:, kept] / np.sqrt(sizes)
    halfway = left.T @ hankel
    right = halfway.T / sizes

    # Each column of states x has A x = s E x - B direction.
    s = np.concatenate([np.full(each.slope.shape[1], each.s) for each in used])
    turned = s * (halfway[:, :right_count] + 1j * halfway[:, right_count:])
    B = left.T @ rows
    A = (np.hstack([turned.real, turned.imag]) - B @ directions) @ right
    mass = halfway @ right  # the identity, but for the rounding of small squares
    return (
        sizes,
        *(linalg.solve_triangular(np.tril(mass), each, lower=True) for each in (A, B)),
        columns @ right,
    )


def _loewner(differences: FloatArray, used: Sequence[Snapshot], weights: FloatArray) -> FloatArray:
    """``costates' E states`` in real and imaginary parts. Two points give it as a divided difference."""
    counts = np.array([each.slope.shape for each in used]).T
    left, right = (np.repeat([each.s for each in used], count) for count in counts)
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(differences, 2))
    gaps = right - left[:, None]
    plain = (a - d + 1j * (b + c)) / np.where(gaps == 0, 1.0, gaps)
    crossed = (a + d + 1j * (c - b)) / (right.conj() - left[:, None])
    for weight, each in zip(weights, used, strict=True):
        plain[np.ix_(left == each.s, right == each.s)] = weight**2 * each.slope
    total, excess = (plain + crossed) / 2, (plain - crossed) / 2
    return np.block([[total.real, excess.imag], [total.imag, -excess.real]])


def _without_false_growth(growing: ComplexArray, idle: float, model: Flow) -> Flow:
    """A truncation by quadrature can leave growing poles that the system lacks. They do next to nothing."""

    def is_kept(real: float, imaginary: float) -> bool:
        pole = complex(real, abs(imaginary))
        return real < 0 or abs(pole) <= idle or bool((np.abs(growing - pole) < SAME_POLE * abs(pole)).any())

    A, B, C = model
    if not len(A):
        return model
    T, basis, n = linalg.schur(A, sort=is_kept)
    B, C = basis.T @ B, C @ basis
    if n < len(T):
        B[:n] += linalg.solve_sylvester(T[:n, :n], -T[n:, n:], T[:n, n:]) @ B[n:]
    return T[:n, :n], B[:n], C[:, :n]
