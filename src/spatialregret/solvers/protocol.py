"""What a solver is, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.numerics.monitor import Monitor, Status
from spatialregret.specification.specification import Specification

if TYPE_CHECKING:
    from spatialregret.analysis.subjects import ControllerLike


def _as_given(specification: Specification) -> Specification:
    return specification


@dataclass(frozen=True)
class Approach:
    """How a solver goes about its work, as far as those who choose it and run it must know.

    A local search tunes a structure, so it has no order and no gains, and is chosen only where nothing else
    applies. A solver for scale proves nothing, and is chosen only for plants beyond the others. One with a
    ``usual_tol`` seldom proves less, so ``auto`` asks no more of it by default.
    """

    is_local_search: bool = False
    is_for_scale: bool = False
    usual_tol: float | None = None
    # The specification with the solver's own defaults filled in.
    completed: Callable[[Specification], Specification] = _as_given
    # The number of unknowns, where that is what the work depends on.
    unknowns: Callable[[Specification], int] | None = None
    # What would make a design fit in memory. Without this, lower orders and radii are tried.
    how_to_fit: Callable[[Specification], str] | None = None


@dataclass(frozen=True)
class Estimate:
    """What a solve will roughly cost.

    Parameters
    ----------
    seconds : float
        Only its ratio to another solver's matters.
    memory : float
        In bytes. A design that would not fit is refused.
    reaches_tolerance : bool
        False if the solver is likely to stall before that. A slower one is then given more time.
    approach : optional
        The package's own solvers say here how they work, so that a wrapper which returns their estimate is
        treated as they are.

    Examples
    --------
    >>> str(Estimate(seconds=300, memory=2e9))
    '5 min and 2.0 GB'
    """

    seconds: float
    memory: float
    reaches_tolerance: bool = True
    approach: Approach = field(default=Approach(), kw_only=True, repr=False, compare=False)

    def __str__(self) -> str:
        units = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
        name, unit = next((each for each in units if self.seconds >= 2 * each[1]), units[-1])
        return f"{math.ceil(self.seconds / unit):,} {name} and {math.ceil(self.memory / 1e8) / 10:,.1f} GB"


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver found. `synthesize` measures and checks it, and believes nothing that it can test.

    Parameters
    ----------
    controller : LinearController, python-control system or gain matrix
        For ``u = K y``.
    lower_bound : float, optional
        No controller of the solver's class is below it.
    status : str
        Why it stopped: ``"converged"``, ``"stalled"``, ``"iteration_limit"``, or what the monitor said.
        The design is ``"optimal"`` exactly when its measured value is within the tolerance of the bound.
    floor : float
        A gap is relative to at least this, since a value can be zero.
    warnings : tuple of str
    fallbacks : callable, optional
        Gives ``(description, controller)`` pairs to try, should the controller fail its check.
    solver : str, optional
        The name to record, if the solver handed over to another.
    moments : array, optional
        The autocovariances (lags, w, w) of disturbances that prove the bound. They tighten ``global_bound``.
    evaluation : Evaluation, optional
        ``specification.evaluate(controller)``, if the solver has measured it already.

    Examples
    --------
    >>> Solution([[-0.25]], lower_bound=1.0).status
    'converged'
    """

    controller: ControllerLike
    lower_bound: float | None = None
    status: Status = "converged"
    floor: float = 0.0
    warnings: tuple[str, ...] = ()
    fallbacks: Callable[[], Iterable[tuple[str, ControllerLike]]] = tuple
    solver: str | None = None
    evaluation: Evaluation | None = None
    moments: FloatArray | None = None


@runtime_checkable
class Solver(Protocol):
    """Anything with a ``name`` and these three methods can be given to `synthesize` as ``solver=``.

    Examples
    --------
    >>> import spatialregret as sr
    >>> class OpenLoop:
    ...     name = "open-loop"
    ...
    ...     def why_unsupported(self, specification):
    ...         return None
    ...
    ...     def estimate(self, specification):
    ...         return sr.Estimate(seconds=0, memory=0)
    ...
    ...     def solve(self, specification, monitor):
    ...         return sr.Solution(0 * specification.plant.D22.T)
    >>> sr.synthesize(sr.Plant(0.5, 1, 1, 1), sr.H2(), solver=OpenLoop())
    <Design: h2 1.33333, converged, no bound>
    """

    @property
    def name(self) -> str:
        """What a `Design` records."""

    def why_unsupported(self, specification: Specification) -> str | None:
        """Say whether it supports a specification, without any costly work.

        Parameters
        ----------
        specification : Specification

        Returns
        -------
        str or None
            ``None`` if it does. Otherwise the reason, as a clause such as ``"it keeps no caps"``.
        """

    def estimate(self, specification: Specification) -> Estimate:
        """Estimate the time and memory for a specification that it supports.

        Parameters
        ----------
        specification : Specification

        Returns
        -------
        Estimate
        """

    def solve(self, specification: Specification, monitor: Monitor) -> Solution:
        """Find a controller.

        Parameters
        ----------
        specification : Specification
        monitor : Monitor
            Call ``monitor.step(value, bound)`` after each iteration, with ``None`` for no bound. It reports
            progress, and returns a status once the time is up or the user has pressed Ctrl-C.

        Returns
        -------
        Solution

        Raises
        ------
        StabilizationError, InfeasibleError
            If it finds no stabilizing controller, or none within the caps.
        """
