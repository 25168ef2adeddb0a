"""Where a raw file's network is linearized: at its own solution, or else at a new power flow."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from spatialregret.errors import InputError
from spatialregret.model.listing import listed
from spatialregret.power.ac_network import AcNetwork, Generator, Load
from spatialregret.power.account import Finding
from spatialregret.power.balance import Balance, first_joined_buses
from spatialregret.power.flow import solved, with_estimated_angles

_SAME_VOLTAGE, _OFF_SCHEDULE = 1e-4, 5e-3
_SAME_MVAR = 0.1  # a saved reactive power this near a limit is on it
_NAMED = 6
_REGULATED = "with regulation and reactive limits, and with taps and switched shunts as saved"

Point = tuple[AcNetwork, list[Finding]]


def operating_point(network: AcNetwork, name: str) -> Point:
    """The network at its power flow, with set points and limits that would give the same one again."""
    network, findings = _energized(network, name)
    is_flat = len({bus.angle for bus in network.buses if not bus.swing}) <= 1 and Balance(network).unbalanced
    balance = None if is_flat or not any(bus.angle for bus in network.buses) else Balance(network)
    network = _with_converters_as_loads(network, balance, findings)
    point = None if balance is None or balance.unbalanced else _at_saved_voltages(network)
    if point is not None and balance is not None:
        findings += _on_the_saved_point(network, point, balance)
        point = _consistent(point, findings)
    else:
        point = _solved_anew(network, name, balance, findings)
    return point, [*findings, *_binding_limits(point)]


def after_outage(network: AcNetwork, name: str) -> Point:
    """The new power flow of a network at its operating point, from which something has been taken."""
    network, findings = _energized(network, name)
    point = _within_limits_if_possible(network, name, findings)
    return point, [Finding("operating point", f"solved {_REGULATED}"), *findings, *_binding_limits(point)]


def _energized(network: AcNetwork, name: str) -> Point:
    """Without the islands that have no generator, and with a swing bus in each of the others."""
    if not network.generators:
        raise InputError(f"{name} has no generator in service. Check their status, and their buses' types.")
    island = dict(zip(network.position, network.parts_joined_by().tolist(), strict=True))
    ratings: dict[int, Counter[int]] = defaultdict(Counter)  # of the plants in each island
    for generator in network.generators:
        ratings[island[generator.bus]][generator.bus] += math.ceil(generator.rating)
    findings, swings = [], set()
    for plants in ratings.values():
        stated = {bus for bus in plants if network.buses[network.position[bus]].swing}
        swings |= stated or {plants.most_common(1)[0][0]}
        if not stated:
            findings.append(
                Finding("assumed", f"bus {plants.most_common(1)[0][0]}, the largest plant, is the swing bus")
            )
    if dead := [number for number in island if island[number] not in ratings]:
        findings.append(Finding("left out", f"bus {listed(dead, _NAMED)}, which no generator reaches"))
    if len(ratings) > 1:
        findings.append(
            Finding("assumed", f"the grid's {len(ratings)} islands swing against one centre of inertia")
        )

    def regulating_within_reach(generator: Generator) -> Generator:
        is_near = generator.bus not in swings and island.get(generator.regulated) == island[generator.bus]
        if is_near or generator.regulated == generator.bus:
            return generator
        own = network.buses[network.position[generator.bus]].magnitude
        return replace(generator, regulated=generator.bus, setpoint=own)

    live = island.keys() - dead
    return replace(
        network,
        buses=tuple(replace(bus, swing=bus.number in swings) for bus in network.buses if bus.number in live),
        branches=tuple(each for each in network.branches if each.start in live),
        loads=tuple(each for each in network.loads if each.bus in live),
        shunts=tuple(each for each in network.shunts if each.bus in live),
        generators=tuple(map(regulating_within_reach, network.generators)),
        converters=tuple(each for each in network.converters if each.bus in live),
    ), findings


def _with_converters_as_loads(
    network: AcNetwork, balance: Balance | None, findings: list[Finding]
) -> AcNetwork:
    """What a device without a model draws is what is missing at its bus.

    A flat start has only its schedule.
    """
    drawn: dict[int, complex] = defaultdict(complex)
    places: dict[str, list[int]] = defaultdict(list)
    for converter in network.converters:
        places[converter.kind].append(converter.bus)
        if balance is None:
            drawn[converter.bus] += converter.scheduled
        else:
            leader = balance.leaders[network.position[converter.bus]]
            drawn[network.buses[leader].number] = -complex(balance.mismatch[leader])
    source = (
        "its scheduled power, or of none" if balance is None else "the power that the saved voltages imply"
    )
    for kind, buses in places.items():
        text = (
            f"the {kind}s at bus {listed(dict.fromkeys(buses), _NAMED)} have no model, so each is a load of "
            f"{source}"
        )
        findings.append(Finding("substituted", text))
    loads = (Load(bus, power) for bus, power in drawn.items())
    return replace(network, loads=(*network.loads, *loads), converters=())


def _regulating_locally(network: AcNetwork, setpoints: list[float]) -> AcNetwork:
    """Each generator holds its own bus, with no limit.

    Buses that are joined without impedance count as one.
    """
    leaders = first_joined_buses(network)
    generators = (
        replace(
            each,
            regulated=network.buses[leaders[network.position[each.bus]]].number,
            setpoint=setpoint,
            participation=each.rating,
            reactive_min=-math.inf,
            reactive_max=math.inf,
        )
        for each, setpoint in zip(network.generators, setpoints, strict=True)
    )
    return replace(network, generators=tuple(generators))


def _at_point_of(network: AcNetwork, point: AcNetwork) -> AcNetwork:
    pairs = zip(network.generators, point.generators, strict=True)
    return replace(
        network,
        buses=point.buses,
        generators=tuple(replace(each, power=other.power) for each, other in pairs),
    )


def _at_saved_voltages(network: AcNetwork) -> AcNetwork | None:
    """The exact power flow beside the saved, rounded one: each generator holds its saved terminal voltage."""
    saved = [network.buses[network.position[each.bus]].magnitude for each in network.generators]
    point = solved(_regulating_locally(network, saved))
    return point and _at_point_of(network, point)


def _on_the_saved_point(network: AcNetwork, point: AcNetwork, balance: Balance) -> list[Finding]:
    findings = [Finding("operating point", f"the file's own solution, {_distance(network, point)}")]
    if stale := balance.stale_generators():
        text = "the saved powers do not fit the saved voltages, and are computed from those"
        findings.append(Finding("operating point", text, stale))
    return findings


def _distance(network: AcNetwork, point: AcNetwork) -> str:
    distances = np.abs(np.abs(point.voltages) - np.abs(network.voltages))
    if distances.max() < _SAME_VOLTAGE:
        return f"with every voltage within {_SAME_VOLTAGE:g} pu of the saved one"
    furthest = network.buses[int(distances.argmax())].number
    return f"with voltages up to {distances.max():.2g} pu from the saved ones, at bus {furthest}"


def _consistent(point: AcNetwork, findings: list[Finding]) -> AcNetwork:
    """Set points and limits under which this point is the power flow, for an outage to start from."""
    near = _SAME_MVAR / point.base_mva
    generators, off_schedule, beyond = [], [], []
    holding = {each.regulated for each in point.generators if not _side(point, each, near)}
    for each in point.generators:
        voltage, reactive, side = (
            point.buses[point.position[each.regulated]].magnitude,
            each.power.imag,
            _side(point, each, near),
        )
        is_fixed = each.reactive_max - each.reactive_min < near
        is_stopped = each.regulated not in holding and (is_fixed or side * (each.setpoint - voltage) > 0)
        if not is_stopped and abs(each.setpoint - voltage) > _OFF_SCHEDULE:
            off_schedule.append(each.number)
        if side and not each.reactive_min - 10 * near <= reactive <= each.reactive_max + 10 * near:
            beyond.append(each.number)
        lower = reactive if side < 0 or (side and is_fixed) else each.reactive_min
        upper = reactive if side > 0 or (side and is_fixed) else each.reactive_max
        generators.append(
            replace(
                each,
                setpoint=each.setpoint if is_stopped else voltage,
                reactive_min=lower,
                reactive_max=upper,
            )
        )
    if off_schedule:
        text = "the saved voltage is kept although it is not the scheduled one"
        findings.append(Finding("operating point", text, tuple(off_schedule)))
    if beyond:
        findings.append(Finding("repaired", "a reactive limit is widened to the saved point", tuple(beyond)))
    return replace(point, generators=tuple(generators))


def _side(network: AcNetwork, generator: Generator, near: float) -> int:
    """1 at or above the upper reactive limit, -1 at or below the lower one, and else 0.

    A swing bus has none.
    """
    if network.buses[network.position[generator.bus]].swing:
        return 0
    if generator.power.imag >= generator.reactive_max - near:
        return 1
    return -1 if generator.power.imag <= generator.reactive_min + near else 0


def is_at_limit(network: AcNetwork, generator: Generator) -> bool:
    """Whether a generator has stopped regulating."""
    return bool(_side(network, generator, _SAME_MVAR / network.base_mva))


def _binding_limits(point: AcNetwork) -> list[Finding]:
    stopped = tuple(each.number for each in point.generators if is_at_limit(point, each))
    return [Finding("on a limit", "the reactive power, in the power flow", stopped)] if stopped else []


def _solved_anew(
    network: AcNetwork, name: str, balance: Balance | None, findings: list[Finding]
) -> AcNetwork:
    """Regulation from afar needs a good start, which a power flow with local regulation gives."""
    if balance is not None and balance.unbalanced:
        findings.append(Finding("mismatch", balance.explanation()))
    saved = network
    voltages = [
        each.setpoint
        if balance is None or each.regulated == each.bus
        else saved.buses[saved.position[each.bus]].magnitude
        for each in network.generators
    ]
    local = _regulating_locally(network, voltages)
    flat = replace(local, buses=tuple(replace(bus, magnitude=1.0) for bus in local.buses))
    start = (solved(local) if balance else None) or solved(with_estimated_angles(flat))
    if start is None:
        raise _no_solution(name, findings)
    # The saved reactive powers mean nothing here, so the generators share the whole of it.
    idle = (replace(each, power=complex(each.power.real)) for each in network.generators)
    point = _within_limits_if_possible(
        replace(network, buses=start.buses, generators=tuple(idle)), name, findings
    )
    if balance is None:
        findings.append(
            Finding("operating point", f"the file holds a flat start, and is solved here {_REGULATED}")
        )
    else:
        text = f"the file is not solved, so it is solved here {_REGULATED}, {_distance(saved, point)}"
        findings.append(Finding("operating point", text))
    return point


def _within_limits_if_possible(network: AcNetwork, name: str, findings: list[Finding]) -> AcNetwork:
    leaders = first_joined_buses(network)
    joined = (
        replace(each, regulated=network.buses[leaders[network.position[each.regulated]]].number)
        for each in network.generators
    )
    network = replace(network, generators=tuple(joined))
    if point := solved(network):
        return point
    unlimited = (replace(each, reactive_min=-math.inf, reactive_max=math.inf) for each in network.generators)
    point = solved(replace(network, generators=tuple(unlimited)))
    if point is None:
        raise _no_solution(name, findings)
    findings.append(
        Finding("repaired", "no power flow was found within the reactive limits, so they are lifted")
    )
    return _consistent(_at_point_of(network, point), findings)


def _no_solution(name: str, findings: list[Finding]) -> InputError:
    causes = "".join(f" Also, {each.text}." for each in findings if each.topic == "mismatch")
    return InputError(f"The power flow of {name} has no solution. Check its loads and set points.{causes}")
