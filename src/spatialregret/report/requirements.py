"""The table of a design's requirements, and what its safe defaults cost."""

from spatialregret.report.tables import figure_name, number
from spatialregret.specification.requirements import Compliance
from spatialregret.synthesis.design import Design


def requirement_rows(design: Design) -> tuple[list[str], list[list[str]]] | None:
    """The header and a row for each requirement, with its worst value over the scenarios."""
    if not design.compliance:
        return None
    return ["requirement", "limit", "measured", "met", "worst"], [_row(each) for each in design.compliance]


def price_sentence(design: Design) -> str | None:
    """What the safe defaults cost against the unconstrained design."""
    if (price := design.price) is None:
        return None
    if price.margin is None and price.value == design.value:
        return "The safe defaults cost nothing: none of them binds."
    share = f"{design.value / price.value - 1:.1%} more" if price.value > 0 else "more"
    margin = "" if price.margin is None else f", whose disk margin is {price.margin:.3g}"
    return (
        f"The safe defaults cost {'' if price.is_complete else 'at least '}{share} "
        f"{figure_name(design.objective.name)}: {number(design.value, 4)} against {number(price.value, 4)} "
        f"for the unconstrained design{margin}."
    )


def _row(compliance: Compliance) -> list[str]:
    requirement = compliance.requirement
    limit = f"{'at least' if requirement.is_floor else 'at most'} {number(compliance.limit)}"
    verdicts = {
        True: "yes",
        False: "NO, loosened" if requirement.soft else "NO",
        None: "checked by the solver",
    }
    return [
        requirement.title,
        limit,
        number(compliance.value),
        verdicts[compliance.is_met],
        compliance.where or "",
    ]
