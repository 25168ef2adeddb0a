"""The form that the controller has on every link: a gain, a PI, or a small filter."""

from __future__ import annotations

import re
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any, Literal, overload

import numpy as np
from numpy.polynomial import Polynomial

from spatialregret._arrays import FloatArray
from spatialregret.controller.block import Block, Parameter
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.plant import Plant
from spatialregret.model.transfer import Matrices

_KINDS = ("static", "pi", "filters")
_DEFAULT_ORDER, _HIGHEST_ORDER = 3, 40


@dataclass(frozen=True)
class Structure(Block):
    """A fixed form for every pair of a measurement j and an input i that the delays allow::

        K_ij(z) = z^-d_ij W(z) (g_0 + g_1 L_1(z) + ... + g_N L_N(z) + g_I dt / (z - 1))

    The gains g are tuned. ``L_k = sqrt(1 - a^2) (1 - a z)^(k - 1) / (z - a)^k`` are Laguerre filters, and
    ``W = (z - 1) / (z - b)`` is the washout. `synthesize` also takes the text ``"static"``, ``"pi"``,
    ``"filters"`` or ``"filters:N"``. On a grid with its machines, the text implies a washout of 10 s and
    filters of 0.15 s.

    Parameters
    ----------
    kind : "static", "pi" or "filters"
    order : int, optional
        N, for filters. The default is 3.
    time_constant : float, optional
        Of the filters, in seconds: ``a = exp(-dt / time_constant)``. By default the solver chooses it.
    washout : float, optional
        In seconds: ``b = exp(-dt / washout)``. The controller then ignores any constant measurement.

    Raises
    ------
    InputError
        If the kind is unknown, a number is out of range, or the kind does not take it.

    Examples
    --------
    >>> print(Structure("filters", 2, washout=10))
    filters of order 2, behind a washout of 10 s
    """

    kind: Literal["static", "pi", "filters"] = "filters"
    order: int | None = None
    _: KW_ONLY
    time_constant: float | None = None
    washout: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(
                f"The `structure` {self.kind!r} is unknown. Give static, pi, filters or filters:N."
            )
        if self.kind == "filters":
            order = (
                _DEFAULT_ORDER if self.order is None else whole_number(self.order, "The filters' order", 1)
            )
            if order > _HIGHEST_ORDER:
                raise InputError(f"Filters have an order of at most {_HIGHEST_ORDER}, not {order}.")
            object.__setattr__(self, "order", order)
        elif self.order is not None or self.time_constant is not None:
            raise InputError(
                f"Only filters have an order and a time constant, and this `structure` is {self.kind}."
            )
        for name in ("time_constant", "washout"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive_number(value, name))
        if self.kind == "pi" and self.washout:
            raise InputError("A `washout` would cancel the integrator of a PI. Leave one of them out.")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The gains of the terms, which have no bounds. With ``integral``, a design appends g_I."""
        names = ["kp", "ki"] if self.kind == "pi" else [f"g_{k}" for k in range((self.order or 0) + 1)]
        return tuple(Parameter(name) for name in names)

    def realization(self, values: FloatArray, dt: float) -> Matrices:
        """``A, B, C, D`` of one link with these gains."""
        A, B, C, D = self.basis(dt, integrates=len(values) > (self.order or 0) + 1)
        return A, B @ values[:, None], C, D @ values[:, None]

    def fraction(self, values: FloatArray, dt: float) -> tuple[FloatArray, FloatArray]:
        """The numerator and the denominator of one link. An integrator without gain is left out."""
        order, poles = self.order or 0, self.poles(dt)
        z = Polynomial([0, 1])
        a = poles[0] if order else 0.0
        bottom = (z - a) ** order
        top = values[0] * bottom
        for k in range(1, order + 1):
            top += values[k] * np.sqrt(1 - a * a) * (1 - a * z) ** (k - 1) * (z - a) ** (order - k)
        if self.washout:
            top, bottom = top * (z - 1), bottom * (z - poles[-1])
        if values[order + 1 :].any():
            top, bottom = top * (z - 1) + values[-1] * dt * bottom, bottom * (z - 1)
        return np.pad(top.coef, (0, len(bottom) - len(top)))[::-1], bottom.coef[::-1]

    def stored(self) -> dict[str, Any]:
        """What a saved design keeps of it."""
        return asdict(self)

    def poles(self, dt: float) -> FloatArray:
        """Those of the Laguerre filters, and then that of the washout."""
        times = [self.time_constant or dt] * (self.order or 0) + [self.washout] * bool(self.washout)
        return np.exp(-dt / np.array(times, float))

    def basis(self, dt: float, integrates: bool) -> Matrices:
        """The terms as one system with an input for each and one output. An integrator comes last."""
        order, poles = self.order or 0, self.poles(dt)
        a = poles[0] if order else 0.0
        lags = np.subtract.outer(np.arange(order), np.arange(order))
        A = a * np.eye(order) + (1 - a * a) * ((-a) ** (lags - 1).clip(0) * (lags > 0)).T
        B, D = np.eye(order, order + 1, 1), np.eye(1, order + 1)
        C = np.sqrt(1 - a * a) * (-a) ** np.arange(order)[None]
        if self.washout:
            A = np.block([[A, np.zeros((order, 1))], [C, poles[None, -1:]]])
            B, C = np.vstack([B, D]), np.hstack([C, poles[None, -1:] - 1])
        if integrates:
            A, B, C, D = (
                np.pad(A, (0, 1)),
                np.pad(B, (0, 1)),
                np.append(C, 1.0)[None],
                np.append(D, 0.0)[None],
            )
            A[-1, -1], B[-1, -1] = 1.0, dt
        return A, B, C, D

    def __str__(self) -> str:
        form = {"static": "static gains", "pi": "PI", "filters": f"filters of order {self.order}"}[self.kind]
        return form + (f", behind a washout of {self.washout:g} s" if self.washout else "")


@overload
def as_structure(value: Structure | str, plant: Plant) -> Structure: ...
@overload
def as_structure(value: Block, plant: Plant) -> Block: ...
def as_structure(value: Any, plant: Plant) -> Block:
    """Accept a block, or a structure's text. On a grid with machines that means a stabilizer's usual form."""
    if isinstance(value, Block):
        return value
    found = re.fullmatch(r"(\w+)(?::(\d+))?", value.strip().lower()) if isinstance(value, str) else None
    kind: Any = found[1] if found else value
    plain = Structure(kind, int(found[2]) if found and found[2] else None)
    if plant.machines is None or kind == "pi":
        return plain
    usual = plant.machines
    return replace(plain, washout=usual.washout, time_constant=usual.filter_time if plain.order else None)
