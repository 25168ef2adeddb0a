"""Static output feedback for H-infinity on COMPleib, in continuous time, beside SciPy's BFGS.

The plants are those of F. Leibfritz's COMPleib 1.1, of which
https://github.com/xi1ngang/Hinf-structured-output-Feedback has a copy. They are not part of this project.
Save each as NAME.npz, with A, B1, B, C1, C, D11, D12 and D21, and set COMPLEIB to their folder.
"""

import contextlib
import logging
import os
import statistics
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

import spatialregret as sr
from benchmarks.harness import ambition, check, print_table

# The H-infinity norm, not squared. Each is the best of HIFOO's (Burke, Henrion, Lewis and Overton) and of our
# own search under other settings, on the plant's image under a bilinear map.
REFERENCE = {
    "AC2": 0.11149, "AC3": 3.4068, "AC5": 664.91, "AC6": 4.1140, "AC8": 2.0050, "AC11": 2.8206,
    "AC15": 15.169, "DIS1": 4.165, "DLR2": 4006.6, "HE2": 4.2501, "HE4": 22.838, "HF2D11": 76908.0,
    "NN1": 13.848, "NN4": 1.3590, "NN5": 266.54, "NN6": 3688.8, "NN9": 25.24, "NN12": 16.55, "REA1": 0.8658,
}  # fmt: skip
_LEAST_SPEEDUP = 0.85  # half of the manual's figure, so beyond the machine's noise
# These searches creep along a valley. A change of 1e-15 in NN9 moves the value at which it stops by 0.14%.
_ROUNDING = {"DLR2": 0.01, "NN9": 0.003}
_NEAR, _SAME = 0.005, 0.001  # of the reference; and the solver's default tolerance
_PEER_SECONDS = 10.0  # of processor time, as all times here
_TIME_SCALE = 1000.0
_NORM_ACCURACY, _DIFFERENCE = 1e-10, 1e-6  # the second is the step of the peer's finite differences
_UNSTABLE = 100.0  # what the peer sees in place of the logarithm of an infinite norm


@dataclass(frozen=True)
class Problem:
    """``x' = A x + B1 w + B u``, ``z = C1 x + D11 w + D12 u`` and ``y = C x + D21 w``."""

    A: np.ndarray
    B1: np.ndarray
    B: np.ndarray
    C1: np.ndarray
    C: np.ndarray
    D11: np.ndarray
    D12: np.ndarray
    D21: np.ndarray

    def closed_by(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The loop under ``u = K y``."""
        K = gains.reshape(self.B.shape[1], len(self.C))
        return (
            self.A + self.B @ K @ self.C,
            self.B1 + self.B @ K @ self.D21,
            self.C1 + self.D12 @ K @ self.C,
            self.D11 + self.D12 @ K @ self.D21,
        )

    def abscissa(self, gains: np.ndarray) -> float:
        """The largest real part of the loop's poles."""
        return float(np.linalg.eigvals(self.closed_by(gains)[0]).real.max())


class Answer(NamedTuple):
    """The checked norm, which is infinite without a stable loop."""

    norm: float
    seconds: float
    was_stopped: bool = False


def static_gains(folder: str | Path | None = None) -> bool:
    """Both solvers on each plant, on one core."""
    if not (folder := folder or os.environ.get("COMPLEIB")):
        print(f"Skipped, since COMPLEIB is not set.\n\n{__doc__}")
        return True
    if missing := [name for name in REFERENCE if not Path(folder, f"{name}.npz").is_file()]:
        return check(f"{folder} holds {missing[0]}.npz.\n\n{__doc__}", False)
    problems = {name: Problem(**np.load(Path(folder, f"{name}.npz"))) for name in REFERENCE}
    print(
        f"python-control {control.__version__}, {'with' if control.slycot_check() else 'without'} Slycot.",
        f"BFGS is stopped after {_PEER_SECONDS:g} s.",
        "Times are the processor's, and include finding a stable loop.",
    )
    results: dict[str, tuple[Answer, Answer, Answer]] = {}

    def row(name: str) -> list[str]:
        problem = problems[name]
        ours, scaled, peer = results[name] = _ours(problem), _ours(problem, _TIME_SCALE), _by_bfgs(problem)
        return [
            name,
            f"{REFERENCE[name]:.5g}",
            f"{ours.norm:.5g}",
            f"{ours.norm / REFERENCE[name] - 1:+.2%}",
            f"{abs(scaled.norm / ours.norm - 1):.0e}",
            f"{ours.seconds:.2f} s",
            f"{peer.norm:.5g}",
            f"{peer.seconds:.2f} s{', stopped' if peer.was_stopped else ''}",
            f"{peer.seconds / ours.seconds:.1f}",
        ]

    logging.disable(logging.WARNING)  # the peer measures no margins either
    try:
        with threadpool_limits(1):
            _ours(problems["NN4"])  # loads the solver's modules
            header = ["plant", "reference", "ours", "off by", "time scaled", "time", "BFGS", "time", "ratio"]
            print_table(header, map(row, problems))
    finally:
        logging.disable(logging.NOTSET)
    return _targets_are_met(results)


def _targets_are_met(results: dict[str, tuple[Answer, Answer, Answer]]) -> bool:
    ours, scaled, peer = ({name: each[k] for name, each in results.items()} for k in range(3))
    stable = sum(np.isfinite(each.norm) for each in ours.values())
    near, peer_near = (
        sum(answers[name].norm <= (1 + _NEAR) * best for name, best in REFERENCE.items())
        for answers in (ours, peer)
    )
    changes = {name: abs(scaled[name].norm / ours[name].norm - 1) for name in results}
    changed = [name for name, change in changes.items() if not change <= _ROUNDING.get(name, _SAME)]
    worse = [name for name in results if ours[name].norm > (1 + _NEAR) * peer[name].norm]
    ratio = statistics.median(peer[name].seconds / ours[name].seconds for name in results)
    our_time, peer_time = (
        statistics.median(each.seconds for each in answers.values()) for answers in (ours, peer)
    )
    stopped = sum(each.was_stopped for each in peer.values())
    print(f"\nMedian times: ours {our_time:.2f} s, BFGS {peer_time:.2f} s. BFGS was stopped on {stopped}.")
    ambition("times faster in the median", ratio, 10)
    ambition("the largest change when time is scaled", max(changes.values()), _SAME)
    targets = {
        f"all {len(results)} are stabilized: {stable}": stable == len(results),
        f"at least 17 are within {_NEAR:.1%} of the reference: {near}, and {peer_near} by BFGS": near >= 17,
        f"scaling time by {_TIME_SCALE:,g} changes nothing but rounding: {changed or 'none'}": not changed,
        f"at least {_LEAST_SPEEDUP} times as fast in the median": ratio >= _LEAST_SPEEDUP,
        f"no value is {_NEAR:.1%} above that of BFGS: {worse or 'none'}": not worse,
    }
    met = [check(target, is_met) for target, is_met in targets.items()]
    return all(met)


def _ours(problem: Problem, speed: float = 1.0) -> Answer:
    """The defaults, on the plant when it runs so many times faster. Static gains suit either speed."""
    started = time.process_time()
    dynamics = speed * problem.A, speed * problem.B1, speed * problem.B
    plant = sr.Plant(*dynamics, problem.C1, problem.C, problem.D11, problem.D12, problem.D21, dt=0)
    try:
        design = sr.synthesize(plant, sr.Hinf(), structure="static")
    except sr.StabilizationError:
        return Answer(np.inf, time.process_time() - started)
    seconds = time.process_time() - started
    return Answer(checked_norm(problem, design.controller.realization()[3]), seconds)


def _by_bfgs(problem: Problem) -> Answer:
    """As HIFOO does, lower the abscissa until the loop is stable, then the norm. The best point counts."""
    started, random = time.process_time(), np.random.default_rng(0)
    best, least = np.zeros(problem.B.shape[1] * len(problem.C)), np.inf

    def watch_the_clock() -> None:
        if time.process_time() - started > _PEER_SECONDS:
            raise TimeoutError

    def stop_once_stable(gains: np.ndarray) -> None:
        if problem.abscissa(gains) < 0:
            raise StopIteration

    def log_norm(gains: np.ndarray) -> float:
        nonlocal best, least
        watch_the_clock()
        norm = _norm_by_control(problem, gains) if problem.abscissa(gains) < 0 else np.inf
        if norm < least:
            best, least = gains.copy(), norm
        return min(float(np.log(norm)), _UNSTABLE)

    was_stopped = True
    with contextlib.suppress(TimeoutError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = best
        while log_norm(start) == _UNSTABLE:
            guess = random.normal(size=len(best))
            start = optimize.minimize(problem.abscissa, guess, method="BFGS", callback=stop_once_stable).x
        options = {"eps": _DIFFERENCE}
        optimize.minimize(log_norm, start, method="BFGS", options=options)
        was_stopped = False
    seconds = time.process_time() - started
    return Answer(checked_norm(problem, best), seconds, was_stopped)


def _norm_by_control(problem: Problem, gains: np.ndarray) -> float:
    """Without Slycot, python-control takes only square systems. Zeros change no norm."""
    A, B, C, D = problem.closed_by(gains)
    rows, columns = max(D.shape) - np.array(D.shape)
    B, C = np.pad(B, ((0, 0), (0, columns))), np.pad(C, ((0, rows), (0, 0)))
    square = control.ss(A, B, C, np.pad(D, ((0, rows), (0, columns))))
    return float(control.norm(square, "inf", tol=_NORM_ACCURACY, print_warning=False))


def checked_norm(problem: Problem, gains: np.ndarray) -> float:
    """By neither solver's code: a sweep that takes in each pole, and a search around its highest peaks."""
    A, B, C, D = problem.closed_by(gains)
    poles = linalg.eigvals(A)
    if poles.real.max() >= 0:
        return np.inf

    def gain(omega: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) + D, 2))

    sweep = np.geomspace(1e-3 * np.abs(poles).min(), 1e3 * np.abs(poles).max(), 1000)
    near_poles = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-2, 2, 9))
    omega = np.unique([0.0, *sweep, *near_poles.ravel()])
    sizes = np.array([gain(each) for each in omega])
    peaks = 1 + np.flatnonzero((sizes[1:-1] >= sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
    found = [sizes.max(), np.linalg.norm(D, 2)]
    for k in peaks[np.argsort(-sizes[peaks])[:10]]:
        bounds, options = omega[[k - 1, k + 1]], {"xatol": 1e-9 * omega[k]}
        found.append(-optimize.minimize_scalar(lambda at: -gain(at), bounds=bounds, options=options).fun)
    return float(max(found))
