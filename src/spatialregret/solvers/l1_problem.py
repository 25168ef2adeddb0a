"""L1 and regret with q = infinity as linear programs in a binned impulse response, and their costs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from spatialregret._arrays import FloatArray
from spatialregret._memory import fits, require_memory
from spatialregret.analysis.peak_regret import shifted_rows
from spatialregret.numerics.l1.binned_loop import BinnedLoop
from spatialregret.numerics.l1.binned_normal import assembly_cost
from spatialregret.numerics.l1.search import Schedule, minimize_l1
from spatialregret.numerics.l1.time_basis import TimeBasis, first_bins
from spatialregret.numerics.monitor import TapSolution
from spatialregret.solvers.costs import Sizes
from spatialregret.solvers.youla import Task
from spatialregret.solvers.youla_problem import ModelMatching

SPLITTING_ITERATIONS = 200_000
TYPICAL_ITERATIONS = 45  # of the interior point, on the paper's plants and case14
_LOOP_COPIES, _LATE_BINS = 24, 50  # the iterates held, and the bins after the last tap; fitted to case118
_TAIL = 1e-9  # the share of a response that the time axis may leave out
_SPARE_SEQUENCES = 100  # beyond one for each tap; the decaying modes span about 20 to 60 dimensions
_CANDIDATE_STEP = 0.8  # of the frequencies to choose from, in units of 1 / GridDensity.rate
_SINGLE_BINS = 8  # steps after the last tap that keep a bin each
_INTERIOR_OPERATIONS = 5e11  # an iteration, about 5 s; beyond this, splitting goes on alone


def solve_l1(task: Task, schedule_for: Callable[[BinnedLoop], Schedule]) -> TapSolution:
    """Minimize the L1 norm of the loop less the oracle's, if the problem has one."""
    problem = task.problem
    loop, plain = _binned_loop(problem), replace(problem, oracle=None) if problem.oracle else problem
    ties = task.focused() or plain
    h2 = ties.least_h2(task.unreported).q
    starts = [h2] if problem.oracle_taps is None else [h2, problem.oracle_taps]
    start = min(starts, key=lambda q: loop.binning_losses(q)[0])
    solution, by_interior_point = minimize_l1(
        loop, start, plain.h2_cost, (ties.h2_cost, h2), schedule_for(loop), task.tolerance, task.monitor
    )
    return replace(solution, handed_over_to="interior-point") if by_interior_point else solution


def solve_exact(task: Task, start: FloatArray, window: int, schedule: Schedule) -> TapSolution:
    """Minimize ``|F - M Fo|`` jointly over the taps and a filter M with lags ``-window..window``."""
    problem = task.problem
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
    ties, start = task.focused() or plain, np.append(start, identity)
    cost = ties.h2_cost, ties.least_h2(task.unreported).q
    return minimize_l1(loop, start, plain.h2_cost, cost, schedule, task.tolerance, task.monitor)[0]


def _binned_loop(problem: ModelMatching) -> BinnedLoop:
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
        f"An L1 design over the {steps:,} steps that this loop takes to settle",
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


def splitting_schedule(
    loop: BinnedLoop, iterations: int = SPLITTING_ITERATIONS, interior_iterations: int = 0
) -> Schedule:
    """Splitting first, and then the interior point if it is allowed and affordable."""
    bins, outputs, disturbances = loop.shape
    lags, inputs, measurements = loop.layout.shape
    sizes = Sizes(inputs, measurements, disturbances, outputs, lags - 1, loop.layout.size, 0, 0.0)
    operations, memory = factor_cost(sizes)
    if not interior_iterations or operations > _INTERIOR_OPERATIONS or not fits(memory):
        return Schedule(iterations, 0)
    iteration = splitting_cost(inputs, bins * outputs * disturbances)
    return Schedule(
        iterations, interior_iterations, TYPICAL_ITERATIONS * (operations + 40 * iteration) / iteration
    )


def splitting_cost(inputs: float, entries: float) -> float:
    """One iteration of splitting on a loop of so many entries, in a factor's operations. Fitted to chains."""
    return 8e6 + (250 + 4 * inputs) * entries


def factor_cost(sizes: Sizes) -> tuple[float, float]:
    """The operations in one iteration of the interior point, and the memory that it adds."""
    operations, memory = assembly_cost(int(sizes.m), int(sizes.p), int(sizes.w), sizes.order)
    return operations + float(sizes.unknowns) ** 3 / 3, memory + 8.0 * float(sizes.unknowns) ** 2


def loop_entries(sizes: Sizes) -> float:
    """About how many numbers the binned loop holds."""
    return (sizes.order + _LATE_BINS) * sizes.z * sizes.w


def iterate_bytes(sizes: Sizes) -> float:
    """The memory of either method without that."""
    return sizes.h2_bytes + _LOOP_COPIES * 8.0 * loop_entries(sizes)
