"""The disturbance that a command line names."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spatialregret.errors import InputError

if TYPE_CHECKING:
    from spatialregret._arrays import FloatArray
    from spatialregret.model.plant import Plant
    from spatialregret.synthesis.study import Study

_WORST = ("worst", "worst-gain", "worst-peak")
_STEPS = 200
_SEARCH_SECONDS = 20.0


def named_disturbance(
    study: Study, plant: Plant, text: str, at: list[str] | None, steps: int | None, seed: int
) -> FloatArray:
    """A standard one, a worst case of the study, or a file's."""
    from spatialregret.analysis.disturbances import KINDS, disturbance
    from spatialregret.io.signals import read_signal

    kind, _, detail = text.partition(":")
    if kind in KINDS:
        try:
            omega = [float(number) for number in detail.split(",")] if detail else None
        except ValueError:
            raise InputError(f"{text} does not list frequencies. Write, say, sines:0.1,0.6.") from None
        return disturbance(plant, kind, steps or _STEPS, at=at or None, omega=omega, seed=seed)
    if at:
        raise InputError(f"--at applies only to {', '.join(KINDS)}. Leave it out.")
    if text in _WORST:
        if not study.result.plant.dt:
            raise InputError(
                f"In continuous time, evaluate gives the frequency of {text}. Simulate that as sines."
            )
        return _worst(study, text, steps or _STEPS)
    if not Path(text).suffix and not Path(text).exists():
        raise InputError(
            f"The disturbance {text!r} is neither a file nor one of {', '.join(KINDS + _WORST)}."
        )
    return read_signal(text, plant)


def _worst(study: Study, kind: str, steps: int) -> FloatArray:
    """The worst case for the regret where there is an oracle, and otherwise for the norm."""
    loop = next(iter(study.evaluations.values()))
    if kind == "worst-peak":
        if loop.peak_regret_bound is None:
            w = loop.worst_peak(steps)
        else:
            w = loop.peak_regret(time_limit=_SEARCH_SECONDS).disturbance
        return padded(w, steps)
    worst = loop.worst_regret if kind == "worst" else None
    if worst is None:
        worst = loop.worst_gain
    if worst is None:
        raise InputError("This design is too large for a search over frequency. Choose another disturbance.")
    return worst.disturbance(steps)


def padded(w: FloatArray, steps: int) -> FloatArray:
    """A disturbance, continued with zeros until it has at least this many steps."""
    import numpy as np

    missing = max(steps - len(w), 0)
    return np.pad(w, ((0, missing), (0, 0)))
