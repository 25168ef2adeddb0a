"""How ANDES's integration is made to keep its limits, and to get past a switch that cannot decide."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_LONGEST_STEP, _TOLERANCE = 1 / 59, 1e-6
_OVERSHOOTS = 2  # Newton iterations, in which a state may land beyond a limit that it does not reach
_PATIENCE = 7  # Newton iterations, after which the switches stay as they are for the rest of a step


def set_up_integration(system: Any, dt: float) -> None:
    """``dt`` is the controller's sample time."""
    solver = system.TDS
    vars(solver.config).update(save_every=0, tstep=min(dt, _LONGEST_STEP), tol=_TOLERANCE)
    solver.config.chatter_iter = solver.config.max_iter + 1  # or it accepts a step that has not converged
    for limiter in system.antiwindups:
        limiter.niter_lock = 0  # a limit that is reached then holds for the rest of its step
    solver.fg_update = _within_limits(system, solver.fg_update)
    system.l_update_var = _until_patience_ends(solver, system.l_update_var)
    system.s_update_var = _until_patience_ends(solver, system.s_update_var)


def _within_limits(system: Any, evaluate: Callable[..., None]) -> Callable[..., None]:
    """ANDES clamps a state after the other equations have seen it, and only while it is moving outward.

    A fast regulator far beyond its limit is moving inward.
    """
    limiters = [each for each in system.antiwindups if each.u is each.state and len(each.state.a)]

    def evaluate_clamped(models: Any, init: bool = False) -> None:
        moved = [_clamp(system.dae.x, each, system.TDS.niter >= _OVERSHOOTS) for each in limiters]
        if any(moved):
            system.vars_to_models()
        states = system.dae.x.copy()
        evaluate(models, init)
        if np.abs(system.dae.x - states).max() > _TOLERANCE:  # a limit has moved
            system.vars_to_models()
            evaluate(models, init)

    return evaluate_clamped


def _clamp(states: Any, limiter: Any, is_lasting: bool) -> bool:
    """Put the limiter's states within its limits, and if that is to last, lock them there.

    Say whether any had to move.
    """
    lower = -np.inf if limiter.no_lower else limiter.sign_lower.v * limiter.lower.v
    upper = np.inf if limiter.no_upper else limiter.sign_upper.v * limiter.upper.v
    before = states[limiter.state.a]
    states[limiter.state.a] = after = np.minimum(np.maximum(before, lower), upper)
    for flags, is_beyond in ((limiter.zu, before > after), (limiter.zl, before < after)):
        if is_lasting and is_beyond.any():
            flags[is_beyond] = 1
    return not np.array_equal(before, after)


def _until_patience_ends(solver: Any, update: Callable[..., None]) -> Callable[..., None]:
    """At a threshold, such as that of a voltage dip, each side of a switch can call for the other."""

    def update_early(*arguments: Any, **keywords: Any) -> None:
        if solver.niter <= _PATIENCE:
            update(*arguments, **keywords)

    return update_early
