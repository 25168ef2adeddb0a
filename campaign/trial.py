"""One seed: draw a network and a task, design through the public API, and have the result judged."""

from __future__ import annotations

import logging
import tempfile
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import spatialregret as sr
from campaign import judge
from campaign.networks import Network, draw_network, with_random_delays

FAULTS = (
    "unsafe controller",
    "false figure",
    "depends on units",
    "nodes differ",
    "refused, though a controller exists",
    "traceback",
)

_TASKS = {
    ("h2", "auto"): 20, ("h2", "admm"): 5, ("h2 with caps", "auto"): 3,
    ("hinf", "interior-point"): 15, ("hinf", "matrix-free"): 4,
    ("regret", "interior-point"): 18, ("regret", "matrix-free"): 4, ("regret with caps", "auto"): 4,
    ("l1", "auto"): 5, ("l1", "interior-point"): 7, ("l1", "matrix-free"): 2, ("l1", "admm"): 2,
    ("peak-regret", "auto"): 3, ("peak-regret", "interior-point"): 4, ("peak-regret", "admm"): 1,
    ("exact peak-regret", "auto"): 3,
}  # fmt: skip
_SECONDS = 2.0  # for each design; nearly all take a tenth of that
_ACCURACY, _ROUNDING = 1e-5, 1e-9
_TIMED_SHARE = 0.4  # of the networks get delays of their own
_UNVERIFIED = "No controller passed its check"
_NODE_STEPS = 25
_TWIN_SHARE = 0.4  # of the designs without an oracle are repeated in natural units


@dataclass(frozen=True)
class Outcome:
    """What became of a seed: a status, a kind of refusal, or one of the `FAULTS`."""

    seed: int
    objective: str
    method: str
    verdict: str
    detail: str = ""


class _FaultError(Exception):
    """One of the `FAULTS`, and what shows it."""


def run_trial(seed: int) -> Outcome:
    """Design for this seed, and judge the result."""
    random = np.random.default_rng(seed)
    network, weights = draw_network(random), np.array(list(_TASKS.values()))
    objective, method = list(_TASKS)[random.choice(len(weights), p=weights / weights.sum())]
    if (timing := np.random.default_rng([seed, 1])).random() < _TIMED_SHARE and method != "admm":
        network = with_random_delays(network, timing)
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", category=RuntimeWarning, module="spatialregret")
            verdict, detail = _verdict(network, objective, method, random)
    except _FaultError as fault:
        verdict, detail = fault.args
    except TimeoutError:
        verdict, detail = "too slow to judge", ""
    except sr.SpatialRegretError as error:
        verdict, detail = _refusal(network, error, method), str(error)
    except Exception:
        verdict, detail = "traceback", traceback.format_exc()
    finally:
        logging.disable(logging.NOTSET)
    return Outcome(seed, objective, method, verdict, detail)


def plant_of(network: Network) -> sr.Plant:
    """The plant as its user would enter it."""
    sizes = {f"{signal}_sizes": counts for signal, counts in network.sizes.items()}
    graph = sr.Graph(network.adjacency) if network.delays is None else sr.Graph.from_delays(network.delays)
    return sr.Plant(**network.as_written(), **sizes, graph=graph)


def _verdict(network: Network, objective: str, method: str, random: np.random.Generator) -> tuple[str, str]:
    plant = plant_of(network)
    options: dict[str, Any] = {
        "order": int(random.integers(8, 13) if method == "admm" else random.integers(0, 5)),
        "tol": 0.02 if method in ("matrix-free", "admm") else 1e-3,
        "time_limit": _SECONDS,
    }
    goal, oracle = {"h2": sr.H2(), "hinf": sr.Hinf(), "l1": sr.L1()}.get(objective.split()[0]), None
    if goal is None:
        central = random.random() < 0.4
        graph = plant.graph.centralized() if central else plant.graph.watching(random.choice(plant.nodes))
        graph = sr.quadratic_invariance(plant, graph).closure
        benchmark = sr.synthesize(plant, sr.H2(), graph=graph, **options)
        oracle = _judged_loop(network, benchmark, judge.channel_delays(network, graph.delays))
        peaks = "peak" in objective
        goal = sr.PeakRegret(benchmark, "exact" in objective, 1) if peaks else sr.Regret(benchmark)
    if "caps" in objective:
        free = sr.synthesize(plant, sr.H2(), **options).evaluation.hinf_squared
        options["caps"] = sr.Caps(h2_excess=0.05) if oracle else sr.Caps(hinf_squared=0.97 * free or 1.0)

    design = sr.synthesize(plant, goal, method=method, **options)
    loop = _judged_loop(network, design, judge.channel_delays(network))
    try:
        _check_figures(design, loop, oracle, options["tol"])
    except _FaultError:  # powers of A are only a short cut, and plain simulation has the last word
        for each in filter(None, (loop, oracle)):
            each.patient = True
        _check_figures(design, loop, oracle, options["tol"])
    error = _node_error(design, loop)
    if oracle is None and "caps" not in objective and random.random() < _TWIN_SHARE:
        _check_twin(design, network, method, options)
    if error > _ROUNDING:
        return "nodes agree to 1e-5, but not to 1e-9", f"{error:.1e}"
    caught = design.status == "stalled" and any("check" in warning for warning in design.warnings)
    return "caught by its own check" if caught else design.status, " ".join(design.warnings)


def _judged_loop(network: Network, design: sr.Design, delays: np.ndarray) -> judge.Loop:
    with tempfile.TemporaryDirectory() as folder:
        sr.export(design, path := Path(folder, "controller.npz"))
        with np.load(path) as exported:
            loop = judge.Loop(network, exported)
    if not (radius := np.abs(loop.poles).max()) < 1:
        raise _FaultError("unsafe controller", f"spectral radius {radius}")
    if loop.comes_early(delays):
        raise _FaultError("unsafe controller", "a tap comes early")
    return loop


def _check_figures(design: sr.Design, loop: judge.Loop, oracle: judge.Loop | None, tol: float) -> None:
    shown, (h2, l1), hinf = design.evaluation, loop.sums(), judge.peak(loop)
    # Where the loop cancels its disturbances, a figure is known only to the rounding of its terms.
    first = design.plant.first_energy or (np.abs(loop.C).max() * np.abs(loop.B).max()) ** 2
    terms = max(hinf, _ROUNDING * first, judge.peak(oracle) if oracle else 0.0)
    figures = {"h2_squared": (h2, terms), "hinf_squared": (hinf, terms), "l1": (l1, 100 * terms**0.5)}
    if oracle:
        figures["regret"] = judge.peak(loop, oracle), terms
        figures["peak_regret_bound"] = judge.l1_of_difference(loop, oracle), 100 * terms**0.5
    rounding = min(max(_ROUNDING, 1e-13 * loop.largest), _ACCURACY)  # the judge's own grows with the entries
    for name, (right, size) in figures.items():
        value = getattr(shown, name)
        if value is not None and not abs(value - right) <= _ACCURACY * abs(right) + rounding * size:
            raise _FaultError("false figure", f"{name} is {value}, and should be {right}")
    if design.lower_bound is not None and design.lower_bound > design.value:
        raise _FaultError("false figure", f"the bound {design.lower_bound} is above {design.value}")
    bound = design.proof() if isinstance(design.objective, sr.H2) else None
    if bound is not None and bound > h2 * (1 + _ACCURACY) + _ROUNDING * terms:
        raise _FaultError("false figure", f"the global bound {bound} is above {h2}")
    if design.status == "optimal" and not design.gap <= tol:
        raise _FaultError("false figure", f"optimal with a gap of {design.gap}")
    if design.caps and hinf > (design.caps.hinf_squared or np.inf) * (1 + _ROUNDING):
        raise _FaultError("false figure", f"{hinf} is above the cap")


def _node_error(design: sr.Design, loop: judge.Loop) -> float:
    """The node controllers, with their messages, must make the same loop as the controller in one piece."""
    w = np.random.default_rng(0).normal(size=(_NODE_STEPS, loop.B.shape[1]))
    run, (z, terms) = sr.simulate(design, w), loop.response(w)
    if run.diverged:
        raise _FaultError("nodes differ", "they diverge")
    terms = max(terms, np.max(np.abs(run.x) @ np.abs(design.plant.C1.T)))
    if not (error := np.abs(run.z - z).max()) <= _ACCURACY * terms:
        raise _FaultError("nodes differ", f"by {error / terms:.1e}")
    return float(error / terms) if error else 0.0


def _check_twin(design: sr.Design, network: Network, method: str, options: dict[str, Any]) -> None:
    """In other units, the same request must give the same value to within the gaps."""
    try:
        twin = sr.synthesize(plant_of(network.in_natural_units()), design.objective, method=method, **options)
    except sr.SpatialRegretError as error:
        if _UNVERIFIED in str(error):
            raise
        raise _FaultError("depends on units", f"refused in natural units: {error}") from None
    for first, second in ((design, twin), (twin, design)):
        least = first.value * (1 - 4 * options["tol"]) if first.status == "converged" else first.lower_bound
        if least is not None and second.value < least - options["tol"] * max(least, first.floor):
            raise _FaultError("depends on units", f"{design!r}, but {twin!r} in natural units")


def _refusal(network: Network, error: sr.SpatialRegretError, method: str) -> str:
    if _UNVERIFIED in str(error):
        return "refused, since no controller passed its check"
    if isinstance(error, sr.StabilizationError):
        if not judge.can_be_stabilized(network):
            return "refused, and no controller exists"
        if method == "admm":
            return "refused by the ADMM alone"
    kinds = {sr.InfeasibleError: "refused as infeasible", sr.TooLargeError: "refused as too large"}
    return kinds.get(type(error), "refused, though a controller exists")
