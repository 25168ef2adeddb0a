"""Which of a pandapower network's tables make the model, and the notices that name all others."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

MODELLED = ("bus", "line", "trafo", "trafo3w", "impedance", "tcsc", "switch", "trafo_characteristic_table")
# Every grid has these. They set the operating point, and the model describes deviations from it.
_INJECTIONS = ("load", "sgen", "gen", "ext_grid", "shunt", "asymmetric_load", "asymmetric_sgen")
_BOOKKEEPING = re.compile(r"(res)?_.*|.*(_cost|_geodata|_std_types)|measurement|group|.*characteristic.*")
_DYNAMIC_COLUMN = re.compile(r"(inertia|damping|has_actuator|has_sensor|noise).*|h(_s|_sec)?", re.IGNORECASE)
_NETWORK_OPTIONS = ("trafo_model", "switch_rx_ratio", "neglect_open_switch_branches")


def in_service(table: Any) -> Any:
    """The rows of a table that are in service."""
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def has_characteristics(tables: Mapping[str, Any]) -> bool:
    """Whether the curves of impedance against tap are there. They are objects, which no file may create."""
    curves = tables["characteristic"].get("object", ()) if "characteristic" in tables else ()
    return len(curves) > 0 and all(map(callable, curves))


def name_what_is_left_out(tables: Mapping[str, Any], options: Any, source: str) -> None:
    """Warn of each element in service, and each setting, that could matter and that the model lacks."""
    active = {
        name: rows
        for name, table in tables.items()
        if not _BOOKKEEPING.fullmatch(name) and len(rows := in_service(table))
    }
    if injections := [name for name in _INJECTIONS if name in active]:
        _log.info(
            "%s: leaving out %s, which only set the operating point. Each bus gets one machine.",
            source,
            ", ".join(injections),
        )
    for name, rows in active.items():
        if name not in (*MODELLED, *_INJECTIONS):
            _log.warning(
                "%s: leaving out %s %s, which the model cannot hold.", source, name, listed(rows.index)
            )
        if columns := [column for column in map(str, rows.columns) if _DYNAMIC_COLUMN.fullmatch(column)]:
            _log.warning("%s: ignoring %s of the table %s. Give a bus table.", source, listed(columns), name)
        if not has_characteristics(tables) and (fixed := _marked(rows, "tap_dependent_impedance")):
            _log.warning("%s: %s %s keeps its nominal impedance at every tap.", source, name, listed(fixed))
        if name == "tcsc" and (held := _marked(rows, "controllable")):
            _log.warning(
                "%s: tcsc %s is held at its firing angle, without its control.", source, listed(held)
            )
        if name == "impedance" and "xtf_pu" in rows and len(uneven := rows.index[rows.xft_pu != rows.xtf_pu]):
            _log.warning(
                "%s: impedance %s has xft_pu both ways, and xtf_pu is ignored.", source, listed(uneven)
            )
    if isinstance(options, Mapping) and (ignored := [name for name in _NETWORK_OPTIONS if name in options]):
        _log.warning("%s: ignoring the power flow option %s.", source, listed(ignored))


def _marked(rows: Any, column: str) -> list[Any]:
    return list(rows.index[rows[column].isin([True])]) if column in rows else []
