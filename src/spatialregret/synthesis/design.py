"""The result of a synthesis, and the settings that led to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spatialregret.analysis.evaluation import Evaluation, evaluate
from spatialregret.controller.controller import Controller
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.numerics.monitor import Budget, Status
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.objectives import Objective, oracle_of

DEFAULT_ORDER = 20
DEFAULT_TOLERANCE = 1e-3
METHODS = ("auto", "interior-point", "matrix-free", "admm")


@dataclass(frozen=True)
class Settings:
    """The class of controllers to search, and how closely. See `synthesize`."""

    order: int = DEFAULT_ORDER
    radius: int | None = None
    tol: float = DEFAULT_TOLERANCE
    method: str = "auto"

    def __post_init__(self) -> None:
        vars(self).update(order=whole_number(self.order, "order"), tol=positive_number(self.tol, "tol"))
        if self.radius is not None:
            vars(self).update(radius=whole_number(self.radius, "radius"))
        if self.tol >= 1:
            raise InputError(
                f"tol is relative, so it must be below 1, not {self.tol:g}. For 0.1%, give 1e-3."
            )
        if self.method not in METHODS:
            raise InputError(f"The method {self.method!r} is unknown. Choose from {', '.join(METHODS)}.")


def time_budget(time_limit: float | None) -> Budget:
    """A budget that starts now."""
    return Budget(None if time_limit is None else positive_number(time_limit, "The time limit"))


@dataclass(frozen=True)
class Progress:
    """One iteration of a solver: its best value so far, and its estimate of the lower bound."""

    objective: str
    iteration: int
    value: float
    lower_bound: float | None
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A stabilizing controller that obeys its graph, with what is known about its quality.

    Attributes
    ----------
    lower_bound : float or None
        No controller of this order and radius, around the same gains and within the caps, has a lower value.
    status : str
        ``"optimal"`` when ``value`` is within the tolerance of the bound. Otherwise what stopped the
        run: ``"time_limit"``, ``"interrupted"``, ``"stalled"``, or ``"converged"`` where there is no bound.
    floor : float
        The gap is relative to ``max(abs(value), floor)``, since a value can be zero.
    warnings : tuple of str
        What to know before trusting it: that a check failed and what was returned instead, that it relies on
        very large taps, or that the loop is unstable on the exactly sampled plant.
    """

    objective: Objective
    controller: Controller
    lower_bound: float | None
    status: Status
    settings: Settings
    floor: float
    seconds: float
    history: tuple[Progress, ...]
    caps: Caps | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def evaluation(self) -> Evaluation:
        """The closed loop's norms, regret and worst cases."""
        return evaluate(self.plant, self.controller, oracle=self.oracle, graph=self.graph)

    @property
    def value(self) -> float:
        """The objective, measured on the closed loop of `controller`."""
        return self.objective.measure(self.evaluation)

    @property
    def gap(self) -> float | None:
        """How far `value` can be above the optimum, relative to it; ``None`` without a bound."""
        if self.lower_bound is None:
            return None
        excess = self.value - self.lower_bound
        return excess / max(abs(self.value), self.floor) if excess > 0 else 0.0

    @property
    def plant(self) -> Plant:
        """The plant that the controller was designed for."""
        return self.controller.plant

    @property
    def graph(self) -> Graph:
        """The graph that the controller obeys."""
        return self.controller.graph

    @property
    def oracle(self) -> Any:
        """The oracle of a regret objective, or ``None``."""
        return oracle_of(self.objective)

    def _repr_html_(self) -> str:
        """A table, for notebooks."""
        figures = {name: getattr(self, name) for name in ("value", "lower_bound", "gap", "seconds")}
        figures |= {
            name: getattr(self.evaluation, name)
            for name in ("h2_squared", "hinf_squared", "l1", "spectral_radius")
        }
        cells = {"objective": self.objective.name, "status": self.status}
        cells |= {name: "-" if value is None else f"{value:.6g}" for name, value in figures.items()}
        rows = "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in cells.items())
        return f"<table>{rows}</table>"

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"gap {self.gap:.2g}"
        return f"<Design: {self.objective.name} {self.value:.6g}, {self.status}, {gap}>"
