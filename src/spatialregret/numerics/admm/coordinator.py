"""The ADMM's outer loop: pass the mail, search for gamma, decide on restarts and when to stop."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.errors import ClusterError
from spatialregret.numerics.admm.backend import Backend, BlockLostError
from spatialregret.numerics.admm.block import Mail, Orders, Tally
from spatialregret.numerics.admm.checkpoint import Checkpoint, Pace
from spatialregret.numerics.admm.partition import partition
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.monitor import Monitor, Status
from spatialregret.numerics.restarts import restart_due

_log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = 20.0
_LOOK_EVERY = 10
_RESIDUAL_SHARE = 0.4  # of the tolerance; the value's error is up to twice the relative residual
_FLOOR = 1e-4  # of the size of Phi, under the norms that the residual is relative to
_L1_STEP, _H2_STEP = 0.05, 0.3  # the prox step: per active output and unit of L1; and for the H2 cost
_SEARCH_ERROR, _SEARCH_ROUNDS = 0.01, 50  # one more Newton step follows, which squares the error
_DIVERGED = 30.0  # multipliers this many times the size of Phi, under a steady residual, mean infeasibility
_RECOVERIES = 10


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
    """Runs one solve on a team. With a ``path``, it resumes from and saves to a checkpoint there."""

    def __init__(
        self, problem: SystemLevelProblem, team: Backend, tol: float, path: Path | None = None
    ) -> None:
        self._problem, self._team, self._tol = problem, team, tol
        self._path = path
        self._checkpoint = None if self._path is None else Checkpoint.load(self._path)
        self._assignment: IntArray = np.zeros(0, np.intp)
        self._mail: list[Mail] = []
        self._terms: FloatArray = np.zeros(2)
        self.pace = Pace()
        self.bytes_sent = 0

    def solve(self, monitor: Monitor, max_iterations: int) -> Responses:
        """Iterate until both residuals are small. A lost worker sends all back to the last checkpoint."""
        for _ in range(_RECOVERIES):
            try:
                self.deploy()
                status = self._run(monitor, max_iterations)
                parts = self._each("responses")
                lags, rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
                return Responses(lags, rows, columns, values, status)
            except BlockLostError:
                _log.warning("A worker was lost. Going back to the last checkpoint.")
        raise ClusterError(f"Workers were lost {_RECOVERIES} times. Check that each has enough memory.")

    def deploy(self) -> None:
        """Build the blocks, check each node on its own, and restore the checkpoint."""
        hops = self._problem.rows.shifted_distances
        work = np.diff(hops.indptr) + np.diff(self._problem.columns.shifted_distances.indptr)
        self._assignment = partition(self._problem.neighbours, work.astype(float), self._team.size)
        self._team.deploy(self._problem, self._assignment)
        if infeasible := [node for nodes in self._each("infeasible_nodes") for node in nodes]:
            raise UnachievableError(min(infeasible), alone=True)
        self.pace = Pace(step=_H2_STEP)
        if self._checkpoint is not None:
            self.pace, nodes = replace(self._checkpoint.pace), self._checkpoint.nodes
            _log.info("Resuming from the checkpoint at iteration %d.", self.pace.iteration)
            self._team.call(
                "restore",
                [([nodes[node] for node in part], int(self.pace.iteration)) for part in self._parts],
            )
        self._mail, self._terms = self._each("outgoing"), self._search_terms()

    def iterate(self) -> Tally:
        """One iteration, in two rounds of calls unless the search for gamma needs more."""
        pace = self.pace
        self._newton_step()
        mail, terms = zip(
            *self._team.call("column_step", [(box, pace.gamma) for box in self._delivered(self._mail)]),
            strict=True,
        )
        self._terms = np.sum(terms, axis=0)
        for _ in range(_SEARCH_ROUNDS * (not self._problem.squared)):
            error = self._terms[0] / pace.step - 1
            if abs(error) <= _SEARCH_ERROR or (error < 0 and pace.gamma == 0):
                break
            self._newton_step()
            self._terms = self._search_terms()
        self._newton_step()

        restart = bool(pace.restart_due)
        step = pace.wanted_step if restart and pace.wanted_step else pace.step
        pace.leg = 0 if restart else pace.leg + 1
        orders = Orders(
            int(pace.iteration), pace.gamma, pace.step, 1 / (pace.leg + 1), restart, step / pace.step
        )
        sent, terms, tallies = zip(
            *self._team.call("row_step", [(box, orders) for box in self._delivered(list(mail))]), strict=True
        )
        self._mail, self._terms, tally = (
            list(sent),
            np.sum(terms, axis=0),
            Tally.total(tallies, self._problem.squared),
        )
        pace.iteration, pace.step, pace.restart_due = pace.iteration + 1, step, False
        if not self._problem.squared and tally.thresholds:
            # Only the outputs that set the norm carry multipliers, and they may be few in a large network.
            active = (orders.step / tally.thresholds) ** 2
            pace.wanted_step = _L1_STEP * max(active, 1.0) * max(tally.value, _FLOOR * tally.worst_size)
        if pace.leg == 1:
            pace.first_residual = pace.last_residual = tally.residual
        elif pace.leg and pace.leg % _LOOK_EVERY == 0:
            pace.restart_due = restart_due(
                tally.residual, pace.first_residual, pace.last_residual, pace.leg / pace.iteration
            )
            pace.last_residual = tally.residual
        return tally

    def _run(self, monitor: Monitor, max_iterations: int) -> Status:
        saved, status = time.monotonic(), None
        while status is None:
            tally, pace = self.iterate(), self.pace
            # In Douglas-Rachford form, one vector is both residuals: primal against Z, dual against the
            # multipliers.
            scale = max(min(tally.worst_outputs, tally.worst_multipliers), _FLOOR * tally.worst_size)
            relative = tally.worst_residual / scale
            if relative <= _RESIDUAL_SHARE * self._tol:
                return "converged"
            if (
                pace.restart_due
                and tally.worst_multipliers > _DIVERGED * tally.worst_size
                and tally.residual > 0.9 * pace.first_residual
            ):
                raise UnachievableError(max(self._each("worst_node"))[1], alone=False)
            if pace.iteration % _LOOK_EVERY == 0:
                _log.debug("ADMM iteration %d: residual %.3g", pace.iteration, relative)
                status = monitor.step(tally.value, None)
            status = (
                status
                or monitor.budget.spent()
                or ("iteration_limit" if pace.iteration >= max_iterations else None)
            )
            if status or time.monotonic() - saved >= CHECKPOINT_SECONDS:
                self._save()
                saved = time.monotonic()
        return status

    def _save(self) -> None:
        nodes: dict[int, FloatArray] = {}
        for part, states in zip(self._parts, self._each("snapshot"), strict=True):
            nodes.update(zip(part, states, strict=True))
        self._checkpoint = Checkpoint(replace(self.pace), [nodes[node] for node in range(len(nodes))])
        if self._path is not None:
            self._checkpoint.save(self._path)

    def _newton_step(self) -> None:
        """Move gamma toward where the thresholds add up to the prox step."""
        (total, slope), pace = self._terms.tolist(), self.pace
        pace.gamma = max(pace.gamma + (total - pace.step) / slope, 0.0) if slope else pace.gamma / 2

    def _search_terms(self) -> FloatArray:
        return np.sum(self._each("search_terms", self.pace.gamma), axis=0)

    def _delivered(self, sent: list[Mail]) -> list[Mail]:
        """Each block's mail by sender, from each block's mail by addressee."""
        boxes: list[Mail] = [{} for _ in sent]
        for sender, letters in enumerate(sent):
            for addressee, entries in letters.items():
                boxes[addressee][sender] = entries
                self.bytes_sent += entries.nbytes
        return boxes

    @property
    def _parts(self) -> list[list[int]]:
        return [
            np.flatnonzero(self._assignment == index).tolist() for index in range(self._assignment.max() + 1)
        ]

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        return self._team.call(method, [arguments] * (self._assignment.max() + 1))
