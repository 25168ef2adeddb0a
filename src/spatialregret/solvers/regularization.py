"""Tell a fragile optimum from a sound one, and state the problem whose optimum is sound.

With noiseless sensors or free inputs, huge taps can lower the cost a little by cancelling each other. The
cure is that of LQG design: fictitious noise on every sensor, and a fictitious cost on every input.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.model.plant import Plant
from spatialregret.model.uncertainty import complex_blocks
from spatialregret.parameterization.youla import Channels

# The fictitious noise, relative to each signal's own size. The first that the tolerance allows is taken.
NOISE_LEVELS = (1e-2, 1e-3)
CALM_LEVELS = (0.1, 1.0)  # for a controller that must above all pass its check
FRAGILE = 1e3  # at this sensitivity, errors of 0.1% in the signals cost the default tolerance
BRITTLE = 1e6  # and at this one they double the cost, which deserves a warning
SUSPECT = 30.0  # sound designs of grids and platoons stay under this; above it, the taps may be what fails


def sensitivity(Q: FloatArray, channels: Channels, energy: float) -> float:
    """The H2 cost that independent errors in the sensors or the inputs add by way of the taps Q.

    It is in multiples of the loop's ``energy``, for errors as large as the signals themselves.
    """
    squares = np.sum(Q**2, axis=0)
    added = (
        channels.effects @ squares @ channels.measured + channels.influence @ squares @ channels.innovations
    )
    return float(added / energy)


def with_fictitious_noise(plant: Plant, channels: Channels, level: float) -> Plant:
    """The plant with noise on each sensor and a cost on each input, at ``level`` times their sizes."""
    if plant.error_channels:
        whole, sizes = plant.error_channels
        return complex_blocks(with_fictitious_noise(whole, channels, level), sizes)
    old, (p, m) = plant.sparse, plant.sparse["D22"].shape
    n = plant.count("x")
    noise, cost = (
        sparse.diags_array(level * np.sqrt(sizes)) for sizes in (channels.measured, channels.influence)
    )
    return plant.replaced(
        B1=sparse.hstack([old["B1"], sparse.csr_array((n, p))]),
        C1=sparse.vstack([old["C1"], sparse.csr_array((m, n))]),
        D11=sparse.block_diag([old["D11"], sparse.csr_array((m, p))]),
        D12=sparse.vstack([old["D12"], cost]),
        D21=sparse.hstack([old["D21"], noise]),
        w_sizes=None,
    )
