"""Run ANDES (Cui, Li and Tomsovic, 2021), which is optional, on plain data and without its own output."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError, SpatialRegretError
from spatialregret.model.labels import Label, as_label
from spatialregret.model.machines import DynamicCase

_log = logging.getLogger(__name__)

_MISMATCH = 1e-4  # ANDES's own test of an equilibrium
_NAMED = 4

Rows = Mapping[str, Sequence[dict[str, Any]]]


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if found := re.match(r"Generating code for \w+ \((\d+)/(\d+)\)", text := record.getMessage()):
            if int(found[1]) % 20 == 0:
                _log.info("Generated %s of %s models.", found[1], found[2])
        elif record.levelno >= logging.WARNING:
            self.messages.append(text)


@contextmanager
def running_andes(failure: str) -> Iterator[list[str]]:
    """Collect ANDES's warnings in the list, and turn whatever it raises into an error that begins so."""
    try:
        import andes  # noqa: F401
    except ImportError:
        raise InputError(
            "A grid with its machines needs ANDES. Install the extra: in a copy of this project, "
            "pip install '.[andes]'"
        ) from None
    logger, recorder = logging.getLogger("andes"), _Recorder()
    before = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [recorder], False
    logger.setLevel(logging.INFO)
    try:
        with np.errstate(), warnings.catch_warnings(action="ignore"):
            yield recorder.messages
    except (SpatialRegretError, MemoryError, OSError):
        raise
    except Exception as error:  # bad data can fail anywhere in ANDES
        raise InputError(
            f"{failure} ({type(error).__name__}: {str(error).strip().rstrip('.')[:300]})."
        ) from error
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])


def bundled_case(name: str) -> str:
    """The path of a case that ships with ANDES."""
    with running_andes(f"ANDES lacks its case {name}"):
        import andes

        return str(andes.get_case(name))


def empty_system() -> Any:
    """A system that has read no settings from any file. ANDES generates its code on first use."""
    import andes
    from andes.utils.paths import get_pycode_path

    options = {"default_config": True, "no_output": True}
    if not Path(get_pycode_path(), "__init__.py").exists():
        _log.info("ANDES is generating its numerical code. That takes about half a minute, once.")
        andes.System(no_undill=True, **options).prepare(quick=True, nomp=True)
    return andes.System(**options)


def at_equilibrium(case: DynamicCase, added: Rows | None = None) -> Any:
    """The system with any ``added`` devices, its power flow solved and its dynamics at rest.

    Call this inside `running_andes`.
    """
    system = empty_system()
    for section, settings in case.config.items():
        vars((system if section == "System" else system.models[section]).config).update(settings)
    for tables in (case.tables, added or {}):
        for model, rows in tables.items():
            for row in rows:
                system.add(model, dict(row))
    if not system.setup():
        raise InputError(f"{case.name} names a bus or a device that it does not have. Check its tables.")
    if not system.SynGen.n:
        raise InputError(
            f"{case.name} has no synchronous machine, so there is no swing to damp. Give a case with "
            "dynamic data."
        )
    if not (system.PFlow.run() and np.isfinite(system.dae.y).all()):
        raise InputError(
            f"The power flow of {case.name} has no solution in ANDES. Check its loads and set points."
        )
    system.TDS.config.no_tqdm = 1
    system.TDS.init()
    if not system.TDS.test_ok:
        residuals = np.nan_to_num(np.abs(system.dae.fg), nan=np.inf)
        worst = [
            system.dae.xy_name[each]
            for each in np.argsort(-residuals)[:_NAMED]
            if residuals[each] >= _MISMATCH
        ]
        raise InputError(
            f"{case.name} fails ANDES's initialization test: its dynamic models are not at rest at the "
            f"power flow, by {residuals.max():.3g} in {', '.join(worst)}. Check those devices' limits and "
            "parameters."
        )
    return system


def bus_label(bus: Any) -> Label:
    """A bus's index as a label."""
    return as_label(bus) if isinstance(bus, str) or float(bus).is_integer() else str(bus)


def machines_of(system: Any) -> tuple[list[Any], list[Label], list[Label]]:
    """The machines' indices, buses and labels. A bus's second machine is labelled ``BUS/2``."""
    indices = list(system.SynGen.get_all_idxes())
    buses = [bus_label(bus) for bus in system.SynGen.get("bus", indices)]
    ranks = (buses[: position + 1].count(bus) for position, bus in enumerate(buses))
    return (
        indices,
        buses,
        [bus if rank == 1 else f"{bus}/{rank}" for bus, rank in zip(buses, ranks, strict=True)],
    )


def set_point(system: Any, machine: Any, actuator: str) -> Callable[[float], None] | None:
    """What offsets a machine's exciter or governor reference; ``None`` if it has none in service."""
    group, name = (system.Exciter, "vref") if actuator == "exciter" else (system.TurbineGov, "paux")
    devices = group.get_all_idxes()
    if not any(group.get("syn", each) == machine and group.get("u", each) for each in devices):
        return None
    rest = system.SynGen.get_setpoint(system, machine, name)
    return lambda offset: system.SynGen.set_setpoint(system, machine, name, rest + offset)
