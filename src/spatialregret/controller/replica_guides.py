"""The signals that keep the nodes' replicas of a controller together.

A plain copy of K in each node would repeat K's unstable modes, out of the loop's reach. There are two cures.

- The replicas follow the inputs that were really applied, which also keeps them from winding up. But a node
  learns of an error in another's input only after it has acted on it, and that echo can grow.
- Each unstable mode has one keeper, whose value the others follow. Nothing returns to the keeper but through
  the plant, so the loop has the poles of the controller in one piece, and stable ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spatialregret._arrays import BoolArray, FloatArray, IntArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.controller.realized_loop import Realization
from spatialregret.errors import StructureError
from spatialregret.linear_algebra.balancing import balancing_scales, eigenvalues
from spatialregret.linear_algebra.sizes import ONE_OFF_STATES
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable

_ECHO_DECAY = 0.9  # a step, at least
_KEPT_ABOVE = 1 - 1e-4  # in modulus; slower copies would take too long to agree again


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each channel's node, the ``delays`` by channel, and how long messages ``travel`` between nodes."""

    labels: tuple[Label, ...]
    sensors: IntArray
    actuators: IntArray
    delays: FloatArray
    travel: FloatArray

    @classmethod
    def of(cls, plant: Plant, graph: Graph) -> Wiring:
        """That of a plant's channels on a graph."""
        travel = np.where(np.eye(len(graph)), 0.0, graph.delays)
        sensors, actuators = owners(plant.y_sizes), owners(plant.u_sizes)
        return cls(plant.nodes, sensors, actuators, plant.channel_delays(graph), travel)

    def heard(self, node: int) -> BoolArray:
        """The measurements that ever reach a node."""
        return np.isfinite(self.travel[node, self.sensors])

    def least_lags(self, B: SparseArray, kept: BoolArray) -> FloatArray:
        """For each node, when every measurement that its input or its ``kept`` states read has arrived."""
        waits = np.where(kept @ abs(B) > 0, self.travel[:, self.sensors], 0.0)
        np.maximum.at(waits, self.actuators, np.where(np.isfinite(self.delays), self.delays, 0.0))
        return waits.max(axis=1, initial=1.0, where=np.isfinite(waits))


@dataclass(frozen=True, eq=False)
class Guide:
    """Signals ``g = R s + S y``, whose errors enter the replicas by H. The inputs come first, then any modes.

    Each is sent by one of the ``senders`` at one of the ``ages``. ``kept`` states and ``lags`` are by node.
    """

    R: SparseArray
    S: SparseArray
    H: SparseArray
    senders: IntArray
    ages: FloatArray
    kept: BoolArray
    lags: FloatArray


def applied_inputs(wiring: Wiring, K: Realization, H: SparseArray) -> Guide | None:
    """The guide of the applied inputs, if every node hears those that it needs, and the echo dies away."""
    A, B, C, D = K
    kept = _needed_states(wiring, K)
    followed = kept @ abs(H) > 0
    waits = np.where(followed, wiring.travel[:, wiring.actuators] + 1, 0.0)
    unheard = np.isinf(wiring.travel[:, wiring.sensors])
    if (
        np.isinf(waits).any()
        or (followed @ abs(C) > 0)[~kept].any()
        or (followed @ abs(D) > 0)[unheard].any()
    ):
        return None
    lags = np.maximum(wiring.least_lags(abs(B) + abs(H @ D), kept), waits.max(axis=1))
    m, count = C.shape[0], int(lags[wiring.actuators].max()) - 1
    if m * count > ONE_OFF_STATES or not is_stable(closed(A, -H @ C)):
        return None
    echo, row = np.eye(m * count, k=-m), C.toarray()
    for age in range(count):
        echo[:m, age * m : (age + 1) * m] = -(row @ H) * (age < lags[wiring.actuators, None] - 1)
        row = row @ A
    if count and not np.abs(eigenvalues(echo)).max() < _ECHO_DECAY:
        return None
    return Guide(C, D, H, wiring.actuators, np.ones(m), kept, lags)


def kept_modes(wiring: Wiring, K: Realization) -> Guide:
    """The guide of K's unstable modes. A stable K needs none."""
    A, B, C, D = K
    kept, (m, k), travel = _needed_states(wiring, K), C.shape, wiring.travel
    R, H, senders = [np.zeros((m, k))], [np.zeros((k, m))], [wiring.actuators]
    finite = np.where(np.isfinite(travel), travel, 0.0)
    by_round_trip = np.argsort(finite.max(axis=0) + finite.max(axis=1), kind="stable")
    follows = np.zeros(travel.shape, bool)
    for part, sources in _unstable_parts(A):
        if not (users := kept @ part).any():
            continue
        read = wiring.sensors[sources @ abs(B) > 0]
        able = np.isfinite(travel[:, read]).all(axis=1) & np.isfinite(travel[users]).all(axis=0)
        if not able.any():
            raise _without_keeper(wiring, users)
        keeper = by_round_trip[np.take(able, by_round_trip)][0]
        kept[keeper] |= sources
        follows[users, keeper] = True
        reads, resets = _unstable_coordinates(A[part][:, part])
        R.append(np.zeros((len(reads), k)))
        H.append(np.zeros((k, len(reads))))
        R[-1][:, part], H[-1][part] = reads, resets
        senders.append(np.full(len(reads), keeper))

    np.fill_diagonal(follows, False)
    lags = wiring.least_lags(B, kept)
    for _ in travel:
        before, lags = lags, np.maximum(lags, np.where(follows, travel + lags, 0.0).max(axis=1))
    if (lags > before).any():
        raise _without_keeper(wiring, lags > before)
    nodes = np.concatenate(senders)
    rows, columns = sparse.csr_array(np.vstack(R)), sparse.csr_array(np.hstack(H))
    return Guide(rows, sparse.csr_array((len(nodes), D.shape[1])), columns, nodes, lags[nodes], kept, lags)


def _needed_states(wiring: Wiring, K: Realization) -> BoolArray:
    """For each node, the states that ever influence its inputs."""
    own = np.arange(len(wiring.labels))[:, None] == wiring.actuators
    return _upstream(K[0], own @ abs(K[2]) > 0)


def _upstream(A: SparseArray, states: BoolArray) -> BoolArray:
    reads, count = abs(A), -1
    while count < (count := int(states.sum())):
        states = states | (states @ reads > 0)
    return states


def _unstable_parts(A: SparseArray) -> list[tuple[BoolArray, BoolArray]]:
    """The unstable strongly connected parts, those downstream first, each with all that influences it."""
    _, labels = csgraph.connected_components(A != 0, connection="strong")
    suspects = np.union1d(
        np.flatnonzero(np.bincount(labels) > 1), labels[np.abs(A.diagonal()) >= _KEPT_ABOVE]
    )
    parts = (labels == label for label in suspects)
    unstable = [(part, _upstream(A, part)) for part in parts if not is_stable(A[part][:, part], _KEPT_ABOVE)]
    return sorted(unstable, key=lambda pair: -pair[1].sum())


def _unstable_coordinates(A: SparseArray) -> tuple[FloatArray, FloatArray]:
    """R and H such that ``R s`` are the unstable modes, and ``A - H R`` has them at zero."""
    require_memory(64.0 * A.shape[0] ** 2, "Finding the controller's unstable modes", "Use a lower `order`.")
    scales = balancing_scales(dense := A.toarray())
    balanced = dense * scales / scales[:, None]
    _, basis, count = linalg.schur(balanced.T, sort=lambda real, imag: np.hypot(real, imag) >= _KEPT_ABOVE)
    return basis[:, :count].T / scales, scales[:, None] * (balanced @ basis[:, :count])


def _without_keeper(wiring: Wiring, users: BoolArray) -> StructureError:
    names = ", ".join(str(wiring.labels[each]) for each in np.flatnonzero(users)[:8])
    return StructureError(
        f"This controller cannot be split stably. The nodes {names} share a mode of it that is unstable by "
        "itself, and no node that could keep it reaches them all. Add links between them, of any delay."
    )
