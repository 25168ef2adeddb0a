"""The buses and line couplings of a MATPOWER case."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.formats.arrays import pick, scalar
from spatialregret.io.formats.files import read_text
from spatialregret.io.models.matpower_code import WIDTHS, Case, Row, parse_case
from spatialregret.io.models.network import Network
from spatialregret.model.checks import positive_number
from spatialregret.model.labels import Edge, Label

_log = logging.getLogger(__name__)

# Columns, from 0, and bus types, as MATPOWER's caseformat defines them.
_BUS_NUMBER, _BUS_TYPE, _DEMAND = 0, 1, 2
_FROM, _TO, _REACTANCE, _TAP, _IN_SERVICE = 0, 1, 3, 8, 10
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
# Names, costs, the dispatch and a solver's results have no bearing on the couplings.
_INERT_FIELDS = {
    "version", "gen", "gencost", "areas", "bus_name", "gentype", "genfuel", "dclinecost", "reserves",
    "order", "success", "et", "iterations", "f",
}  # fmt: skip


def read_case(path: Path) -> Network:
    """The buses in service, and ``1 / (x tap)`` summed over the branches in service between each pair."""
    try:
        case = parse_case(read_text(path))
        network = _network(case)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    for name, line in case.strays.items():
        _log.warning("%s, line %d: ignoring %s, which is not part of the case's output.", path, line, name)
    _warn_of_fields(case.other_fields, path)
    return network


def case_from_variables(holder: Mapping[str, Any], variables: Mapping[str, Any], path: Path) -> Network:
    """The same from a file's variables. ``holder`` is the struct with the tables, or the variables."""
    arrays = pick(holder, WIDTHS, ["baseMVA"], path, inert=holder)
    try:
        base = arrays.get("baseMVA")
        base_mva = None if base is None else positive_number(scalar(base, "baseMVA"), "baseMVA")
        network = network_from_arrays(arrays["bus"], arrays["branch"], base_mva)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    used = [holder, *arrays.values()]
    _warn_of_fields(
        dict.fromkeys(
            name
            for name, value in (*holder.items(), *variables.items())
            if all(value is not each for each in used) and 0 not in np.shape(value)
        ),
        path,
    )
    return network


def network_from_arrays(bus: Any, branch: Any, base_mva: float | None) -> Network:
    """The same from the two tables as matrices."""
    case = Case(base_mva=base_mva)
    for name, matrix in (("bus", bus), ("branch", branch)):
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        if (
            matrix.dtype.kind not in "iuf"
            or matrix.ndim != 2
            or (matrix.size and matrix.shape[1] < WIDTHS[name])
        ):
            raise InputError(f"{name} must be a matrix of numbers with at least {WIDTHS[name]} columns.")
        rows = enumerate(matrix[:, : max(WIDTHS.values())].tolist(), start=1)
        case.tables[name] = [Row(f"{name} row {index}", list(map(repr, row))) for index, row in rows]
    return _network(case)


def _network(case: Case) -> Network:
    types: dict[Label, float] = {}
    for row in case.tables["bus"]:
        if (number := row.bus(_BUS_NUMBER)) in types:
            raise InputError(f"{row.place}: bus {number} appears twice. Give each bus its own number.")
        types[number] = row.number(_BUS_TYPE, "bus type")
        if types[number] not in (_PQ, _PV, _REFERENCE, _ISOLATED):
            _log.warning("Bus %d has the unknown type %g, and is taken as in service.", number, types[number])
    absent = {bus: "isolated (type 4)" for bus, kind in types.items() if kind == _ISOLATED}
    couplings: dict[Edge, float] = defaultdict(float)
    for row in case.tables["branch"]:
        first, second = sorted((row.bus(_FROM), row.bus(_TO)))
        for end in (first, second):
            if end not in types:
                raise InputError(f"{row.place}: the branch ends at bus {end}, which the bus table lacks.")
        if row.number(_IN_SERVICE, "status") and first != second and not absent.keys() & {first, second}:
            reactance = (
                row.number(_REACTANCE, "reactance") * case.per_unit * (row.number(_TAP, "tap ratio") or 1.0)
            )
            if reactance == 0:
                raise InputError(
                    f"{row.place}: the branch {first} - {second} has zero reactance, so its coupling is "
                    "infinite. Give it a small reactance, or merge the two buses."
                )
            couplings[first, second] += 1 / reactance
    if len(absent) == len(types):
        raise InputError("no bus is in service. Check the bus table.")
    return Network(
        [bus for bus in types if bus not in absent],
        dict(couplings),
        base_mva=case.base_mva,
        generators={bus for bus, kind in types.items() if kind in (_PV, _REFERENCE)},
        loads={row.bus(_BUS_NUMBER) for row in case.tables["bus"] if row.has(_DEMAND)},
        absent=absent,
    )


def _warn_of_fields(names: Iterable[str], path: Path) -> None:
    if unused := [name for name in names if name not in _INERT_FIELDS]:
        _log.warning(
            "%s: leaving out %s. The model is made of the bus and branch tables.", path, ", ".join(unused)
        )
