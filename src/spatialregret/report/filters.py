"""Tables for a fixed-structure design: what to type in on each link, and how it does in each scenario."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from spatialregret.controller.blocks.parameter import Parameter
from spatialregret.controller.filters import BlockController, FilterController, FixedController, LinkFilter
from spatialregret.model.listing import listed
from spatialregret.model.process import measures_errors
from spatialregret.report.tables import number, title
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import Study

_DIGITS = 10  # polynomials with poles near 1 need them
_SETTING_DIGITS, _MOST_COLUMNS = 5, 8
_ON_BOUND, _NAMED = 1e-3, 4
# What multiplies a measurement in words, the columns that state it, and a link's cells in those.
_Columns = tuple[str, list[str], Callable[[LinkFilter], list[str]]]


def filter_rows(design: Design) -> tuple[str, list[str], list[list[str]]] | None:
    """The control law in words, then the header and a row for each link; ``None`` for another controller."""
    controller, dt = design.controller, design.plant.dt
    if isinstance(controller, BlockController):
        factor, names, cells = _block_columns(controller)
    elif isinstance(controller, FilterController):
        factor, names, cells = _columns(controller)
    else:
        return None
    signs = (
        "u = K e, where e is the set point less the output" if measures_errors(design.plant) else "u = K y"
    )
    bounds = _on_bounds(controller) if isinstance(controller, BlockController) else ""
    if not dt:
        law = (
            f"Each input is the sum of its rows: its measurement times {factor}. "
            f"Signs are for {signs}.{bounds}"
        )
        rows = [[link.input, link.measurement, *cells(link)] for link in controller.filters]
        return law, ["input", "measurement", *names], rows
    law = (
        f"Each input is the sum of its rows: its measurement, delayed by so many steps, times {factor}. "
        f"Signs are for {signs}, and dt = {dt:.9g}.{bounds}"
    )
    rows = [[link.input, link.measurement, str(link.delay), *cells(link)] for link in controller.filters]
    return law, ["input", "measurement", "delay", *names], rows


def _columns(controller: FilterController) -> _Columns:
    structure, dt = controller.structure, controller.plant.dt
    if structure.order or structure.washout:
        fraction = "numerator({0}) / denominator({0}), highest power first".format("z" if dt else "s")
        return fraction, ["numerator", "denominator"], _fraction_cells
    if controller.form.has_integral_term:
        return "kp + ki dt / (z - 1)" if dt else "kp + ki / s", ["kp", "ki (1/s)", "kp / ki (s)"], _pi_cells
    return "the gain", ["gain"], _parameter_cells


def _block_columns(controller: BlockController) -> _Columns:
    """Blocks of several kinds share one column, since a column for each number would mostly be empty."""
    laws = {part.heading: part.law for link in controller.links for part in link.block.parts}
    factor = "its block, where " + "; ".join(f"{name} is {law}" for name, law in laws.items())
    factor += ". Times are in seconds" + (
        ", and s is (2 / dt) (z - 1) / (z + 1)" if controller.plant.dt else ""
    )
    names = _setting_names(controller)
    if len({link.block.heading for link in controller.links}) == 1 and len(names) <= _MOST_COLUMNS:
        return (
            factor,
            names,
            lambda link: [number(link.settings.get(name), _SETTING_DIGITS) for name in names],
        )
    return factor, ["block", "settings"], _listed_cells


def _on_bounds(controller: BlockController) -> str:
    """A sentence, with a space before it, on the tuned numbers that ended on a stated or a standard bound."""
    inputs, found = controller.plant.signal_names("u"), defaultdict[str, list[str]](list)
    for link in controller.links:
        asked = controller.structure.rules[link.rule].block
        assert asked is not None
        for quantity in link.block.quantities:
            setting, value = asked.settings.get(quantity.name, Parameter()), link.block.numbers[quantity.name]
            if not isinstance(setting, Parameter):
                continue
            for stated, standard in zip((setting.lower, setting.upper), quantity.bounds, strict=True):
                if math.isclose(value, standard if stated is None else stated, rel_tol=_ON_BOUND):
                    found[f"{quantity.name} = {number(value, 3)}"].append(inputs[link.input])
    named = [f"{setting} at {listed(dict.fromkeys(places), _NAMED)}" for setting, places in found.items()]
    return f" On a bound: {'; '.join(named)}." if named else ""


def _setting_names(controller: FixedController) -> list[str]:
    return list(dict.fromkeys(name for link in controller.filters for name in link.settings))


def _listed_cells(link: LinkFilter) -> list[str]:
    assert link.block is not None
    settings = (f"{name}={number(value, _SETTING_DIGITS)}" for name, value in link.settings.items())
    return [link.block.heading, " ".join(settings)]


def _parameter_cells(link: LinkFilter) -> list[str]:
    return [number(each, 7) for each in link.gains]


def _fraction_cells(link: LinkFilter) -> list[str]:
    return [" ".join(number(each, _DIGITS) for each in part) for part in (link.numerator, link.denominator)]


def _pi_cells(link: LinkFilter) -> list[str]:
    kp, ki = link.gains
    return [*_parameter_cells(link), number(kp / ki if ki else None, 4)]


def filter_coefficients(controller: FixedController) -> tuple[list[str], list[list[Any]]]:
    """The same in full precision, with a column for each coefficient of ``z^-k`` or ``s^-k``.

    Blocks also have their kind and their settings.
    """
    length = max((len(link.denominator) for link in controller.filters), default=1)
    names = [f"{letter}{power}" for letter in "ba" for power in range(length)]
    settings, rows = _setting_names(controller), []
    for link in controller.filters:
        row: list[Any] = [link.input, link.measurement, link.delay]
        for part in (link.numerator, link.denominator):
            row += [*part.tolist(), *[0.0] * (length - len(part))]
        if link.block is not None:
            row += [link.block.heading, *(link.settings.get(name, "") for name in settings)]
        rows.append(row)
    # A transfer function's own coefficients would otherwise have the names of the columns before.
    of_blocks = (
        ["block", *(f"{name} (s)" if name in names else name for name in settings)] if settings else []
    )
    return ["input", "measurement", "delay", *names, *of_blocks], rows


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
