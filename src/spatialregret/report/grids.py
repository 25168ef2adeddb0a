"""What a power engineer looks at: modes, poles, margins, the links on the grid, and speeds after a fault."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatialregret.analysis.mode_shapes import Mode, modes
from spatialregret.errors import InputError
from spatialregret.model.listing import listed
from spatialregret.power.account import Remark
from spatialregret.power.machines import Machines
from spatialregret.power.nonlinear import GridSimulation, simulate_grid
from spatialregret.report.canvas import as_svg, new_axes
from spatialregret.report.grid_plots import (
    OPEN_LOOP,
    lines_of,
    plot_poles,
    plot_speeds,
)
from spatialregret.report.tables import number, title
from spatialregret.synthesis.study import ORACLE, Study

_log = logging.getLogger(__name__)

_MODES, _NAMED = 6, 4
_SIMULATED_BUSES, _FAULT_TIMES, _FAULT_SECONDS = 300, (1.0, 1.1), 10.0

Simulated = tuple[str, Mapping[str, GridSimulation]]  # an event in words, and the runs under it
Rows = tuple[list[str], list[list[str]]]


def mode_rows(found: Mapping[str, Sequence[Mode]], count: int = _MODES) -> Rows:
    """The least damped modes of each loop."""
    rows = [
        [title(name), f"{mode.hertz:.3f}", f"{mode.damping:.2%}", _sides(mode)]
        for name, each in found.items()
        for mode in each[:count]
    ]
    return ["loop", "Hz", "damping", "machines"], rows


def account_rows(account: Sequence[Remark]) -> Rows:
    """How the model differs from its files."""
    rows = [[each.topic, each.text, each.percentage] for each in account]
    return ["what", "how", "share of the generation"], rows


def before_and_after(study: Study) -> dict[str, list[Mode]]:
    """The modes without control, and with the result."""
    name, result = next(iter(study.designs.items()))
    return {OPEN_LOOP: modes(result.plant), name: modes(result)}


def simulation_rows(runs: Mapping[str, GridSimulation]) -> Rows:
    """How much each run swings, in all and in its last three fifths."""
    late = 0.4 * max(run.time[-1] for run in runs.values())
    rows = [
        [
            title(name),
            *(number(run.swing_energy(after), 4) for after in (0.0, late)),
            number(np.abs(run.u).max(), 3),
            str(run.lost),
            run.verdict,
        ]
        for name, run in runs.items()
    ]
    return ["loop", "swing energy", f"after {late:.3g} s", "largest input", "lost messages", "grid"], rows


def grid_section(study: Study, shown: Simulated | None) -> dict[str, Any] | None:
    """The report's part on a grid with its machines. Unless runs are given, a small grid gets a fault."""
    if not isinstance(machines := study.result.plant.machines, Machines):
        return None
    found, designs = (
        before_and_after(study),
        {name: each for name, each in study.designs.items() if name != ORACLE},
    )
    event, runs = shown or (
        "A grid of this size is simulated only on request: give --fault to the report command.",
        None,
    )
    if (
        runs is None
        and len(machines.case.tables["Bus"]) <= _SIMULATED_BUSES
        and not study.result.controller.preview
    ):
        fault = _bus_beside(machines, found[OPEN_LOOP]), *_FAULT_TIMES
        event = "a fault at bus {} from {:g} to {:g} s".format(*fault)
        try:
            _log.info("Simulating %s, for the report.", event)
            subjects: dict[str, Any] = {OPEN_LOOP: study.result.plant, **designs}
            runs = {
                name: simulate_grid(each, _FAULT_SECONDS, faults=[fault]) for name, each in subjects.items()
            }
        except InputError as error:
            event = str(error)
    return {
        "case": machines.case.name,
        "account": account_rows(machines.case.account),
        "modes": mode_rows(found),
        "poles": as_svg(plot_poles(study, new_axes(4.4)), "poles"),
        "event": event,
        "limit": machines.settings.limit,
        "runs": runs and simulation_rows(runs),
        "speeds": runs and as_svg(plot_speeds(runs), "speeds"),
    }


def _sides(mode: Mode) -> str:
    return " against ".join(listed(side, _NAMED) for side in (mode.leading, mode.opposing) if side)


def _bus_beside(machines: Machines, found: Sequence[Mode]) -> Any:
    """The busiest neighbour of the machine that leads the least damped mode."""
    leader = found[0].leading[0] if found and found[0].leading else machines.labels[0]
    own_bus, edges = machines.buses[machines.labels.index(leader)], lines_of(machines).edges
    counts = Counter(source for source, _ in edges)
    return max(
        (target for source, target in edges if source == own_bus),
        key=lambda bus: counts[bus],
        default=own_bus,
    )
