"""Which gains a specification leaves free, and the gains that come nearest to a given controller."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.controller.form import Form
from spatialregret.controller.structure import Structure
from spatialregret.errors import InputError
from spatialregret.specification.specification import Specification

_FIT_GRID = np.union1d(np.geomspace(1e-4, 3.0, 120), np.linspace(0.02, 3.12, 100))
LAST_RUNG = 10


def form_of(specification: Specification, structure: Structure) -> Form:
    """Every term on every pair that the delays allow, but no more integrators than a loop can hold.

    An input integrates only if it can be matched with an integrated measurement of its own.
    """
    delays, chosen = specification.delays, specification.integral
    heard = np.isfinite(delays)
    free = np.repeat(heard[:, :, None], (structure.order or 0) + 1, axis=2)
    if chosen or structure.kind == "pi":
        pairs = heard & (np.isin(np.arange(heard.shape[1]), chosen) if chosen else True)
        matches = csgraph.maximum_bipartite_matching(sparse.csr_array(pairs), "column")
        if unmatched := sorted(set(chosen) - set(matches.tolist())):
            raise InputError(
                f"No input is left to hold {specification.plant.signal_names('y')[unmatched[0]]} at zero. "
                "Each measurement in `integral` needs an input of its own that hears it."
            )
        if pairs.any():
            free = np.dstack([free, pairs & (matches >= 0)[:, None]])
    return Form(structure, specification.plant.dt, delays, free)


def on_rung(form: Form, rung: int) -> Form:
    """The form with its filters' time constant on a ladder that doubles. The lowest gives all but an FIR."""
    steps = 2.0 ** (rung - 1) * 1.5 if rung else 0.25
    return replace(form, structure=replace(form.structure, time_constant=steps * form.dt))


def without_filters(form: Form) -> Form:
    """The form with only its gains, washout and integrators."""
    if not (order := form.structure.order):
        return form
    plain = Structure("static", washout=form.structure.washout)
    return replace(form, structure=plain, free=np.delete(form.free, range(1, order + 1), axis=2))


def with_idle_filters(form: Form, x: FloatArray) -> FloatArray:
    """The gains of a form, from those of the same `without_filters`."""
    return np.insert(without_filters(form).gains(x), [1] * (form.structure.order or 0), 0.0, axis=2)[
        form.free
    ]


def nearest_gains(form: Form, response: Callable[[FloatArray], ComplexArray]) -> tuple[FloatArray, float]:
    """The least-squares fit to a controller's response, and the share of it that is missed."""
    weights = np.sqrt(np.gradient(_FIT_GRID))[:, None] * _FIT_GRID[:, None] / (_FIT_GRID[:, None] + 0.01)
    target = (response(_FIT_GRID) / form.shifts(_FIT_GRID)).reshape(len(_FIT_GRID), -1) * weights
    terms, free = form.terms(_FIT_GRID) * weights, form.free.reshape(target.shape[1], -1)
    gains, (target, terms) = (
        np.zeros(free.shape),
        (np.vstack([each.real, each.imag]) for each in (target, terms)),
    )
    for pattern in np.unique(free, axis=0):
        pairs = (free == pattern).all(axis=1)
        gains[np.ix_(pairs, pattern)] = np.linalg.lstsq(terms[:, pattern], target[:, pairs])[0].T
    return gains[free], float(np.linalg.norm(terms @ gains.T - target) / (np.linalg.norm(target) or 1.0))
