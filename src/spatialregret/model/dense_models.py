"""The dense state-space model of sparse equations. A large one takes minutes, so it is announced."""

from __future__ import annotations

import logging
from weakref import WeakKeyDictionary

import numpy as np

from spatialregret._memory import require_memory
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.finite_part import finite_part, without_idle_modes
from spatialregret.model.transfer import Matrices

_log = logging.getLogger(__name__)

_BYTES = 200.0  # for each entry of a dense state matrix
SLOW_STATES, _MINUTES_AT_1000_STATES = 2500, 0.08  # on two cores
_SAME_RESPONSE = 1e-3

_models = WeakKeyDictionary[Descriptor, Matrices]()


def dense_model(descriptor: Descriptor) -> Matrices:
    """In continuous time, and without idle modes. It is kept."""
    if descriptor not in _models:
        remedy = "A design of h2, hinf or regret, and its report, need none."
        announce_dense_model("This plant", len(descriptor.dynamic), remedy)
        _models[descriptor] = _dense_model(descriptor)
    return _models[descriptor]


def announce_dense_model(name: str, states: int, remedy: str) -> None:
    """Refuse one that would not fit in memory, and say so if it will take long."""
    require_memory(_BYTES * states**2, f"The dense model of {states:,} states", remedy)
    if states > SLOW_STATES:
        minutes = max(_MINUTES_AT_1000_STATES * (states / 1000) ** 3, 1.0)
        _log.warning(
            "%s has %d states, and its dense model will take about %.0f min. %s",
            name,
            states,
            minutes,
            remedy,
        )


def _dense_model(descriptor: Descriptor) -> Matrices:
    A, B, C, _ = finite_part(descriptor)
    D = (descriptor.D + descriptor.hidden_direct).toarray()
    trimmed = *without_idle_modes(A, B, C, descriptor.rates), D
    if _has_response_of(descriptor, trimmed):
        return trimmed
    if not _has_response_of(descriptor, (A, B, C, D)):
        _log.warning(
            "The dense model does not quite respond as E and A do. Their time scales lie too far apart."
        )
    return A, B, C, D


def _has_response_of(descriptor: Descriptor, model: Matrices) -> bool:
    """At a slow point and a typical one, under a random input."""
    (A, B, C, D), rates = model, descriptor.rates
    probe, points = np.random.default_rng(0).normal(size=(B.shape[1], 1)) + 0j, (rates.slowest, rates.typical)
    true = np.hstack([descriptor.at(s * (1 + 1j)).times(probe) for s in points])
    ours = np.hstack([C @ np.linalg.solve(s * (1 + 1j) * np.eye(len(A)) - A, B @ probe) for s in points])
    sizes = np.abs(true).max(axis=1, keepdims=True)
    allowed = _SAME_RESPONSE * (sizes + _SAME_RESPONSE**2 * sizes.max())
    return bool((np.abs(ours + D @ probe - true) <= allowed).all())
