"""pandapower networks, as objects and as JSON."""

import copy
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text
from spatialregret.io.models.matpower import network_from_arrays
from spatialregret.io.models.network import Network, add_line
from spatialregret.model.graph import Label


def is_net(source: Any) -> bool:
    """Whether this is a pandapower network."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read_net(path: Path) -> Network:
    """Read a network's tables. (pandapower's own reader imports and calls whatever the file names.)"""
    try:
        content = json.loads(read_text(path))
        if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
            raise InputError(f"{path} is not a pandapower network. Save one with pandapower.to_json.")
        net, entries = _pandapower().create_empty_network(), content["_object"]
        for name, entry in entries.items():
            if (
                isinstance(entry, dict)
                and entry.get("_class") == "DataFrame"
                and not name.startswith(("res_", "_"))
            ):
                net[name] = _frame(entry, net.get(name))
            elif name in ("sn_mva", "f_hz"):
                net[name] = float(entry["_object"] if isinstance(entry, dict) else entry)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. Save it again with pandapower.to_json."
        ) from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again with pandapower.to_json.") from error
    return from_net(net)


def from_net(net: Any) -> Network:
    """Buses keep their index. Those joined by a closed switch become the first of them."""
    _pandapower()
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(net)  # the conversion writes into it
    try:
        case = to_ppc(net, init="flat", mode="pf", check_connectivity=False, calculate_voltage_angles=False)
    except Exception as error:  # pandapower raises anything, UserWarning included
        raise InputError(
            f"pandapower cannot convert this network ({error}). Check that its power flow runs."
        ) from error
    numbered = network_from_arrays(np.real(case["bus"]), np.real(case["branch"]))
    labels: dict[Label, Label] = {}
    for index in sorted(net.bus.index[net.bus.in_service]):
        labels.setdefault(int(net._pd2ppc_lookups["bus"][index]), int(index))

    # Star points of three-winding transformers and ends of open lines have no inertia: eliminate them.
    couplings = dict(numbered.couplings)
    for helper in set(numbered.buses) - labels.keys():
        arms = {
            edge[edge[0] == helper]: couplings.pop(edge)
            for edge in [edge for edge in couplings if helper in edge]
        }
        for first, second in itertools.combinations(arms, 2):
            add_line(couplings, first, second, arms[first] * arms[second] / sum(arms.values()))
    lines = {(labels[first], labels[second]): value for (first, second), value in couplings.items()}
    return Network([labels[bus] for bus in numbered.buses if bus in labels], lines, frequency=float(net.f_hz))


def _pandapower() -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise InputError(
            "This needs pandapower. Install this package with its extra: pip install '.[pandapower]'."
        ) from error
    return pandapower


def _frame(entry: dict[str, Any], empty: Any) -> Any:
    import pandas

    table = json.loads(entry["_object"])
    if entry.get("is_multiindex") or entry.get("is_multicolumn"):
        return empty
    frame = pandas.DataFrame(
        table["data"],
        pandas.Index(table["index"], dtype=None if table["index"] else "int64"),
        table["columns"],
    )
    for column, kind in entry.get("dtype", {}).items():
        if kind.lower().startswith(("bool", "int", "uint", "float")):
            frame[column] = frame[column].astype(kind)
    return frame
