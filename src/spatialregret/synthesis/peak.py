"""Choose and run the solvers for L1 and for regret with q = infinity."""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft

from spatialregret._arrays import FloatArray
from spatialregret._memory import fits, require_memory
from spatialregret.analysis.peak_regret import shifted_rows
from spatialregret.numerics.l1.binned_loop import BinnedLoop
from spatialregret.numerics.l1.search import Schedule, minimize_l1
from spatialregret.numerics.l1.time_basis import TimeBasis, first_bins
from spatialregret.numerics.monitor import Monitor, TapSolution, Tolerance
from spatialregret.synthesis.energy import solve_h2
from spatialregret.synthesis.problem import Problem
from spatialregret.synthesis.sizing import peak_interior_cost

_log = logging.getLogger(__name__)

_TAIL = 1e-9  # the share of a response that the time axis may leave out
_SPARE_SEQUENCES = 100  # beyond one for each tap; the decaying modes span about 20 to 60 dimensions
_CANDIDATE_STEP = 0.8  # of the frequencies to choose from, in units of 1 / GridDensity.rate
_SINGLE_BINS = 8  # steps after the last tap that keep a bin each
_INTERIOR_ITERATIONS = 45  # typical
_INTERIOR_OPERATIONS = 5e11  # an iteration; beyond this, splitting goes on alone


def solve_l1(problem: Problem, method: str, tolerance: Tolerance, monitor: Monitor) -> TapSolution:
    """Minimize the L1 norm of the loop less the oracle's, if the problem has one."""
    loop, plain = _binned_loop(problem), replace(problem, oracle=None) if problem.oracle else problem
    h2 = solve_h2(plain, replace(monitor, report=None)).q
    starts = [h2] if problem.oracle_taps is None else [h2, problem.oracle_taps]
    start = min(starts, key=lambda q: loop.binning_losses(q)[0])
    plan = _plan(loop, method)
    if method == "auto":
        later = ", then the interior point if needed" if plan.interior_point else ""
        _log.info(
            "The %s design has %s unknowns, and takes the matrix-free method%s.",
            "peak-regret" if problem.oracle else "l1",
            f"{loop.layout.size:,}",
            later,
        )
    return minimize_l1(loop, start, plain.h2_cost, plain.h2_cost.value(h2), plan, tolerance, monitor)


def solve_exact(
    problem: Problem, start: FloatArray, window: int, tolerance: Tolerance, monitor: Monitor
) -> TapSolution:
    """Minimize ``|F - M Fo|`` jointly over the taps and a filter M with lags ``-window..window``."""
    assert problem.oracle is not None
    plain, loop = replace(problem, oracle=None), _binned_loop(problem)
    # The filter looks ahead, so the time axis begins `window` steps early and ends as much later.
    basis = replace(loop.basis, synthesis=np.pad(loop.basis.synthesis, ((window, window), (0, 0))))
    steps = len(basis.synthesis)
    loop = replace(
        loop,
        basis=basis,
        offset=problem.blocks.T11.frequency_response(basis.omega),
        starts=first_bins(steps, problem.density.lags + _SINGLE_BINS + 2 * window),
        shifts=shifted_rows(problem.oracle.impulse_response(steps), window),
    )
    outputs = loop.shape[1]
    identity = np.eye(outputs, (2 * window + 1) * outputs, k=window * outputs)
    least = plain.h2_cost.value(solve_h2(plain, replace(monitor, report=None)).q)
    return minimize_l1(
        loop,
        np.append(start, identity),
        plain.h2_cost,
        least,
        Schedule(splitting=False, interior_point=True),
        tolerance,
        monitor,
    )


def _binned_loop(problem: Problem) -> BinnedLoop:
    blocks, lags = problem.blocks, problem.density.lags
    offset = blocks.T11 - problem.oracle if problem.oracle else blocks.T11
    wholes = [blocks.T11, *([problem.oracle] if problem.oracle else [])]
    steps = lags + max(
        blocks.T12.settling_steps(_TAIL) + blocks.T21.settling_steps(_TAIL),
        *(s.settling_steps(_TAIL) for s in wholes),
    )
    count, candidates = lags + _SPARE_SEQUENCES, problem.density.grid(_CANDIDATE_STEP)
    require_memory(
        8.0 * steps * (16 * count + 3 * len(candidates)),
        f"A peak-to-peak design over the {steps:,} steps that this loop takes to settle",
        "Use a longer sampling time, or weight the slow states in z so that the gains speed them up.",
    )
    random = np.random.default_rng(0)
    factors = [block.random_entries(count, steps, random) for block in (blocks.T12, blocks.T21)]
    factors.append(random.normal(size=(problem.layout.order + 1, count)))
    size = fft.next_fast_len(2 * steps + lags, real=True)
    products = fft.irfft(
        np.prod([fft.rfft(factor, size, axis=0) for factor in factors], axis=0), size, axis=0
    )
    sequences = [products[:steps], *(system.random_entries(count, steps, random) for system in wholes)]
    basis = TimeBasis.spanning(np.hstack(sequences), candidates)
    shifted, T12, T21 = (
        system.frequency_response(basis.omega) for system in (offset, blocks.T12, blocks.T21)
    )
    return BinnedLoop(problem.layout, basis, shifted, T12, T21, first_bins(steps, lags + _SINGLE_BINS))


def _plan(loop: BinnedLoop, method: str) -> Schedule:
    bins, outputs, disturbances = loop.shape
    lags, inputs, measurements = loop.layout.shape
    operations, memory = peak_interior_cost(inputs, measurements, disturbances, lags - 1, loop.layout.size)
    if method == "interior-point":
        return Schedule(splitting=False, interior_point=True)
    if method == "matrix-free" or operations > _INTERIOR_OPERATIONS or not fits(memory):
        return Schedule(splitting=True, interior_point=False)
    # One iteration of splitting, in a factor's operations: a fixed cost, and one for each entry of the loop.
    iteration = 8e6 + (250 + 4 * inputs) * bins * outputs * disturbances
    return Schedule(True, True, rival=_INTERIOR_ITERATIONS * (operations + 40 * iteration) / iteration)
