"""Which parameters a specification leaves free, and the simpler forms by way of which filters are tuned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray
from spatialregret.controller.block import Block
from spatialregret.controller.block_form import BlockForm
from spatialregret.controller.form import Form
from spatialregret.controller.linear_form import LinearForm
from spatialregret.controller.structure import Structure
from spatialregret.errors import InputError
from spatialregret.specification.specification import Specification

LAST_RUNG = 10


def form_of(specification: Specification, block: Block, units: FloatArray) -> Form:
    """The block on every pair that the delays allow. ``units`` is the user's gain for a scaled gain of 1."""
    if isinstance(block, Structure):
        return _linear_form(specification, block, units)
    if specification.integral:
        raise InputError(
            f"`integral` adds integrators only to static gains, PI and filters, not to {block}. Leave it "
            "out, and give the block an integrator of its own."
        )
    return BlockForm.on(block, specification.plant.dt, specification.delays, units)


def filter_order(block: Block) -> int:
    """The number of Laguerre filters. Only a `Structure` has any."""
    return (block.order or 0) if isinstance(block, Structure) else 0


def _linear_form(specification: Specification, structure: Structure, units: FloatArray) -> LinearForm:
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
    return LinearForm(structure, specification.plant.dt, delays, free, units)


def with_nth_time_constant(form: Form, rung: int) -> LinearForm:
    """The form with its filters' time constant on a ladder that doubles. The lowest gives all but an FIR."""
    steps = 2.0 ** (rung - 1) * 1.5 if rung else 0.25
    return with_time_constant(form, steps * form.dt)


def with_time_constant(form: Form, seconds: float) -> LinearForm:
    """A form that has filters, with this time constant."""
    assert isinstance(form, LinearForm)
    return replace(form, structure=replace(form.structure, time_constant=seconds))


def time_constant_of(block: Block) -> float | None:
    """That of its filters, if it has any and it is known."""
    return block.time_constant if isinstance(block, Structure) else None


def without_filters(form: Form) -> Form:
    """The form with only its gains, washout and integrators."""
    if not isinstance(form, LinearForm) or not (order := form.structure.order):
        return form
    plain = Structure("static", washout=form.structure.washout)
    return replace(form, structure=plain, free=np.delete(form.free, range(1, order + 1), axis=2))


def with_idle_filters(form: Form, x: FloatArray) -> FloatArray:
    """The gains of a form, from those of the same `without_filters`."""
    idle = [1] * filter_order(form.structure)
    return np.insert(without_filters(form).gains(x), idle, 0.0, axis=2)[form.free]
