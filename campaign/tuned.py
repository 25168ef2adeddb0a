"""A fixed-structure design on any delays: with scenarios, limits, or from sampled responses."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import spatialregret as sr
from campaign import judge
from campaign.networks import Network, with_any_delays
from campaign.verdicts import ROUNDING, SECONDS, FaultError, check_figures, judged_loop, node_error, plant_of

_FORMS = (
    "static",
    "static",
    "pi",
    "filters:1",
    "filters:2",
    "filters",
    sr.Structure("filters", 1, washout=20.0),
)
_VARIANTS = {"": 6, " with scenarios": 2, " with caps": 2, " from samples": 2}
_SAMPLES = np.union1d(np.geomspace(1e-4, 0.3, 200), np.linspace(0.3, np.pi, 200))
_ON_SAMPLES, _MEAN, _BETWEEN = 1e-5, 0.02, 0.1  # how far off the peak on them, H2, and the true peak may be


def draw_task(random: np.random.Generator) -> str:
    """An objective, and what comes with it."""
    weights = np.array(list(_VARIANTS.values()))
    return str(
        random.choice(["h2", "hinf", "regret"]) + random.choice(list(_VARIANTS), p=weights / weights.sum())
    )


def verdict(network: Network, task: str, random: np.random.Generator) -> tuple[str, str]:
    """Design, and have every plant's loop judged."""
    networks = [network, *[_perturbed(network, random) for _ in range(2 * ("scenarios" in task))]]
    plant, *others = map(plant_of, networks)
    options: dict[str, Any] = {"structure": _FORMS[random.integers(len(_FORMS))], "time_limit": SECONDS}
    goal: sr.Objective = sr.H2() if task.startswith("h2") else sr.Hinf()
    if task.startswith("regret"):
        goal = sr.Regret(sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0))
    if "caps" in task:
        options["caps"] = _caps(sr.synthesize(plant, sr.H2(), **options), random)
    if "samples" in task:
        return _from_samples(network, plant, goal, options)

    design = sr.synthesize(plant, goal, scenarios=others, **options)
    oracles = [design.oracle, *(each.oracle for each in design.specification.scenarios)]
    loops = [judged_loop(each, design, judge.channel_delays(network)) for each in networks]
    for each, loop, result, oracle in zip(networks, loops, design.scenarios, oracles, strict=True):
        theirs = oracle and judged_loop(each, oracle, judge.channel_delays(each, oracle.graph.delays))
        check_figures(design, result.evaluation, loop, theirs)
    if design.value != max(result.value for result in design.scenarios) or design.status == "optimal":
        raise FaultError("false figure", f"{design!r} is not the worst of its scenarios, or claims too much")
    if node_error(design, loops[0]) > ROUNDING:
        return "nodes agree to 1e-5, but not to 1e-9", ""
    return design.status, " ".join(design.warnings)


def draw(network: Network, random: np.random.Generator, task: str) -> Network:
    """Any delays; and for samples, which cannot show an unstable plant, a stable one."""
    network = with_any_delays(network, random)
    if random.random() < 0.7:  # mostly, a node has its own news at once
        np.fill_diagonal(network.delays, 0.0)
    radius = np.abs(np.linalg.eigvals(A := network.matrices["A"])).max()
    if radius > 0.95 and ("samples" in task or random.random() < 0.3):
        return replace(network, matrices=network.matrices | {"A": 0.95 / radius * A})
    return network


def _perturbed(network: Network, random: np.random.Generator) -> Network:
    changed = {
        name: network.matrices[name] * (1 + 0.05 * random.normal(size=network.matrices[name].shape))
        for name in ("A", "B2")
    }
    return replace(network, matrices=network.matrices | changed)


def _caps(free: sr.Design, random: np.random.Generator) -> sr.Caps:
    loop = free.evaluation
    choices = {
        "h2_excess": 0.05,
        "hinf_squared": 0.97 * loop.hinf_squared or 1.0,
        "actuator_gain": 0.9 * loop.actuator_gain or 1.0,
        "min_damping": min(1.2 * loop.min_damping, 0.7),
    }
    return sr.Caps(**dict([list(choices.items())[random.integers(len(choices))]]))


def _from_samples(
    network: Network, plant: sr.Plant, goal: sr.Objective, options: dict[str, Any]
) -> tuple[str, str]:
    """The design sees only samples, and is judged on the model."""
    (A, B, C, D), layout = (
        judge.open_loop(network),
        {name: getattr(plant, name) for name in ("graph", "u_sizes", "y_sizes")},
    )
    response = (
        C @ np.linalg.solve(np.exp(1j * _SAMPLES)[:, None, None] * np.eye(len(A)) - A, B[None] + 0j) + D
    )
    try:
        data = sr.MeasuredPlant(
            response, _SAMPLES, dt=1.0, inputs=plant.B2.shape[1], measurements=len(plant.C2), **layout
        )
        design = sr.synthesize(data, goal, **options)
    except sr.InputError as error:
        return "refused, since the samples are too few", str(error)
    loop = judged_loop(network, design, judge.channel_delays(network))
    checks = (
        ("hinf_squared", np.linalg.eigvalsh(loop.energy(_SAMPLES)).max(), _ON_SAMPLES),
        ("h2_squared", loop.sums()[0], _MEAN),
        ("hinf_squared", judge.peak(loop), _BETWEEN),
    )
    for name, right, accuracy in checks:
        if (
            not abs((value := getattr(design.evaluation, name)) - right)
            <= accuracy * right + ROUNDING * plant.first_energy
        ):
            raise FaultError("false figure", f"{name} is {value} on the samples, and {right} on the model")
    return design.status, ""
