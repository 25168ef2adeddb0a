"""Hold a design and its figures against the judge."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

import spatialregret as sr
from campaign import judge
from campaign.networks import Network

SECONDS = 2.0  # for each design; nearly all take a tenth of that
_ACCURACY, ROUNDING = 1e-5, 1e-9
_NODE_STEPS = 25


class FaultError(Exception):
    """One of the campaign's faults, and what shows it."""


def plant_of(network: Network) -> sr.Plant:
    """The plant as its user would enter it."""
    sizes = {f"{signal}_sizes": counts for signal, counts in network.sizes.items()}
    graph = sr.Graph(network.adjacency) if network.delays is None else sr.Graph.from_delays(network.delays)
    return sr.Plant(**network.as_written(), **sizes, graph=graph)


def judged_loop(network: Network, design: sr.Design, delays: np.ndarray) -> judge.Loop:
    """The loop of the exported controller, which must be stable and obey these delays."""
    with tempfile.TemporaryDirectory() as folder:
        sr.export(design, path := Path(folder, "controller.npz"))
        with np.load(path) as exported:
            loop = judge.Loop(network, exported, observer=isinstance(design.controller, sr.Controller))
    if not (radius := np.abs(loop.poles).max()) < 1:
        raise FaultError("unsafe controller", f"spectral radius {radius}")
    if loop.comes_early(delays):
        raise FaultError("unsafe controller", "a tap comes early")
    return loop


def check_figures(
    design: sr.Design, shown: sr.Evaluation, loop: judge.Loop, oracle: judge.Loop | None
) -> None:
    """Every figure of one of a design's loops, its bounds and its caps."""
    try:
        _check_figures(design, shown, loop, oracle)
    except FaultError:  # powers of A are only a short cut, and plain simulation has the last word
        for each in filter(None, (loop, oracle)):
            each.patient = True
        _check_figures(design, shown, loop, oracle)


def _check_figures(
    design: sr.Design, shown: sr.Evaluation, loop: judge.Loop, oracle: judge.Loop | None
) -> None:
    (h2, l1), hinf, tol = loop.sums(), judge.peak(loop), design.specification.tol
    # Where the loop cancels its disturbances, a figure is known only to the rounding of its terms.
    first = design.plant.first_energy or (np.abs(loop.C).max() * np.abs(loop.B).max()) ** 2
    terms = max(hinf, ROUNDING * first, judge.peak(oracle) if oracle else 0.0)
    figures = {"h2_squared": (h2, terms), "hinf_squared": (hinf, terms), "l1": (l1, 100 * terms**0.5)}
    if oracle:
        figures["regret"] = judge.peak(loop, oracle), terms
        figures["peak_regret_bound"] = judge.l1_of_difference(loop, oracle), 100 * terms**0.5
    rounding = min(
        max(ROUNDING, 1e-13 * max(loop.largest, (oracle or loop).largest)), _ACCURACY
    )  # the judge's own grows with the entries
    for name, (right, size) in figures.items():
        value = getattr(shown, name)
        if value is not None and not abs(value - right) <= _ACCURACY * abs(right) + rounding * size:
            raise FaultError("false figure", f"{name} is {value}, and should be {right}")
    if design.lower_bound is not None and design.lower_bound > design.value:
        raise FaultError("false figure", f"the bound {design.lower_bound} is above {design.value}")
    bound = design.proof() if isinstance(design.objective, sr.H2) else None
    if (
        bound is not None
        and bound > max(h2, design.value) * (1 + _ACCURACY) + ROUNDING * terms + tol * design.floor
    ):
        raise FaultError("false figure", f"the global bound {bound} is above {h2}")
    if design.caps and (damping := loop.least_damping()) < (design.caps.min_damping or 0.0) * (1 - 1e-3):
        raise FaultError("false figure", f"a damping of {damping} is under the floor")
    if design.status == "optimal" and not design.gap <= tol:
        raise FaultError("false figure", f"optimal with a gap of {design.gap}")
    if design.caps and hinf > (design.caps.hinf_squared or np.inf) * (1 + ROUNDING):
        raise FaultError("false figure", f"{hinf} is above the cap")


def node_error(design: sr.Design, loop: judge.Loop) -> float:
    """The node controllers, with their messages, must make the same loop as the controller in one piece."""
    w = np.random.default_rng(0).normal(size=(_NODE_STEPS, loop.B.shape[1]))
    run, (z, terms) = sr.simulate(design, w), loop.response(w)
    if run.diverged:
        raise FaultError("nodes differ", "they diverge")
    terms = max(terms, np.max(np.abs(run.x) @ np.abs(design.plant.C1.T)))
    if not (error := np.abs(run.z - z).max()) <= _ACCURACY * terms:
        raise FaultError("nodes differ", f"by {error / terms:.1e}")
    return float(error / terms) if error else 0.0
