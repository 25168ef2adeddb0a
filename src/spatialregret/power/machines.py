"""What a plant remembers of the grid with real machines that it was linearized from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError, suggestion
from spatialregret.model.checks import positive_number
from spatialregret.model.labels import Label, as_label, as_labels, samples_for
from spatialregret.model.plant import Plant, require_plant
from spatialregret.power.ac_network import AcNetwork
from spatialregret.power.account import Remark

ACTUATORS = ("exciter", "governor", "battery")
EVENTS = ("Toggle", "Toggler", "Fault", "Alter", "TimeSeries", "Output")  # these are no part of a case
SETTINGS = {
    "System": ("mva", "freq"),
    "PQ": ("pq2z", "p2p", "p2i", "p2z", "q2q", "q2i", "q2z"),
    "PV": ("pv2pq", "npv2pq"),
    "Bus": ("flat_start",),
}
MACHINE_MODELS = ("GENCLS", "GENROU")  # in ANDES's order

Tables = dict[str, list[dict[str, Any]]]


def bus_label(bus: Any) -> Label:
    """A bus's index as a label."""
    return as_label(bus) if isinstance(bus, str) or float(bus).is_integer() else str(bus)


def machine_labels(buses: Iterable[Label]) -> list[Label]:
    """A machine is labelled by its bus, and the second one there as ``BUS/2``."""
    counts, labels = Counter[Label](), []
    for bus in buses:
        counts[bus] += 1
        labels.append(bus if counts[bus] == 1 else f"{bus}/{counts[bus]}")
    return labels


def infinite_bus(resistance: float, reactance: float) -> dict[str, float]:
    """The values that make ANDES's classical machine a fixed voltage behind an impedance.

    At a rated frequency of zero its angle stays where it is. Its speed then means nothing.
    """
    return {"fn": 0.0, "M": 1.0, "D": 10.0, "ra": resistance, "xd1": reactance}


@dataclass(frozen=True)
class MachineSite:
    """A machine's label, its bus in the file, and its index in ANDES's tables."""

    label: Label
    bus: Label
    index: Any


def sites_in(tables: Tables) -> tuple[MachineSite, ...]:
    """The machines of ANDES's tables, in service or not, without infinite buses."""
    rows = [row for model in MACHINE_MODELS for row in tables.get(model, ()) if row.get("fn") != 0]
    buses = [bus_label(row["bus"]) for row in rows]
    return tuple(map(MachineSite, machine_labels(buses), buses, (row["idx"] for row in rows)))


@dataclass(frozen=True, eq=False)
class DynamicCase:
    """A grid as plain data: the rows of each of ANDES's models, and the settings that change them.

    A case from a raw file has its ``network``, from which the tables of the power flow are made. Any other is
    solved by ANDES. ``account`` says how the case differs from its files, and ``fingerprint`` stands for
    those files and the programs that read them. A case that release 0.2.0 saved is not ``corrected``: it runs
    on ANDES's models as they are, because its controllers were designed for those.
    """

    name: str
    tables: Tables
    config: dict[str, dict[str, float]]
    sites: tuple[MachineSite, ...]
    network: AcNetwork | None = None
    account: tuple[Remark, ...] = ()
    fingerprint: str | None = None
    corrected: bool = True

    def __post_init__(self) -> None:
        # A saved run is an input too, and ANDES would open the files that a time series names.
        if unsafe := [name for name in self.tables if name in EVENTS] + [
            f"{section}.{key}"
            for section, keys in self.config.items()
            for key in keys
            if key not in SETTINGS.get(section, ())
        ]:
            raise InputError(f"A case cannot hold {unsafe[0]}.")

    def in_service(self, model: str) -> list[dict[str, Any]]:
        """The rows of a model that are switched on."""
        return [row for row in self.tables.get(model, ()) if row.get("u", 1)]

    def modelled_generators(self) -> set[Any]:
        """The generators of the power flow that a dynamic model replaces."""
        return {row["gen"] for model in self.tables for row in self.in_service(model) if "gen" in row}

    @cached_property
    def has_infinite_bus(self) -> bool:
        """Whether some source keeps its angle: one that is meant to, or a slack without a dynamic model."""
        slacks = {row["idx"] for row in self.in_service("Slack")} - self.modelled_generators()
        return self.corrected and (
            bool(slacks) or any(row.get("fn") == 0 for row in self.in_service("GENCLS"))
        )

    def stored(self) -> dict[str, Any]:
        """Plain values for JSON."""
        content = {"name": self.name, "tables": self.tables, "config": self.config}
        if not self.corrected:
            return content
        return content | {
            "sites": list(map(astuple, self.sites)),
            "network": self.network and self.network.stored(),
            "account": list(map(astuple, self.account)),
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> DynamicCase:
        """The inverse of `stored`. Release 0.2.0 stored the first three fields alone."""
        name, tables, config = content["name"], content["tables"], content["config"]
        if "sites" not in content:
            return cls(name, tables, config, sites_in(tables), corrected=False)
        return cls(
            name,
            tables,
            config,
            tuple(MachineSite(*each) for each in content["sites"]),
            content["network"] and AcNetwork.from_stored(content["network"]),
            tuple(Remark(*each) for each in content["account"]),
            content["fingerprint"],
        )


# The roll-off begins above the swings, and at most at a third of the Nyquist frequency. Its gain lets a
# ripple in a speed of this many per unit for each Hz, so 30 mHz at 15 Hz, just reach the actuator's limit.
_ROLL_OFF_HERTZ, _RIPPLE = 5.0, 1e-3 / 30


@dataclass(frozen=True)
class ControlSettings:
    """Who acts and measures, how fast, and at what cost. `read_plant` describes each."""

    actuator: Literal["exciter", "governor", "battery"] = "exciter"
    actuators: tuple[Label, ...] | None = None
    sensors: tuple[Label, ...] | None = None
    dt: float = 1 / 30
    latency_ms: float = 100.0
    own_latency_ms: float | None = None
    noise: float = 1e-5
    speed_weight: float = 200.0
    input_cost: float = 1.0
    limit: float = 0.1

    def __post_init__(self) -> None:
        if self.actuator not in ACTUATORS:
            raise InputError(
                f"The `actuator` {self.actuator!r} is unknown.{suggestion(str(self.actuator), ACTUATORS)}"
            )
        for name in ("dt", "noise", "speed_weight", "input_cost", "limit"):
            object.__setattr__(self, name, positive_number(getattr(self, name), f"`{name}`"))
        for name in ("actuators", "sensors"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_labels([given] if isinstance(given, int | str) else given))
        _ = self.link_delay, self.own_delay

    @property
    def link_delay(self) -> int:
        """The samples that a link takes, unless it says otherwise."""
        return int(samples_for(self.latency_ms, self.dt, "`latency_ms`"))

    @property
    def own_delay(self) -> int:
        """The samples that a node waits for its own measurement."""
        return (
            1
            if self.own_latency_ms is None
            else int(samples_for(self.own_latency_ms, self.dt, "`own_latency_ms`"))
        )


@dataclass(frozen=True, eq=False)
class Machines:
    """The machines in the case's order. The first entries of z are their speeds less that of the centre of
    inertia, times ``weights``; and ``y = sensing speeds``. ``outage`` names what was taken out of the case.
    """

    case: DynamicCase
    settings: ControlSettings
    labels: tuple[Label, ...]
    buses: tuple[Label, ...]
    inertia: FloatArray
    weights: FloatArray
    sensing: FloatArray
    outage: str | None = None

    # In seconds, as in a power system stabilizer.
    washout: ClassVar[float] = 10.0
    filter_time: ClassVar[float] = 0.15

    @property
    def own_delay(self) -> int:
        """See `Domain`."""
        return self.settings.own_delay

    @property
    def link_delay(self) -> int:
        """See `Domain`."""
        return self.settings.link_delay

    @property
    def safe_defaults(self) -> dict[str, Any]:
        """See `Domain`. The margin is 6 dB or 37 degrees."""
        hertz = min(_ROLL_OFF_HERTZ, 1 / (6 * self.settings.dt))
        gain = self.settings.limit / (_RIPPLE * hertz)
        return {"min_disk_margin": 0.67, "survive": ["links"], "roll_off": f"{hertz:.6g}:{gain:.6g}"}

    def swings(self, speeds: FloatArray, inertia: FloatArray | None = None) -> FloatArray:
        """Speeds (..., machines) less that of the centre of inertia. A machine without inertia is out.

        An infinite bus is the centre of inertia, and its speed does not change.
        """
        inertia = self.inertia if inertia is None else inertia
        total = np.sum(inertia, axis=-1, keepdims=True).clip(np.finfo(float).tiny)
        centre = (
            0.0 if self.case.has_infinite_bus else np.sum(speeds * inertia, axis=-1, keepdims=True) / total
        )
        return (speeds - centre) * (inertia > 0)


def machines_of(plant: Plant) -> Machines:
    """Refuse any other plant than a grid with its machines."""
    require_plant(plant)
    if not isinstance(plant.machines, Machines):
        raise InputError(
            "This needs a grid with its machines: a PSS/E case with `dynamics`, or a case of ANDES."
        )
    return plant.machines
