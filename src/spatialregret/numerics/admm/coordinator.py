"""The ADMM's outer loop: relay the messages, search for gamma, decide on restarts and when to stop."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.numerics.admm.block import Block, Messages
from spatialregret.numerics.admm.checkpoint import Checkpoint, CoordinatorState
from spatialregret.numerics.admm.partition import partition
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.admm.rows import Residuals, StepParameters
from spatialregret.numerics.backend import RECOVERIES, Backend, BlockLostError, too_many_losses
from spatialregret.numerics.monitor import Monitor, Status
from spatialregret.numerics.restarts import restart_due

_log = logging.getLogger(__name__)

# The constants below are heuristics.
CHECKPOINT_SECONDS = 20.0
_CHECK_EVERY = 10  # iterations between restart checks and progress reports
_RESIDUAL_SHARE = 0.4  # of the tolerance; the value's error is up to twice the relative residual
_FLOOR = 1e-4  # of the size of Phi, under the norms that the residual is relative to
_L1_STEP, _H2_STEP = 0.05, 0.3  # the prox step: per active output and unit of L1; and for the H2 cost
# Beyond this many active outputs, the step grows only as their root. Most are active only for a while, and a
# long step keeps them so.
_FEW_ACTIVE = 6.0
_SEARCH_ERROR, _SEARCH_ROUNDS = 0.01, 50  # one more Newton step follows, which squares the error
# Multipliers this many times the size of Phi mean infeasibility, if the residual is still above this fraction
# of the epoch's first.
_DIVERGED, _STEADY = 30.0, 0.9
_MILESTONE_RATIO = 1.2  # of iteration counts
_MOST_SPANS = 8.0  # while the residual does not fall, the value is taken to drift for this many more spans
# The working set is the nodes above this share of the residual that ends the solve. It is used if it leaves
# out enough of them.
_WORKING_LEVEL, _WORKING_SHARE = 0.2, 0.6


class UnachievableError(Exception):
    """No response of this order and radius exists. ``alone`` if that shows at ``node`` by itself."""

    def __init__(self, node: int, alone: bool) -> None:
        super().__init__(node, alone)
        self.node, self.alone = node, alone


@dataclass(frozen=True, eq=False)
class Responses:
    """The entries of Phi, and why the solve stopped."""

    lags: IntArray
    rows: IntArray
    columns: IntArray
    values: FloatArray
    status: Status


class Coordinator:
    """Runs one solve on a backend. With a ``path``, it resumes from and saves to a checkpoint there."""

    def __init__(
        self, problem: SystemLevelProblem, backend: Backend, tol: float, path: Path | None = None
    ) -> None:
        self._problem, self._backend, self._tol = problem, backend, tol
        self._path = path
        self._checkpoint = None if self._path is None else Checkpoint.load(self._path)
        self._assignment: IntArray = np.zeros(0, np.intp)
        self._messages: list[Messages] = []
        self._terms: FloatArray = np.zeros(2)
        self.state = CoordinatorState()

    def solve(self, monitor: Monitor, max_iterations: int) -> Responses:
        """Iterate until both residuals are small. A lost worker sends all back to the last checkpoint."""
        for _ in range(RECOVERIES):
            try:
                self.deploy()
                status = self._run(monitor, max_iterations)
                parts = self._each("responses")
                lags, rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
                return Responses(lags, rows, columns, values, status)
            except BlockLostError:
                _log.warning("A worker was lost. Going back to the last checkpoint.")
        raise too_many_losses()

    def deploy(self) -> None:
        """Build the blocks, check each node on its own, and restore the checkpoint."""
        distances = self._problem.rows.shifted_distances
        work = np.diff(distances.indptr) + np.diff(self._problem.columns.shifted_distances.indptr)
        self._assignment = partition(self._problem.neighbours, work.astype(float), self._backend.size)
        self._backend.deploy(Block, (self._problem, self._assignment), self._assignment.max() + 1)
        if infeasible := [node for nodes in self._each("infeasible_nodes") for node in nodes]:
            raise UnachievableError(min(infeasible), alone=True)
        self.state = CoordinatorState(step=_H2_STEP)
        if self._checkpoint is not None:
            self.state, nodes = replace(self._checkpoint.state), self._checkpoint.nodes
            _log.info("Resuming from the checkpoint at iteration %d.", self.state.iteration)
            self._backend.call(
                "restore",
                [([nodes[node] for node in part], int(self.state.iteration)) for part in self._parts],
            )
        self._messages, self._terms = self._each("outgoing"), self._search_terms()

    def _iterate(self) -> list[Residuals]:
        """One iteration, in two rounds of calls unless the search for gamma needs more."""
        state = self.state
        self._newton_step()
        messages, terms = zip(
            *self._backend.call(
                "column_step", [(inbox, state.gamma) for inbox in self._delivered(self._messages)]
            ),
            strict=True,
        )
        self._terms = np.sum(terms, axis=0)
        for _ in range(_SEARCH_ROUNDS * (not self._problem.squared)):
            error = self._terms[0] / state.step - 1
            if abs(error) <= _SEARCH_ERROR or (error < 0 and state.gamma == 0):
                break
            self._newton_step()
            self._terms = self._search_terms()
        self._newton_step()

        restart = bool(state.restart_due)
        step = state.next_step if restart and state.next_step else state.step
        state.epoch_length = 0 if restart else state.epoch_length + 1
        parameters = StepParameters(
            int(state.iteration),
            state.gamma,
            state.step,
            1 / (state.epoch_length + 1),
            restart,
            step / state.step,
        )
        sent, terms, residuals = zip(
            *self._backend.call(
                "row_step", [(inbox, parameters) for inbox in self._delivered(list(messages))]
            ),
            strict=True,
        )
        self._messages, self._terms = list(sent), np.sum(terms, axis=0)
        state.iteration, state.step, state.restart_due = state.iteration + 1, step, False
        return [part for parts in residuals for part in parts]

    def _iterate_whole(self) -> Residuals:
        """One iteration of all nodes, whose residuals set the next step and restart."""
        state, step = self.state, self.state.step
        residuals = Residuals.total(self._iterate(), self._problem.squared)
        if not self._problem.squared and residuals.thresholds:
            # Only the outputs that set the norm carry multipliers, and they may be few in a large network.
            active = min(step / residuals.thresholds, self._problem.C.shape[0] ** 0.5) ** 2
            active = min(active, (_FEW_ACTIVE * active) ** 0.5)
            state.next_step = _L1_STEP * max(active, 1.0) * max(residuals.value, _FLOOR * residuals.worst_phi)
        if state.epoch_length == 1:
            state.first_residual = state.last_residual = residuals.residual
        elif state.epoch_length and state.epoch_length % _CHECK_EVERY == 0:
            state.restart_due = restart_due(
                residuals.residual,
                state.first_residual,
                state.last_residual,
                state.epoch_length / state.iteration,
            )
            state.last_residual = residuals.residual
        return residuals

    def _iterate_working_set(self, level: float, max_iterations: int) -> None:
        """Up to the next check, iterate only on the nodes that need it.

        A few outputs set an L1 norm. Elsewhere any achievable response under it will do, and is found early.
        """
        state, length = self.state, int(self.state.epoch_length)
        count = min(_CHECK_EVERY - 1 - length % _CHECK_EVERY, max_iterations - int(state.iteration))
        if self._problem.squared or state.restart_due or not length or (length > 1 and length % _CHECK_EVERY):
            return
        if 0 < sum(self._each("working_nodes", level)) <= _WORKING_SHARE * self._problem.nodes:
            self._each("narrow", level)
            for _ in range(count):
                self._iterate()
            self._each("widen")
            self._terms = self._search_terms()

    def _run(self, monitor: Monitor, max_iterations: int) -> Status:
        saved, status = time.monotonic(), None
        while status is None:
            reports = self.state.iteration // _CHECK_EVERY
            residuals, state = self._iterate_whole(), self.state
            # In Douglas-Rachford form, one vector is both residuals: primal against Z, dual against the
            # multipliers.
            scale = max(
                min(residuals.worst_outputs, residuals.worst_multipliers), _FLOOR * residuals.worst_phi
            )
            relative = residuals.worst_residual / scale
            if relative <= _RESIDUAL_SHARE * self._tol and self._has_settled(residuals, relative):
                return "converged"
            if state.iteration >= _MILESTONE_RATIO * state.milestone:
                state.old_value, state.old_residual = state.new_value, state.new_residual
                state.new_value, state.new_residual = residuals.value, relative
                state.milestone = state.iteration
            if (
                state.restart_due
                and residuals.worst_multipliers > _DIVERGED * residuals.worst_phi
                and residuals.residual > _STEADY * state.first_residual
            ):
                raise UnachievableError(max(self._each("worst_node"))[1], alone=False)
            level = _WORKING_LEVEL * scale * min(relative, _RESIDUAL_SHARE * self._tol)
            self._iterate_working_set(level, max_iterations)
            if state.iteration // _CHECK_EVERY > reports:
                _log.debug("ADMM iteration %d: residual %.3g", state.iteration, relative)
                status = monitor.step(residuals.value, None)
            status = (
                status
                or monitor.budget.spent()
                or ("iteration_limit" if state.iteration >= max_iterations else None)
            )
            if status or time.monotonic() - saved >= CHECKPOINT_SECONDS:
                self._save()
                saved = time.monotonic()
        return status

    def _has_settled(self, residuals: Residuals, relative: float) -> bool:
        """Whether the value would move by less than the tolerance, if it converged as the residual does.

        On an ill-conditioned plant the iterate travels far with a residual that is small all along.
        """
        state, floor = self.state, (_FLOOR * residuals.worst_phi) ** (1 + self._problem.squared)
        fall = state.old_residual - relative
        spans = relative / fall if relative < _MOST_SPANS * fall else _MOST_SPANS
        return spans * abs(state.old_value - residuals.value) <= self._tol * max(residuals.value, floor)

    def _save(self) -> None:
        nodes: dict[int, FloatArray] = {}
        for part, states in zip(self._parts, self._each("snapshot"), strict=True):
            nodes.update(zip(part, states, strict=True))
        self._checkpoint = Checkpoint(replace(self.state), [nodes[node] for node in range(len(nodes))])
        if self._path is not None:
            self._checkpoint.save(self._path)

    def _newton_step(self) -> None:
        """Move gamma toward where the thresholds add up to the prox step."""
        (total, slope), state = self._terms.tolist(), self.state
        state.gamma = max(state.gamma + (total - state.step) / slope, 0.0) if slope else state.gamma / 2

    def _search_terms(self) -> FloatArray:
        return np.sum(self._each("search_terms", self.state.gamma), axis=0)

    def _delivered(self, sent: list[Messages]) -> list[Messages]:
        """Each block's messages by sender, from each block's messages by receiver."""
        inboxes: list[Messages] = [{} for _ in sent]
        for sender, outbox in enumerate(sent):
            for receiver, entries in outbox.items():
                inboxes[receiver][sender] = entries
        return inboxes

    @property
    def _parts(self) -> list[list[int]]:
        return [
            np.flatnonzero(self._assignment == index).tolist() for index in range(self._assignment.max() + 1)
        ]

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        return self._backend.call(method, [arguments] * (self._assignment.max() + 1))
