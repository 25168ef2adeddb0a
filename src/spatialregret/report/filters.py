"""Tables for a fixed-structure design: what to type in on each link, and how it does in each scenario."""

from typing import Any

from spatialregret.controller.filters import FilterController, LinkFilter
from spatialregret.report.tables import number, title
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import Study

_DIGITS = 10  # polynomials with poles near 1 need them


def filter_rows(design: Design) -> tuple[str, list[str], list[list[str]]] | None:
    """The control law in words, then the header and a row for each link; ``None`` for another controller."""
    controller, dt = design.controller, design.plant.dt
    if not isinstance(controller, FilterController):
        return None
    structure, start = (
        controller.structure,
        "Each input is the sum of its rows: its measurement, delayed by so many steps, times",
    )
    if structure.order or structure.washout:
        law, names = (
            f"{start} numerator(z) / denominator(z), highest power first.",
            ["numerator", "denominator"],
        )
    elif controller.form.has_integral_term:
        law, names = f"{start} kp + ki dt / (z - 1).", ["kp", "ki (1/s)", "kp / ki (s)"]
    else:
        law, names = f"{start} the gain.", ["gain"]

    def cells(link: LinkFilter) -> list[str]:
        if "numerator" in names:
            return [
                " ".join(number(each, _DIGITS) for each in part)
                for part in (link.numerator, link.denominator)
            ]
        kp, ki = link.gains[0], link.gains[1:].sum()
        return [number(kp, 7), number(ki, 7), number(kp / ki if ki else None, 4)][: len(names)]

    rows = [[link.input, link.measurement, str(link.delay), *cells(link)] for link in controller.filters]
    return f"{law} Signs are for u = K y, and dt = {dt:.9g}.", ["input", "measurement", "delay", *names], rows


def filter_coefficients(controller: FilterController) -> tuple[list[str], list[list[Any]]]:
    """The same in full precision, with a column for each coefficient of ``z^-k``."""
    length = max((len(link.denominator) for link in controller.filters), default=1)
    names = [f"{letter}{power}" for letter in "ba" for power in range(length)]
    return ["input", "measurement", "delay", *names], [
        [link.input, link.measurement, link.delay]
        + [
            each
            for part in (link.numerator, link.denominator)
            for each in [*part.tolist(), *[0.0] * (length - len(part))]
        ]
        for link in controller.filters
    ]


def scenario_rows(study: Study) -> tuple[list[str], list[list[str]]] | None:
    """Each design on each of the result's plants, against that plant's own oracle."""
    if not study.result.specification.scenarios:
        return None
    rows = []
    for index, scenario in enumerate(study.result.specification.case_names):
        for name, loops in study.scenario_evaluations.items():
            loop = loops[index]
            damping = "-" if loop.min_damping is None else f"{loop.min_damping:.2%}"
            figures = (number(each) for each in (loop.h2_squared, loop.hinf_squared, loop.regret))
            rows.append([scenario, title(name), "yes" if loop.stable else "NO", *figures, damping])
    return ["scenario", "design", "stable", "H2 squared", "Hinf squared", "regret", "least damping"], rows
