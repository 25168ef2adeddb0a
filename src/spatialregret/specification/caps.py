"""Caps: the short way to state the usual requirements."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields

from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number
from spatialregret.specification.requirement_kinds import named_requirement
from spatialregret.specification.requirements import Requirement


@dataclass(frozen=True, kw_only=True)
class Caps:
    """Limits on the measured closed loop, for `H2`, `Hinf` and `Regret` designs.

    Parameters
    ----------
    h2_excess : float, optional
        The H2 cost may be this share above the best on the same graph: 0.01 is 1%.
    hinf_squared : float, optional
        A cap on the squared H-infinity norm.
    actuator_gain : float, optional
        A cap on the gain from an error added to the inputs, to the inputs. The loop then stays stable
        under any relative actuator error below ``1 / actuator_gain``.
    min_damping : float, optional
        A floor on the damping ratio of every oscillatory mode: 0.1 is 10%. It needs a fixed structure.

    Raises
    ------
    InputError
        If no cap is given, or one is not a positive number.

    Examples
    --------
    >>> from spatialregret import H2, Caps, Hinf, five_bus, synthesize
    >>> best = synthesize(five_bus(), H2(), order=1)
    >>> capped = synthesize(five_bus(), Hinf(), order=1, caps=Caps(h2_excess=0.01))
    >>> round(capped.evaluation.h2_squared / best.value, 2)
    1.01
    """

    h2_excess: float | None = None
    hinf_squared: float | None = None
    actuator_gain: float | None = None
    min_damping: float | None = None

    def __post_init__(self) -> None:
        given = {
            field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None
        }
        if not given:
            raise InputError(
                "Caps needs at least one of `h2_excess`, `hinf_squared`, `actuator_gain` and `min_damping`."
            )
        vars(self).update({name: positive_number(value, f"The cap {name}") for name, value in given.items()})
        requirements_in(self)  # each checks its own limit


def requirements_in(caps: Caps | None) -> tuple[Requirement, ...]:
    """The requirements that these caps stand for."""
    limits = asdict(caps) if caps else {}
    return tuple(named_requirement(name, {"limit": limit}) for name, limit in limits.items() if limit)
