"""Bring a case that has just been read to rest, and give the account of how it differs from its files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spatialregret.model.listing import listed
from spatialregret.power.account import Finding, Remark, remarks_on
from spatialregret.power.corrections import corrected_rows
from spatialregret.power.devices import Device, Devices
from spatialregret.power.machines import DynamicCase
from spatialregret.power.network_tables import netting_findings
from spatialregret.power.rest import Rest, brought_to_rest

_BEYOND_LIMIT, _SAME_VOLTAGE = 1e-3, 1e-4


def settled(case: DynamicCase, findings: Iterable[Finding]) -> Rest:
    """The case at rest, with the account of these findings and of its own.

    Call this inside `running_andes`.
    """
    rest = brought_to_rest(case)
    found = [*findings, *rest.findings, *_without_models(rest.case), *_corrections(rest.case)]
    if case.network is None:
        found += _power_flow_of_andes(rest)
    return replace(rest, case=replace(rest.case, account=account_of(rest, found, case)))


def account_of(rest: Rest, findings: Iterable[Finding], original: DynamicCase) -> tuple[Remark, ...]:
    """The findings with their generators' names, as in the ``original`` case, and their shares at rest."""
    if rest.case.network is not None:
        outputs = {each.number: each.power.real for each in rest.case.network.generators}
    else:
        outputs = {row["idx"]: rest.powers[row["idx"]].real for _, row in _generators(rest.case)}
    return remarks_on(findings, Devices(original).generator_names(), outputs)


def _generators(case: DynamicCase) -> list[tuple[str, dict[str, Any]]]:
    return [(name, row) for name in ("Slack", "PV") for row in case.in_service(name)]


def _without_models(case: DynamicCase) -> Iterator[Finding]:
    modelled = case.modelled_generators()
    for name, row in _generators(case):
        if row["idx"] not in modelled:
            effect = "an infinite bus" if name == "Slack" else "a source that holds its voltage exactly"
            yield Finding("substituted", f"no dynamic model, so {effect}", (row["idx"],))
    if case.network is not None:
        yield from netting_findings(case.network, modelled)


def _corrections(case: DynamicCase) -> Iterator[Finding]:
    devices = [Device(name, row["idx"]) for name, row in corrected_rows(case.tables) if name != "Line"]
    if devices:
        names, everything = listed(dict.fromkeys(each.model for each in devices)), Devices(case)
        generators = tuple(index for each in devices for index in everything.generators(each))
        yield Finding("corrected", f"ANDES's equations of {names}", generators)


def _power_flow_of_andes(rest: Rest) -> Iterator[Finding]:
    """ANDES's own files hold a start, and settings that say whether the reactive limits count."""
    system, case = rest.system, rest.case
    has_limits = case.config.get("PV", {}).get("pv2pq")
    distance = np.abs(system.Bus.v.v - system.Bus.v0.v).max()
    moved = f"up to {distance:.2g} pu from" if distance > _SAME_VOLTAGE else f"within {_SAME_VOLTAGE:g} pu of"
    yield Finding(
        "operating point",
        f"solved by ANDES {'with' if has_limits else 'without'} reactive limits, as the case's setting "
        "pv2pq asks, "
        f"with voltages {moved} the saved ones",
    )
    for row in case.in_service("PV"):
        reactive = rest.powers[row["idx"]].imag
        excess = max(reactive - row["qmax"], row["qmin"] - reactive)
        if excess > -_BEYOND_LIMIT:
            text = (
                "the reactive power, in the power flow"
                if excess < _BEYOND_LIMIT
                else "the reactive power is beyond it"
            )
            yield Finding("on a limit", text, (row["idx"],))
