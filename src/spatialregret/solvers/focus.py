"""The disturbances that a focus stands for, and what to say where it may not have done its job."""

from spatialregret.model.listing import listed
from spatialregret.model.partition import owners
from spatialregret.specification.specification import Specification

_ELSEWHERE = (
    "The `focus` on node {} takes in {}, which enter only at other nodes. Order w by node, and give "
    "`w_sizes`."
)
_CUT_SHORT = "The run ended before its ties were broken, so the `focus` has had little effect."


def focused_columns(specification: Specification) -> list[int]:
    """The positions in w of the focused nodes' disturbances."""
    return [column for node in specification.focus for column in specification.plant.disturbances_at(node)]


def focus_warnings(specification: Specification, finished: bool) -> list[str]:
    """Without ``w_sizes``, w is split equally, which is wrong unless it is ordered by node."""
    plant, warnings = specification.plant, []
    for node in specification.focus:
        strays = []
        for column in plant.disturbances_at(node):
            hit = {*owners(plant.x_sizes)[plant.B1[:, column] != 0]}
            hit |= {*owners(plant.y_sizes)[plant.D21[:, column] != 0]}
            strays += [f"w{column + 1}"] * bool(hit and plant.graph.index(node) not in hit)
        warnings += [_ELSEWHERE.format(node, listed(strays))] * bool(strays)
    return warnings + [_CUT_SHORT] * bool(specification.focus and not finished)
