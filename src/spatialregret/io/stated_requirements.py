"""The ``[[requirement]]`` tables of a problem file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

from spatialregret.errors import InputError, suggestion
from spatialregret.model.checks import positive_number
from spatialregret.specification.requirement_kinds import STATED_KINDS
from spatialregret.specification.requirements import Requirement

# A file's key for each argument that it spells otherwise.
_KEYS = {"inputs": "from", "outputs": "to", "max_latency": "max_latency_ms"}


def stated_requirements(tables: Sequence[Mapping[str, Any]]) -> list[Requirement]:
    """The requirement of each table. A mistake is blamed on the table, by its position."""
    found = []
    for position, table in enumerate(tables, 1):
        try:
            found.append(_requirement(table))
        except InputError as error:
            raise InputError(f"[[requirement]] number {position}: {error}") from None
    return found


def _requirement(table: Mapping[str, Any]) -> Requirement:
    given = dict(table)
    if "kind" not in given:
        raise InputError(f"the key kind is missing. Choose from {', '.join(STATED_KINDS)}.")
    name = (
        str(given.pop("kind"))
        .lower()
        .replace("-", "_")
        .replace(" ", "_")
        .removeprefix("min_")
        .removeprefix("max_")
    )
    if name not in STATED_KINDS:
        raise InputError(f"the kind {table['kind']!r} is unknown.{suggestion(name, list(STATED_KINDS))}")

    declared = {_KEYS.get(each.name, each.name): each for each in fields(STATED_KINDS[name])}
    for key, value in given.items():
        if key not in declared:
            raise InputError(f"a {name} takes no key {key}.{suggestion(key, list(declared))}")
        if isinstance(declared[key].default, bool) and not isinstance(value, bool):
            raise InputError(f"{key} is true or false, without quotes, and not {value!r}.")
    if "limit" not in given and declared["limit"].default is MISSING:
        raise InputError("the key limit is missing.")
    if "max_latency_ms" in given:
        given["max_latency_ms"] = positive_number(given["max_latency_ms"], "max_latency_ms") / 1e3
    return STATED_KINDS[name](**{declared[key].name: value for key, value in given.items()})
