"""How much the actuators may differ from the model before the loop is unstable."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.analysis.frequency import batch_for, density_of, worst_case
from spatialregret.controller.interface import LinearController
from spatialregret.model.plant import Plant
from spatialregret.numerics.frequency.peaks import SCAN_STEP, refine_maxima
from spatialregret.numerics.threads import in_batches

_ACCURACY = 1e-6  # of a peak that is at least a half


@dataclass(frozen=True)
class DiskMargin:
    """The loop stays stable if every input is multiplied by its own ``(1 + d / 2) / (1 - d / 2)``, ``|d| <
    alpha``.

    With one input this is the usual symmetric disk margin. With several it also covers errors that couple
    the inputs, so it is on the safe side. ``omega`` is the critical frequency, in radians a step.
    """

    alpha: float
    omega: float

    @property
    def gain(self) -> float:
        """The factor by which every input's gain may rise or fall."""
        return (2 + self.alpha) / (2 - self.alpha) if self.alpha < 2 else math.inf

    @property
    def phase(self) -> float:
        """The degrees by which every input's phase may shift instead."""
        return math.degrees(2 * math.atan(self.alpha / 2))


def actuator_probe(plant: Plant, leak: float = 0.0) -> Plant:
    """The plant from an error d added to the inputs, to ``u + leak d``."""
    matrices, (n, m) = plant.sparse, plant.sparse["B2"].shape
    changes = {"B1": matrices["B2"], "D21": matrices["D22"], "C1": sparse.csr_array((m, n))}
    return plant.replaced(
        **changes, D11=leak * sparse.eye_array(m), D12=sparse.eye_array(m), w_sizes=plant.u_sizes
    )


def input_disk_margin(plant: Plant, controller: LinearController) -> DiskMargin:
    """``1 / |S - I / 2|``, where S is the input sensitivity of a stable loop."""
    worst = worst_case(controller.closed_loop(actuator_probe(plant, 0.5)))
    return DiskMargin(worst.value**-0.5, worst.omega)


def one_loop_margin(plant: Plant, controller: LinearController) -> DiskMargin:
    """The least disk margin of any one input, while the other loops stay as they are."""
    loop = controller.closed_loop(actuator_probe(plant, 0.5))

    def sizes(omega: FloatArray) -> FloatArray:
        return np.sort(np.abs(loop.frequency_response(omega).diagonal(0, 1, 2)), axis=1)

    omega = density_of(loop).grid(SCAN_STEP)
    curve = refine_maxima(sizes, omega, in_batches(sizes, [omega], batch_for(loop)), _ACCURACY)
    return DiskMargin(1 / curve.peak, curve.peak_frequency)
