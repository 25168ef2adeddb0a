"""A raw file and a dyr file as one case."""

from __future__ import annotations

from pathlib import Path

from spatialregret.io.psse.dyr_devices import read_dyr
from spatialregret.io.psse.raw_network import read_raw
from spatialregret.power.account import Finding
from spatialregret.power.devices import on_network
from spatialregret.power.machines import DynamicCase
from spatialregret.power.operating_point import operating_point


def read_psse_case(raw_path: Path, dyr_path: Path) -> tuple[DynamicCase, list[Finding]]:
    """The case at its operating point, and how it differs from the files so far."""
    raw = read_raw(raw_path)
    network, findings = operating_point(raw.network, raw_path.name)
    dynamics = read_dyr(dyr_path, raw, network, raw_path.name)
    # The loads are given at their voltages, so ANDES must not turn those at a low voltage into others.
    config = {"System": {"mva": network.base_mva, "freq": network.frequency}, "PQ": {"pq2z": 0.0}}
    case = DynamicCase(raw_path.name, dynamics.tables, config, dynamics.sites)
    return on_network(case, network), [*findings, *raw.findings, *dynamics.findings]
