"""Random directions at each frequency, under which a sum of energies estimates an H2 norm without bias."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.numerics.frequency.grids import GridDensity

_COLUMNS = 32  # solved together; measured: more fall out of the cache


def probe_columns(random: np.random.Generator, places: IntArray, width: int) -> Iterator[ComplexArray]:
    """``width`` columns W with ``E[W W*] = I``, a few at a time.

    Each channel is in one column, with a random phase (Hutchinson, 1990). Channels are dealt out in the order
    of their ``places``; if that keeps neighbours together, those which share a column are far apart. With as
    many columns as channels, ``W W* = I`` exactly.
    """
    width = min(width, len(places))
    shifts = random.integers(width, size=len(places) // width + 1)  # so that the partners change
    dealt, phases = (
        (places + shifts[places // width]) % width,
        np.exp(2j * np.pi * random.random(len(places))),
    )
    for start in range(0, width, _COLUMNS):
        yield phases[:, None] * (dealt[:, None] == np.arange(start, min(start + _COLUMNS, width)))


@dataclass(frozen=True, eq=False)
class Probes:
    """Frequencies with their weights in the mean, and for each a number of `probe_columns` and their seed."""

    omega: FloatArray
    weights: FloatArray
    widths: IntArray
    seeds: IntArray

    @classmethod
    def drawn(cls, density: GridDensity, points: int, width: int, seed: int) -> Probes:
        """On the density's quadrature, with so many points to a panel."""
        omega, weights = density.quadrature(points=points)
        seeds = np.random.default_rng(seed).integers(2**62, size=len(omega))
        return cls(omega, weights, np.full(len(omega), width), seeds)

    def sharing(self, columns: float, channels: int, sizes: FloatArray | float = 1.0) -> Probes:
        """With about so many columns in all, dealt so as to make the variance least (Neyman's allocation).

        ``sizes`` are those of one column's terms. No frequency needs more columns than there are channels.
        """
        shares, widths = self.weights * sizes + np.finfo(float).tiny, np.zeros(len(self.omega))
        full = widths > 0
        while (open_ := ~full).any():
            widths[open_] = (columns - widths[full].sum()) * shares[open_] / shares[open_].sum()
            if not (widths > channels).any():
                break
            full, widths = widths >= channels, np.minimum(widths, channels)
        return replace(self, widths=np.ceil(widths).clip(1).astype(np.intp))

    def every(self, first: int, step: int) -> Probes:
        """A share of the frequencies."""
        return Probes(*(getattr(self, each.name)[first::step] for each in fields(self)))
