"""Where u enters a machine: at its exciter's voltage reference, or at its governor's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.power.machines import DynamicCase

SetPoint = Callable[[float], None]  # takes the offset from rest


def _droop(governor: Any) -> FloatArray:
    return governor.R.v


def _unity(governor: Any) -> FloatArray:
    return governor.u.v**0


def _gate_droop(governor: Any) -> FloatArray:
    return governor.R.v / governor.At.v


# Each governor's set point, and how much of it brings one unit of power in the end, at a constant speed.
_GOVERNORS: dict[str, tuple[str, Callable[[Any], FloatArray]]] = {
    "TGOV1": ("paux0", _droop),
    "TGOV1DB": ("paux0", _droop),
    "GAST": ("paux0", _droop),
    "TGOV1N": ("paux0", _unity),
    "TGOV1NDB": ("paux0", _unity),
    "IEEEG1": ("paux0", _unity),
    "IEESGO": ("paux0", _unity),
    "TG2": ("pref0", _unity),
    "HYGOV": ("paux0", _gate_droop),
    "HYGOVDB": ("paux0", _gate_droop),
    "HYGOV4": ("paux0", lambda each: each.Rperm.v / (each.At.v * each.Hdam.v**1.5)),
}


def set_points(case: DynamicCase, system: Any, actuator: str) -> dict[Any, SetPoint]:
    """For each machine that has this actuator in service, by its index, what moves that by u.

    At an exciter u is per unit of voltage, and at a governor per unit of power on the system's base.
    """
    group = system.Exciter if actuator == "exciter" else system.TurbineGov
    found = {}
    for name, model in group.models.items():
        if not model.n:
            continue
        if actuator == "exciter":
            reference, scales = model.vref0, _unity(model)
        elif not case.corrected:
            reference, scales = model.paux0, _unity(model)
        elif name in _GOVERNORS:
            reference, scales = getattr(model, _GOVERNORS[name][0]), _GOVERNORS[name][1](model)
        else:
            raise InputError(f"The units of {name}'s set point are not known. Choose another `actuator`.")
        for position, machine in enumerate(model.syn.v):
            if model.ue.v[position]:
                found[machine] = _set_point(reference.v, position, scales[position])
    return found


def _set_point(references: FloatArray, position: int, scale: float) -> SetPoint:
    rest = references[position]

    def move(offset: float) -> None:
        references[position] = rest + scale * offset

    return move
