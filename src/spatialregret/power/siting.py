"""Which places act and measure: those that were named, or those that can do the most for the weak modes."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError, suggestion
from spatialregret.model.labels import Label
from spatialregret.model.listing import listed
from spatialregret.power.eigenvectors import Eigenvectors
from spatialregret.power.elements import Elements
from spatialregret.power.equations import GridEquations
from spatialregret.power.settings import ControlSettings
from spatialregret.power.stabilizers import own_stabilizers
from spatialregret.power.terminals import (
    ACTIVE,
    ACTUATORS,
    ANGLE,
    BATTERY,
    EXCITER,
    FREQUENCY,
    INVERTER,
    MEAN_SPEED,
    POWER,
    REACTIVE,
    SENSORS,
    SPEED,
    Actuator,
    Sensor,
)
from spatialregret.power.weak_swings import weak_swings

_log = logging.getLogger(__name__)

_ALL = "all"
_AIM = 0.1  # the damping that a mode is worth raising to
_WEAK_MODES = 60
_SWING = 0.005  # per unit; a usual gain takes a swing of this size to the actuator's limit


def resolved(equations: GridEquations, settings: ControlSettings) -> ControlSettings:
    """The settings with their actuators and sensors checked, and in the order of the nodes."""
    machines = _in_service(equations)
    asked = [Actuator.of(each, settings.actuator) for each in (settings.actuators or [_ALL])]
    actuators = [found for each in asked for found in _actuators(equations, each, settings)]
    if settings.sensors is not None:
        entries = (Sensor.of(_known(each, machines), machines, FREQUENCY) for each in settings.sensors)
        sensors = [found for each in entries for found in _sensors(equations, each)]
    elif all(each.is_of_a_machine and not _count_of_best(each) for each in asked):
        sensors = [Sensor(SPEED, label) for label in machines]
    else:
        sensors = [each.own_sensor for each in actuators]
    if settings.actuators == () or not sensors:
        raise InputError("At least one node must act, and one measure.")

    # A bus that only measures comes after all that act.
    places = list(dict.fromkeys([*machines, *equations.buses]))
    acting = {*machines, *(each.place for each in actuators)}
    order = {place: (place not in acting, position) for position, place in enumerate(places)}
    actuators = sorted(dict.fromkeys(actuators), key=lambda each: order[each.place])
    sensors = sorted(dict.fromkeys(sensors), key=lambda each: order[each.place])
    return replace(
        settings,
        actuators=tuple(each.place if each.kind == settings.actuator else str(each) for each in actuators),
        sensors=tuple(str(each) if each.is_metered else each.place for each in sensors),
    )


def candidates(equations: GridEquations, kind: str) -> list[Actuator]:
    """Every actuator of a kind that the grid has. Batteries are tried at its machines."""
    if kind == BATTERY:
        return [Actuator(kind, label) for label in _in_service(equations)]
    kinds = (ACTIVE, REACTIVE) if kind == INVERTER else (kind,)
    return [Actuator(each, place) for each in kinds for place in equations.places_of(each)]


def _in_service(equations: GridEquations) -> list[Label]:
    labels = [site.label for site in equations.case.sites]
    return [label for label, inertia in zip(labels, equations.inertia(labels), strict=True) if inertia]


def _known(given: Label, places: Sequence[Label]) -> Label:
    """The place that is spelled so, if there is one."""
    return next((each for each in places if str(each) == str(given)), given)


def _count_of_best(asked: Actuator) -> int:
    if not str(asked.place).startswith("best"):
        return 0
    if not (found := re.fullmatch(r"best:0*([1-9]\d{0,8})", str(asked.place))):
        raise InputError(f"`actuators` cannot be {asked.place}. Write best:N, with a count such as 10.")
    return int(found[1])


def _actuators(equations: GridEquations, asked: Actuator, settings: ControlSettings) -> list[Actuator]:
    name, possible = equations.case.name, candidates(equations, asked.kind)
    if not possible:
        raise InputError(
            f"No machine of {name} has a model of its {asked.kind}. Choose another `actuator`."
            if asked.is_of_a_machine
            else f"{name} has no inverter that takes this reference. Choose another `actuator`."
        )
    if asked.place == _ALL:
        return possible
    if count := _count_of_best(asked):
        return _best(equations, _free_for_stabilizers(equations, possible, settings), count, settings)
    if asked.kind == BATTERY:
        possible = [
            Actuator(BATTERY, each) for each in dict.fromkeys([*_in_service(equations), *equations.buses])
        ]
    if found := [each for each in possible if str(each.place) == str(asked.place)]:
        return found
    _refuse_unknown_kind(asked.place, [*ACTUATORS, INVERTER], "actuator")
    what = {
        BATTERY: "place for a battery",
        "exciter": "machine with an exciter",
        "governor": "machine with a governor",
    }
    raise InputError(
        f"{name} has no {what.get(asked.kind, 'inverter that takes this reference')} at bus {asked.place}. "
        f"Choose from {listed(dict.fromkeys(each.place for each in possible))}."
    )


def _sensors(equations: GridEquations, asked: Sensor) -> list[Sensor]:
    machines = _in_service(equations)
    if asked.kind == MEAN_SPEED and (asked.place == _ALL or _known(asked.place, machines) in machines):
        asked = asked._replace(kind=SPEED)
    if asked.place == _ALL and asked.kind not in (ANGLE, POWER):
        return [Sensor(asked.kind, label) for label in machines]
    places = machines if asked.kind == SPEED else list(equations.buses)
    if asked.kind in (ANGLE, POWER) and asked.toward in ("", str(asked.place)):
        raise InputError(f"The sensor {asked} needs two buses. Write {asked.kind}:A:B.")
    for end in [asked.place, *([asked.toward] if asked.kind == ANGLE else [])]:
        if _known(end, places) not in places:
            _refuse_unknown_kind(end, list(SENSORS), "sensor")
            what = "machine at bus" if asked.kind == SPEED else "bus"
            raise InputError(
                f"{equations.case.name} has no {what} {end} to measure at. Choose from {listed(places)}."
            )
    if asked.kind == POWER:
        Elements(equations.case).named(f"{asked.place}:{asked.toward}")
    return [asked._replace(place=_known(asked.place, places))]


def _refuse_unknown_kind(place: Label, kinds: list[str], what: str) -> None:
    if ":" in str(place):
        kind = str(place).partition(":")[0]
        raise InputError(f"The kind of {what} {kind!r} is unknown.{suggestion(kind, kinds)}")


def _free_for_stabilizers(
    equations: GridEquations, possible: list[Actuator], settings: ControlSettings
) -> list[Actuator]:
    """Continuous time is for standard stabilizers, and a machine that keeps its own cannot take one."""
    own = {} if settings.dt or settings.replace_stabilizers else own_stabilizers(equations.case)
    free = [each for each in possible if each.kind != EXCITER or each.place not in own]
    if 0 < len(free) < len(possible):
        _log.info("The best places are sought among the %d exciters that have no stabilizer.", len(free))
    return free or possible


def _best(
    equations: GridEquations, possible: list[Actuator], count: int, settings: ControlSettings
) -> list[Actuator]:
    """Add, one by one, the place that most lowers what the weak modes lack.

    A second place at the same mode is worth less than the first, so the choice covers them all.
    """
    places = list(dict.fromkeys(each.place for each in possible))
    if count >= len(places):
        return possible
    lacks, worth, effects = _effects(equations, possible, settings)
    effects = effects @ np.array([[each.place == place for place in places] for each in possible])
    chosen: list[int] = []
    for _ in range(count):
        added = effects[:, chosen].sum(axis=1, keepdims=True) + effects
        left = worth @ (lacks[:, None] / (1 + added / lacks[:, None])) ** 2
        left[chosen] = np.inf
        chosen.append(int(left.argmin()))
    best = [places[each] for each in chosen]
    _log.info(
        "By their residues at the least damped modes, the best places are %s.", ", ".join(map(str, best))
    )
    return [each for each in possible if each.place in best]


def _effects(
    equations: GridEquations, possible: list[Actuator], settings: ControlSettings
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each weak mode: the damping that it lacks, its worth, and what each actuator adds at a usual gain.

    A slow mode spans more of the grid and lasts longer, so it is worth more.
    """
    weak = weak_swings(equations.free, _WEAK_MODES)[:_WEAK_MODES]
    labels = [site.label for site in equations.case.sites]
    pencil = equations.pencil(possible, [each.own_sensor for each in possible], labels, settings)
    residues = [Eigenvectors.at(pole, pencil).residues(pencil.B, pencil.C) / abs(pole) for pole in weak]
    effects = settings.limit / _SWING * np.abs(residues).reshape(len(weak), len(possible))
    return np.maximum(_AIM + weak.real / np.abs(weak), _AIM / 20), 1 / weak.imag, effects
