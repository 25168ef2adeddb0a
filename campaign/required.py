"""A design under random requirements. Whatever it reports as met, the judge measures again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import spatialregret as sr
from campaign import judge
from campaign.channels import FullLoop, from_entries
from campaign.networks import Network
from campaign.verdicts import SECONDS, FaultError, judged_loop, plant_of

_SOURCES, _TARGETS = ("w", "u", "y"), ("z", "y", "u", "plant_y", "plant_u")
_CONVEX, _LOCAL = (
    ("gain", "gain", "variance", "margin"),
    ("damping", "decay", "overshoot", "settling", "survival", "survival"),
)
_ACCURACY, _ROUNDING, _STEPS = 1e-4, 1e-9, 3000


def verdict(
    network: Network, objective: str, is_convex: bool, random: np.random.Generator
) -> tuple[str, str]:
    """Design without requirements, ask for somewhat more than that design has, and judge what comes back."""
    plant, goal = plant_of(network), sr.H2() if objective == "h2" else sr.Hinf()
    form = (
        {"order": int(random.integers(1, 4))}
        if is_convex
        else {"structure": str(random.choice(["static", "filters:1"]))}
    )
    options: dict[str, Any] = {**form, "time_limit": SECONDS}
    free = sr.synthesize(plant, sr.H2(), **options)
    kinds = random.choice(_CONVEX if is_convex else _CONVEX + _LOCAL, random.integers(1, 4))
    asked = [_drawn(kind, free, random) for kind in kinds]
    try:
        design = sr.synthesize(plant, goal, requirements=asked, **options)
        outcome = design.status
        if not all(each.is_met or each.requirement.soft for each in design.compliance):
            raise FaultError("false figure", f"a hard requirement is missed: {design.compliance}")
    except sr.InfeasibleError as error:
        if error.nearest is None:
            raise
        design, outcome = error.nearest, "refused as infeasible"

    judged_loop(network, design, judge.channel_delays(network))
    loop = FullLoop(judge.open_loop(network), design.controller.realization())
    for each in design.compliance:
        if each.is_met and not (strain := _strain(each.requirement, loop, network, design)) <= 1 + _ACCURACY:
            raise FaultError("false figure", f"{each} is reported as met, and is broken {strain:.6g}-fold")
    return outcome, " ".join(design.warnings)


def _drawn(kind: str, free: sr.Design, random: np.random.Generator) -> sr.Requirement:
    source, target = str(random.choice(_SOURCES)), str(random.choice(_TARGETS))
    low = random.uniform(0, 0.2)
    band = (low, low + random.uniform(0.02, 0.4)) if random.random() < 0.4 else None
    pair = free.plant.signal_names("u")[0], free.plant.signal_names("y")[-1]
    shape = [(0.01, random.uniform(0.3, 3)), (0.3, 1.0)] if random.random() < 0.4 else 1.0
    losses = [each for each in ("links", "sensors", "actuators") if random.random() < 0.5] or ["links"]
    soft = bool(random.random() < 0.3)
    unit: sr.Requirement = {
        "gain": sr.MaxGain(shape, source, target, band=band, soft=soft),
        "variance": sr.MaxVariance(1.0, source, target, soft=soft),
        "margin": sr.MinDiskMargin(1.0, str(random.choice(["both", "inputs", "measurements"])), soft=soft),  # type: ignore[arg-type]
        "damping": sr.MinDamping(0.5, band=band, soft=soft),
        "decay": sr.MinDecay(0.1, soft=soft),
        "overshoot": sr.MaxOvershoot(0.1, *pair, soft=soft),
        "settling": sr.MaxSettlingTime(20.0, *pair, tolerance=0.05, soft=soft),
        "survival": sr.Survival(0.3, losses, 3.0 if random.random() < 0.3 else None, soft=soft),
    }[kind]
    factor = unit.compliance([free.evaluation]).strain * random.uniform(0.7, 1.05)
    try:
        return unit.loosened(factor) if _ROUNDING < factor < np.inf and kind != "survival" else unit
    except sr.InputError:  # no margin is 2, and no damping 1
        return unit


def _strain(asked: Any, loop: FullLoop, network: Network, design: sr.Design) -> float:
    """The judge's figure over the limit; for a floor, the reverse."""
    low, high = np.minimum(2 * np.pi * np.array(getattr(asked, "band", None) or (0.0, 0.5)), np.pi)
    if isinstance(asked, sr.MaxGain):
        omega, points = (
            loop.grid(low, high),
            np.log(np.reshape(asked.limit, (-1, 2)) if np.ndim(asked.limit) else [(1, asked.limit)]),
        )
        limits = np.exp(np.interp(np.log(omega.clip(1e-12) / (2 * np.pi)), *points.T))
        return float((loop.gains(*asked.inputs, *asked.outputs, omega) / limits).max())
    if isinstance(asked, sr.MaxVariance):
        return loop.variance(*asked.inputs, *asked.outputs) / asked.limit
    if isinstance(asked, sr.MinDiskMargin):
        return asked.limit / _margin(loop, asked.sides)
    if isinstance(asked, sr.Survival):
        return asked.limit / min((_margin(each) for each in _failed(asked, network, design)), default=2.0)
    if isinstance(asked, sr.MinDamping | sr.MinDecay):
        s = np.log(loop.poles[np.abs(loop.poles) > 1e-2])  # rounding scatters a delay's poles around zero
        s = (
            s[(low + 1e-6 < np.abs(s.imag)) & (np.abs(s.imag) <= high)]
            if isinstance(asked, sr.MinDamping)
            else s
        )
        return asked.limit / (-s.real / (np.abs(s) if isinstance(asked, sr.MinDamping) else 1.0)).min(
            initial=np.inf
        )
    response, final = (
        loop.steps("u", "y", _STEPS)[:, -1, 0],
        loop.response("u", "y", np.zeros(1))[0, -1, 0].real,
    )
    if isinstance(asked, sr.MaxOvershoot):
        return float((response / final).max() - 1) / asked.limit
    errors = np.abs(response - final)
    return (
        float(errors[int(asked.limit) :].max(initial=0.0) / (max(errors.max(), abs(final)) or 1.0))
        / asked.tolerance
    )


def _margin(loop: FullLoop, sides: tuple[str, ...] = ("inputs", "measurements")) -> float:
    """The size of errors that do make the loop unstable."""
    return min(abs(loop.worst_error(side)[1][0]) for side in sides) if loop.stable else 1e-300


def _failed(asked: sr.Survival, network: Network, design: Any) -> Iterator[FullLoop]:
    """The loop after each loss, and with all links at each longer latency. No message is relayed here."""
    inputs, measurements = (design.plant.signal_names(signal) for signal in "uy")
    actor, sensor = (np.repeat(np.arange(len(network.adjacency)), network.sizes[signal]) for signal in "uy")
    entries = [
        (
            inputs.index(each.input),
            measurements.index(each.measurement),
            each.delay,
            each.numerator,
            each.denominator,
        )
        for each in design.controller.filters
    ]
    links = {(actor[i], sensor[j]) for i, j, *_ in entries if actor[i] != sensor[j]}
    variants = []
    if "links" in asked.losses:
        variants += [
            [each for each in entries if (actor[each[0]], sensor[each[1]]) not in cut]
            for cut in [links, *({link} for link in links)]
        ]
    if "sensors" in asked.losses:
        variants += [[each for each in entries if each[1] != lost] for lost in range(len(measurements))]
    if "actuators" in asked.losses:
        variants += [[each for each in entries if each[0] != lost] for lost in range(len(inputs))]
    for steps in range(1, int(asked.max_latency or 0) + 1):
        variants.append(
            [(i, j, max(delay, steps * (actor[i] != sensor[j])), *rest) for i, j, delay, *rest in entries]
        )
    for variant in variants:
        yield FullLoop(judge.open_loop(network), from_entries(variant, (len(inputs), len(measurements))))
