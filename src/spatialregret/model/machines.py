"""What a plant remembers of the grid with real machines that it was linearized from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError, suggestion
from spatialregret.model.checks import positive_number
from spatialregret.model.labels import Label, as_labels, samples_for

ACTUATORS = ("exciter", "governor", "battery")
EVENTS = ("Toggle", "Toggler", "Fault", "Alter", "TimeSeries", "Output")  # these are no part of a case
SETTINGS = {
    "System": ("mva", "freq"),
    "PQ": ("pq2z", "p2p", "p2i", "p2z", "q2q", "q2i", "q2z"),
    "PV": ("pv2pq", "npv2pq"),
    "Bus": ("flat_start",),
}
WASHOUT, FILTER_TIME = 10.0, 0.15  # seconds; as in a power system stabilizer


@dataclass(frozen=True, eq=False)
class DynamicCase:
    """A grid as plain data: the rows of each of ANDES's models, and the settings that change them."""

    name: str
    tables: dict[str, list[dict[str, Any]]]
    config: dict[str, dict[str, float]]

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

    def swings(self, speeds: FloatArray, inertia: FloatArray | None = None) -> FloatArray:
        """Speeds (..., machines) less that of the centre of inertia. A machine without inertia is out."""
        inertia = self.inertia if inertia is None else inertia
        centre = np.sum(speeds * inertia, axis=-1, keepdims=True) / np.sum(inertia, axis=-1, keepdims=True)
        return (speeds - centre) * (inertia > 0)
