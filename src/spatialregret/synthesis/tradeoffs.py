"""The curve between an objective and a cap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from spatialregret.errors import InfeasibleError, InputError, suggestion
from spatialregret.model.plant import Plant
from spatialregret.specification.caps import Caps
from spatialregret.specification.objectives import Objective
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.synthesize import synthesize


@dataclass(frozen=True)
class TradeOff:
    """A design for each value of a cap. ``unmet`` explains each value that no controller can keep."""

    cap: str
    designs: dict[float, Design]
    unmet: dict[float, str]


def trade_off(
    plant: Plant, objective: Objective, cap: str, values: Iterable[float], **options: Any
) -> TradeOff:
    """Design under each of ``values`` for one of the `Caps`. Other keywords go to `synthesize`.

    Ctrl-C ends the sweep, and keeps the designs so far.
    """
    names = [field.name for field in fields(Caps)]
    if cap not in names:
        raise InputError(f"There is no cap named {cap!r}.{suggestion(cap, names)}")
    others = options.pop("caps", None)
    sweep = {
        value: replace(others, **{cap: value}) if others else Caps(**{cap: value}) for value in sorted(values)
    }
    result = TradeOff(cap, {}, {})
    for value, caps in sweep.items():
        try:
            result.designs[value] = design = synthesize(plant, objective, caps=caps, **options)
        except InfeasibleError as error:
            result.unmet[value] = str(error)
            continue
        if design.status == "interrupted":
            break
    return result
