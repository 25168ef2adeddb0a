"""Let the order grow until the value settles."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar

from spatialregret.errors import InfeasibleError, TooLargeError
from spatialregret.numerics.monitor import Budget
from spatialregret.specification.objectives import H2
from spatialregret.synthesis.design import Design, relative_gap

_log = logging.getLogger(__name__)

_FIRST_ORDER, _LAST_ORDER = 5, 640

_Result = TypeVar("_Result")


def at_growing_order(
    make: Callable[[int], _Result], design_of: Callable[[_Result], Design], longest_delay: int, budget: Budget
) -> _Result:
    """Double the taps after the longest delay until the value gains less than the tolerance.

    An H2 design goes on until it is that near the optimum over all controllers, where that is known.
    """
    best, taps = None, _FIRST_ORDER
    while True:
        try:
            result = make(longest_delay + taps)
        except (InfeasibleError, TooLargeError) as error:
            if best is not None:
                _log.warning("The order stops at %d. %s", design_of(best).specification.order, error)
                return best
            if isinstance(error, TooLargeError) or taps >= _LAST_ORDER // 8:
                raise
        else:
            design, before = design_of(result), None if best is None else design_of(best)
            if budget.spent():
                return result if best is None or design.value < design_of(best).value else best
            if _has_settled(design, before):
                return result
            if taps >= _LAST_ORDER:
                _log.warning("The value is still falling at order %d.", design.specification.order)
                return result
            best = result
        taps *= 2


def _has_settled(design: Design, before: Design | None) -> bool:
    specification = design.specification
    plain = (
        isinstance(specification.objective, H2)
        and not (specification.requirements or specification.integral)
        and specification.radius is None
    )
    if plain and design.global_gap is not None and design.global_gap <= specification.tol:
        return True
    if before is None:
        return False
    # While an H2 design is known to be short of the optimum, a tenth of the tolerance is still progress.
    share = 0.1 if plain and design.global_gap is not None else 1.0
    return relative_gap(before.value, design.value, design.floor) <= share * specification.tol
