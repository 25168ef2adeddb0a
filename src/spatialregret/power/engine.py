"""Run ANDES (Cui, Li and Tomsovic, 2021), which is optional, on plain data and without its own output."""

from __future__ import annotations

import logging
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.errors import InputError, SpatialRegretError

_log = logging.getLogger(__name__)

_OPTIONS = {"default_config": True, "no_output": True}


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
        _log.debug("ANDES failed.", exc_info=True)
        cause = next(
            (text.strip().splitlines()[0] for text in reversed(recorder.messages) if text.strip()), None
        )
        raise InputError(
            f"{failure}. " + (f"It reports: {cause}" if cause else "Check the case's data.")
        ) from error
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])


def bundled_case(name: str) -> str:
    """The path of a case that ships with ANDES."""
    with running_andes(f"ANDES lacks its case {name}"):
        import andes

        return str(andes.get_case(name))


def empty_system(config: Mapping[str, Mapping[str, float]] | None = None) -> Any:
    """A system that has read no settings from any file.

    Some settings count only while the models are built, so ``config`` goes in then.
    """
    import andes

    settings = [
        f"{name}.{key}={value:.17g}" for name, keys in (config or {}).items() for key, value in keys.items()
    ]
    code = _generated_code()
    system = andes.System(config_option=settings, no_undill=True, **_OPTIONS)
    use_code(system, code)
    return system


def use_code(system: Any, code: Any) -> None:
    """Give models their numerical code, which ``code`` has as a module under each one's name."""
    system.codegen._expand_pycode(code)
    system.with_calls = True


@cache
def _generated_code() -> Any:
    """ANDES would compile this again for each system, which takes as long as all else in reading a case."""
    _catalogue()
    return sys.modules.get("pycode") or sys.modules["andes.pycode"]


@cache
def _catalogue() -> Any:
    """The first system, for which ANDES generates its code where that is missing or stale."""
    with running_andes("ANDES cannot start"):
        import andes
        from andes.utils.paths import get_pycode_path

        if not Path(get_pycode_path(), "__init__.py").exists():
            _log.info("ANDES is generating its numerical code. That takes about half a minute, once.")
            andes.System(no_undill=True, **_OPTIONS).prepare(quick=True, nomp=True)
        return andes.System(**_OPTIONS)


def andes_model(name: str) -> Any:
    """A model without devices, to look up its group and parameters; ``None`` if there is none such."""
    return _catalogue().models.get(name, _catalogue().model_aliases.get(name))


def broken_rule(model: str, column: str, value: Any) -> str | None:
    """The rule that a value breaks. ANDES would put its default in the place of such a value."""
    parameter = andes_model(model).num_params.get(column)
    if parameter is None or not isinstance(value, Real):
        return None
    rules = (
        ("non_zero", value == 0, "must not be zero"),
        ("non_negative", value < 0, "must not be negative"),
        ("non_positive", float(value) > 0, "must not be positive"),
    )
    return next((text for name, is_broken, text in rules if is_broken and parameter.get_property(name)), None)


def residual(system: Any) -> FloatArray:
    """The right-hand sides of the differential equations, and then of the algebraic ones."""
    system.TDS.fg_update(system.exist.pflow_tds)
    return np.array(system.dae.fg)


def addresses(system: Any, variable: Any) -> IntArray:
    """Where a model's variable, and its equation, stand in that order for each of its devices."""
    return variable.a + (system.dae.n if variable.v_code == "y" else 0)
