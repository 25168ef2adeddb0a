"""The table of a design's requirements."""

from spatialregret.report.tables import number
from spatialregret.specification.requirements import Compliance
from spatialregret.synthesis.design import Design

_VERDICTS = {True: "yes", False: "NO", None: "checked by the solver"}


def requirement_rows(design: Design) -> tuple[list[str], list[list[str]]] | None:
    """The header and a row for each requirement, with its worst value over the scenarios."""
    if not design.compliance:
        return None
    return ["requirement", "limit", "measured", "met"], [_row(each) for each in design.compliance]


def _row(compliance: Compliance) -> list[str]:
    requirement = compliance.requirement
    limit = f"{'at least' if requirement.is_floor else 'at most'} {number(requirement.limit)}"
    return [requirement.name, limit, number(compliance.value), _VERDICTS[compliance.is_met]]
