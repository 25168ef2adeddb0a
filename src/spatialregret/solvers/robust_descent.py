"""The solver for robust objectives in the Youla parameter.

It moves Q and the scales of the bound together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.model.checks import whole_number
from spatialregret.model.uncertainty import UncertainPlant
from spatialregret.numerics.fixed_structure.box import Box
from spatialregret.numerics.fixed_structure.directions import TapDirections
from spatialregret.numerics.fixed_structure.newton import DescentIterate, Limit, Piece
from spatialregret.numerics.fixed_structure.restraint import Restraint
from spatialregret.numerics.fixed_structure.sampled_loop import LoopSamples, MeanEnergy, SampledLoop
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.numerics.frequency.peaks import SCAN_STEP
from spatialregret.numerics.monitor import TapSolution, Tolerance
from spatialregret.solvers.costs import FACTOR_RATE, Sizes
from spatialregret.solvers.declarations import Support
from spatialregret.solvers.protocol import Estimate
from spatialregret.solvers.robust_stages import RobustStage, descend_robustly, reporting
from spatialregret.solvers.youla import Task, YoulaSolver
from spatialregret.solvers.youla_problem import ModelMatching
from spatialregret.specification.robust_objectives import Mu, RobustHinf, RobustObjective, RobustRegret
from spatialregret.specification.specification import Specification

_GRID_STEP = 3 * SCAN_STEP
_TIKHONOV, _TINY = 1e-10, 1e-300
_TYPICAL_ITERATIONS = 60


@dataclass(frozen=True)
class RobustDescent(YoulaSolver):
    """Newton's method on the Youla parameter for `RobustHinf`, `RobustRegret` and `Mu`.

    At each frequency the scales of the bound are at their optimum. The two together are not convex, so the
    status is ``"converged"``.

    Parameters
    ----------
    max_iterations : int
        Of each descent. A design that uses them up has the status ``"iteration_limit"``.

    Raises
    ------
    InputError
        If the limit is not a positive whole number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> rooms = sr.thermal(sr.Graph.chain(2))
    >>> sr.synthesize(rooms, sr.RobustHinf("inputs=0.2"), order=2, solver=sr.RobustDescent()).status
    'converged'
    """

    name: ClassVar[str] = "robust-descent"
    support: ClassVar[Support] = Support(
        (RobustHinf, RobustRegret, Mu), frozenset({"radius", "gains", "integral", "continuous"})
    )

    max_iterations: int = 500

    def __post_init__(self) -> None:
        whole_number(self.max_iterations, "max_iterations", 1)

    def cost(self, specification: Specification) -> Estimate:
        sizes = Sizes.of(specification)
        entries, grid = (float(sizes.pairs) * (sizes.order + 1)) ** 2, sizes.scan * SCAN_STEP / _GRID_STEP
        step = (float(sizes.unknowns) ** 3 + 8 * grid * entries) / FACTOR_RATE
        memory = sizes.h2_bytes + 4 * sizes.sample_bytes + 24 * entries + 130 * grid * float(sizes.pairs) ** 2
        return Estimate(_TYPICAL_ITERATIONS * step, memory + 64 * float(sizes.unknowns) ** 2)

    def minimize(self, task: Task) -> TapSolution:
        objective = task.specification.objective
        assert isinstance(objective, RobustObjective)
        uncertain = UncertainPlant.of(task.problem.plant, objective.errors)
        samples = _Samples(task.problem.on_plant(uncertain.whole), uncertain, task.problem)

        def stage(is_for_stability: bool) -> _TapProblem:
            return _TapProblem(samples, RobustStage.of(uncertain, objective, is_for_stability))

        monitor = reporting(objective, task.monitor)
        outcome = descend_robustly(
            stage, samples.least_energy(), task.tolerance, monitor, self.max_iterations
        )
        return TapSolution(outcome.x, None, task.monitor.budget.spent() or outcome.status)


class _Samples:
    """The loop with the errors' channels on a grid that gains each peak which it misses."""

    def __init__(self, whole: ModelMatching, uncertain: UncertainPlant, nominal: ModelMatching) -> None:
        self._whole, self._uncertain, self._oracle = whole, uncertain, nominal.oracle
        self.scan = np.union1d(nominal.density.grid(SCAN_STEP), uncertain.breaks)
        self.omega = np.union1d(nominal.density.grid(_GRID_STEP), uncertain.breaks)
        self._on_grid = self._sampled(self.omega)

    def add(self, omega: FloatArray) -> bool:
        """Put these frequencies on the grid, and say whether any was new."""
        if is_new := bool(len(np.setdiff1d(omega, self.omega))):
            self.omega = np.union1d(self.omega, omega)
            self._on_grid = self._sampled(self.omega)
        return is_new

    def loop(self, q: FloatArray, omega: FloatArray | None = None) -> SampledLoop:
        """At the taps q, on the grid or at other frequencies."""
        layout, samples = self._whole.layout, self._on_grid if omega is None else self._sampled(omega)
        phases = layout.phases(self.omega if omega is None else omega)
        return SampledLoop(samples, layout.response(q, phases), TapDirections(layout, phases))

    @cached_property
    def energy(self) -> tuple[float, FloatArray, FloatArray]:
        """The mean energy of the whole loop as a quadratic in q: its value at zero, gradient and Hessian."""
        mean = MeanEnergy(self.loop(np.zeros(self._whole.layout.size)), cell_shares(self.omega))
        return float(mean.values[0]), *mean.gauss_newton[:2]

    def least_energy(self) -> FloatArray:
        """The taps that minimize that. They already guard against the errors a little."""
        _, gradient, hessian = self.energy
        factor = linalg.cho_factor(hessian + np.diag(_TIKHONOV * hessian.diagonal() + _TINY))
        return -linalg.cho_solve(factor, gradient)

    def _sampled(self, omega: FloatArray) -> LoopSamples:
        T11, T12, T21 = self._whole.responses(omega)
        weights, m, p = self._uncertain.row_weights(omega)[:, :, None], T12.shape[2], T21.shape[1]
        T = np.block([[weights * T11, weights * T12], [T21, np.zeros((len(omega), p, m))]])
        return LoopSamples.whole(
            T, m, p, None if self._oracle is None else self._oracle.frequency_response(omega)
        )


@dataclass(eq=False)
class _TapIterate:
    """See `DescentIterate`."""

    x: FloatArray
    objective: Sequence[Piece]
    limits: Sequence[Limit]
    h2_squared: float
    restraint: Restraint
    slope: FloatArray
    curvature: FloatArray

    def gauss_newton(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        return self.slope, self.curvature, self.curvature / (2 * self.h2_squared or 1.0)


class _TapProblem:
    """See `DescentProblem`. Every Q is stabilizing, and no pole moves."""

    has_margins = is_large = False

    def __init__(self, samples: _Samples, stage: RobustStage) -> None:
        self._samples, self._stage, size = samples, stage, len(samples.energy[1])
        self.box, self._restraint = (
            Box.unbounded(size),
            Restraint(np.full(size, np.inf), np.zeros(size, bool)),
        )

    def at(self, x: FloatArray) -> _TapIterate | None:
        loop, omega = self._samples.loop(x), self._samples.omega
        if (pieces := self._stage.pieces(loop, omega, MeanEnergy(loop, cell_shares(omega)))) is None:
            return None
        constant, gradient, hessian = self._samples.energy
        slope = gradient + hessian @ x
        energy = max(constant + (gradient + slope) @ x / 2, _TIKHONOV * constant)
        return _TapIterate(x, *pieces, energy, self._restraint, slope, hessian)

    def follow_poles(self, point: DescentIterate) -> bool:
        return False

    def confirm(self, x: FloatArray) -> bool:
        return True

    def cool(self, temperature: float) -> bool:
        return self._stage.cool(temperature)

    def add_peaks(self, point: DescentIterate, tolerance: Tolerance, margin: float) -> bool:
        samples = self._samples
        found = self._stage.missed_peaks(
            point, tolerance, lambda omega: samples.loop(point.x, omega), samples.scan
        )
        return samples.add(found)
