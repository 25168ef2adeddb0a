"""pandapower networks, as objects and as JSON."""

import logging
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.formats.pandapower_json import read_pandapower_json
from spatialregret.io.models.kron import Reduction
from spatialregret.io.models.matpower import network_from_arrays
from spatialregret.io.models.network import Network
from spatialregret.io.models.pandapower_elements import (
    MODELLED,
    has_characteristics,
    in_service,
    name_what_is_left_out,
)
from spatialregret.model.checks import positive_number
from spatialregret.model.labels import Label
from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

_MACHINES, _LOADS = ("ext_grid", "gen"), ("load", "sgen", "motor", "storage", "ward", "xward")
_UNCONNECTED = "left out, as no line or transformer in service reaches it"


def is_net(source: Any) -> bool:
    """Whether this is a pandapower network."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read_net(path: Path) -> Network:
    """Read a network that any version of pandapower saved."""
    _pandapower()
    return from_net(read_pandapower_json(path), path.name)


def from_net(net: Mapping[str, Any], name: str = "The network") -> Network:
    """Buses keep their index. Those joined by a closed switch become the first of them."""
    _pandapower()
    import pandas
    from pandapower.converter.pypower import to_ppc

    tables = {key: table for key, table in net.items() if isinstance(table, pandas.DataFrame)}
    try:
        name_what_is_left_out(tables, net.get("user_pf_options"), name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas' notes on pandapower's own code
            passive = _passive_copy(net, tables, name)
            case = to_ppc(
                passive, init="flat", mode="pf", check_connectivity=False, calculate_voltage_angles=False
            )
        machines, loads = (_buses_of(tables, kinds) for kinds in (_MACHINES, _LOADS))
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except Exception as error:  # pandapower raises anything, UserWarning included
        raise InputError(
            f"{name}: pandapower cannot convert it ({error}). Check that its power flow runs."
        ) from error
    numbered = network_from_arrays(np.real(case["bus"]), np.real(case["branch"]), None)
    number = {
        int(bus): int(passive._pd2ppc_lookups["bus"][bus]) for bus in sorted(in_service(passive.bus).index)
    }
    labels: dict[Label, Label] = {}
    for bus, position in number.items():
        labels.setdefault(position, bus)

    # Star points of three-winding transformers and ends of open lines have no inertia.
    reduction = Reduction(numbered.couplings)
    for helper in sorted({end for line in numbered.couplings for end in line} - labels.keys(), key=str):
        reduction.eliminate(helper)
    lines = {(labels[first], labels[second]): value for (first, second), value in reduction.couplings.items()}
    if not lines:
        raise InputError(f"{name} has no line or transformer in service. Check its tables and switches.")
    connected = {end for line in lines for end in line}
    absent: dict[Label, str] = {int(bus): "out of service" for bus in passive.bus.index if bus not in number}
    for bus, position in number.items():
        if labels[position] not in connected:
            absent[bus] = _UNCONNECTED
        elif labels[position] != bus:
            absent[bus] = f"one with bus {labels[position]}, through a closed switch"
    if unconnected := [bus for bus, reason in absent.items() if reason == _UNCONNECTED]:
        _log.warning("%s: bus %s is %s.", name, listed(unconnected), _UNCONNECTED)
    return Network(
        [labels[bus] for bus in numbered.buses if labels.get(bus) in connected],
        lines,
        frequency=passive.f_hz,
        base_mva=passive.sn_mva,
        generators={labels[number[bus]] for bus in machines & number.keys()},
        loads={labels[number[bus]] for bus in loads & number.keys()},
        absent=absent,
    )


def _pandapower() -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise InputError(
            "This needs pandapower. Install this package with its extra: pip install '.[pandapower]'."
        ) from error
    return pandapower


def _passive_copy(net: Mapping[str, Any], tables: Mapping[str, Any], name: str) -> Any:
    """The buses and branches alone, in the installed version's format, and with the slack that it needs."""
    pandapower = _pandapower()
    from pandapower.convert_format import convert_format

    sn_mva = float(net["sn_kva"]) / 1e3 if "sn_kva" in net else float(net.get("sn_mva", 1.0))
    passive = pandapower.create_empty_network(
        sn_mva=positive_number(sn_mva, "sn_mva"), f_hz=positive_number(float(net.get("f_hz", 50.0)), "f_hz")
    )
    filled = [key for key in MODELLED if len(tables.get(key, ()))]
    unused = ["geo"] if has_characteristics(tables) else ["geo", "tap_dependent_impedance"]
    for key in filled:
        passive[key] = tables[key].drop(columns=unused, errors="ignore")
    if not len(buses := in_service(passive.bus).index):
        raise InputError("no bus is in service. Check the bus table.")
    version = net.get("version", "1.0" if "sn_kva" in net else passive.version)
    saved, own = _release(net.get("format_version", version)), _release(passive.format_version)
    if min(saved, _release(version)) < own:
        passive.version, passive.format_version = str(version), str(net.get("format_version", version))
        convert_format(passive, elements_to_deserialize=filled)
    elif saved > own:
        _log.warning("%s is from pandapower %s. Update yours, as it may misread the tables.", name, version)
    if has_characteristics(tables):
        passive["characteristic"] = tables["characteristic"]
    lines = in_service(passive.line)
    if len(shorted := lines.index[lines.x_ohm_per_km * lines.length_km == 0]):
        raise InputError(
            f"line {listed(shorted)} has zero reactance, so its coupling is infinite. Use a closed switch."
        )
    _replace_tcscs(passive)
    pandapower.create_ext_grid(passive, buses[0])
    return passive


def _replace_tcscs(net: Any) -> None:
    """Replace each thyristor-controlled series capacitor by its reactance at its firing angle.

    That is a capacitor in parallel with a reactor, which conducts for ``2 (pi - angle)`` of each half cycle.
    """
    for tcsc in in_service(net.tcsc).itertuples():
        conduction = 2 * (np.pi - np.deg2rad(tcsc.thyristor_firing_angle_degree))
        siemens = (conduction - np.sin(conduction)) / (np.pi * tcsc.x_l_ohm) + 1 / tcsc.x_cvar_ohm
        reactance = net.sn_mva / (siemens * net.bus.vn_kv[tcsc.from_bus] ** 2)
        _pandapower().create_impedance(net, tcsc.from_bus, tcsc.to_bus, 0.0, reactance, net.sn_mva)
    net.tcsc = net.tcsc.iloc[:0]


def _buses_of(tables: Mapping[str, Any], kinds: tuple[str, ...]) -> set[int]:
    return {int(bus) for kind in kinds if kind in tables for bus in in_service(tables[kind]).get("bus", ())}


def _release(version: Any) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(version))[:3]))
