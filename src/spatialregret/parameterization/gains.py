"""The state-feedback and observer gains (F, L) that every controller is built around."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, frozen
from spatialregret.errors import InputError, StabilizationError, StructureError
from spatialregret.model.checks import as_dense, require_shape
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant
from spatialregret.parameterization.fixed_modes import fixed_modes, unmoved_modes
from spatialregret.parameterization.masked_lqr import ON_THE_CIRCLE, Regulator, masked_gain
from spatialregret.parameterization.youla import youla_blocks

_SAME_COST = 1e-9  # relative; keeps rounding from choosing between two equally good pairs


class Gains(NamedTuple):
    """F (inputs, states) and L (states, measurements), with ``A + B2 F`` and ``A + L C2`` stable."""

    F: FloatArray
    L: FloatArray


def gain_masks(plant: Plant, graph: Graph) -> list[tuple[BoolArray, BoolArray]]:
    """The patterns of (F, L) under which the observer-based controller obeys ``graph``.

    In the paper's pair, F reads every state of the neighbours and L is block diagonal. The second pair
    splits states into *exported* ones, which another node's row of A or C2 reads, and *private* ones.
    F reads only the neighbours' exported states; in return L may correct private states with the
    neighbours' innovations, which arrive just before anything reads those states.
    """
    x, u, y = owners(plant.x_sizes), owners(plant.u_sizes), owners(plant.y_sizes)
    hears_state, hears_innovation = graph.adjacency[np.ix_(u, x)], graph.adjacency[np.ix_(x, y)]
    if graph.instant:
        return [(hears_state, hears_innovation)]
    own_state, own_innovation = u[:, None] == x, x[:, None] == y
    foreign_reads = np.vstack([(plant.A != 0) & (x[:, None] != x), (plant.C2 != 0) & ~own_innovation.T])
    exported = np.count_nonzero(foreign_reads, axis=0) > 0
    return [
        (hears_state, own_innovation),
        (own_state | (hears_state & exported), own_innovation | (hears_innovation & ~exported[:, None])),
    ]


def find_gains(plant: Plant, graph: Graph) -> Gains:
    """Stabilizing gains for a controller on ``graph``, a supergraph of the plant's.

    They use only the plant's own edges where that is enough. An oracle and a controller then share them,
    and the oracle's class contains the controller's, as Theorem 1 needs. Zero delays get the Riccati gains.
    """
    for candidate in dict.fromkeys([graph] if graph.instant else [plant.graph, graph]):
        best, best_cost = None, np.inf
        for gains in _search(plant, candidate):
            cost = youla_blocks(plant, *gains).T11.h2_squared
            if cost < best_cost * (1 - _SAME_COST):
                best, best_cost = gains, cost
        if best is not None:
            return best
    raise StabilizationError(_why_not_stabilized(plant, graph))


def checked_gains(plant: Plant, graph: Graph, gains: Any) -> Gains:
    """A user's ``(F, L)``, refused unless both stabilize and together obey ``graph``."""
    if not isinstance(gains, tuple | list) or len(gains) != 2:
        raise InputError("gains must be a pair (F, L) of matrices.")
    F, L = as_dense(gains[0], "F"), as_dense(gains[1], "L")
    require_shape(F, "F", plant.B2.T.shape, "inputs by states")
    require_shape(L, "L", plant.C2.T.shape, "states by measurements")
    for name, loop in (("A + B2 F", plant.A + plant.B2 @ F), ("A + L C2", plant.A + L @ plant.C2)):
        radius = np.abs(np.linalg.eigvals(loop)).max()
        if radius >= ON_THE_CIRCLE:
            raise InputError(
                f"{name} is not stable (spectral radius {radius:.6g}). Mind the plus sign: "
                "a gain K from dlqr or dlqe enters as -K. Or leave the gains out to have them designed."
            )
    if fault := mask_fault(plant, graph, Gains(F, L)):
        raise StructureError(
            f"{fault}, sooner than the graph allows. Keep F on the graph and L block diagonal, "
            "or leave the gains out to have them designed."
        )
    return Gains(F, L)


def mask_fault(plant: Plant, graph: Graph, gains: Gains) -> str | None:
    """Describe an entry that keeps ``gains`` out of every pair of masks; ``None`` if they fit one."""
    strays = [
        (np.argwhere((gains.F != 0) & ~F_mask), np.argwhere((gains.L != 0) & ~L_mask))
        for F_mask, L_mask in gain_masks(plant, graph)
    ]
    in_F, in_L = min(strays, key=lambda pair: len(pair[0]) + len(pair[1]))
    for name, entries, rows, columns in (
        ("F", in_F, plant.u_sizes, plant.x_sizes),
        ("L", in_L, plant.x_sizes, plant.y_sizes),
    ):
        if len(entries):
            i, j = entries[0]
            target, source = plant.nodes[owners(rows)[i]], plant.nodes[owners(columns)[j]]
            return f"{name}[{i}, {j}] carries information from node {source} to node {target}"
    return None


def _search(plant: Plant, graph: Graph) -> Iterator[Gains]:
    """The gains found under each pair of masks. L is the dual problem of F."""
    inputs, sensors = _channel_sizes(plant.B2), _channel_sizes(plant.C2.T)
    control = Regulator.from_output(plant.A, plant.B2 / inputs, plant.C1, plant.D12 / inputs)
    estimation = Regulator.from_output(plant.A.T, plant.C2.T / sensors, plant.B1.T, plant.D21.T / sensors)
    F_start, L_start = control.riccati_gain(), estimation.riccati_gain()
    if not (control.close(F_start).stable and estimation.close(L_start).stable) and _hidden_mode(plant):
        return
    # The second pair succeeds more often. Once it has, a long search under the first is not worth its time.
    found = False
    for F_mask, L_mask in reversed(gain_masks(plant, graph)):
        L = masked_gain(estimation, L_mask.T, L_start, persist=not found)
        if L is not None and (F := masked_gain(control, F_mask, F_start, persist=not found)) is not None:
            found = True
            yield Gains(frozen(F / inputs[:, None]), frozen(L.T / sensors))


def _channel_sizes(B: FloatArray) -> FloatArray:
    """How far each column moves the state. Dividing by it makes the search blind to the channel's unit."""
    sizes = np.linalg.norm(B, axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _hidden_mode(plant: Plant) -> str | None:
    """Say which unstable mode no input reaches or no measurement sees, if there is one."""
    identity = np.eye(len(plant.A))
    if mode := _unstable(unmoved_modes(plant.A, plant.B2, identity)):
        return (
            f"The plant is not stabilizable: no input reaches its unstable eigenvalue {mode}. "
            "Add an actuator (a column of B2) that acts on this mode."
        )
    if mode := _unstable(unmoved_modes(plant.A, identity, plant.C2)):
        return (
            f"The plant is not detectable: no measurement sees its unstable eigenvalue {mode}. "
            "Add a sensor (a row of C2) that reads this mode."
        )
    return None


def _why_not_stabilized(plant: Plant, graph: Graph) -> str:
    if reason := _hidden_mode(plant):
        return reason
    reachable = np.isfinite(plant.channel_delays(graph))
    if mode := _unstable(unmoved_modes(plant.A, plant.B2, plant.C2, reachable)):
        return (
            f"The unstable eigenvalue {mode} is a decentralized fixed mode: no path of the graph leads from "
            "a sensor that sees it to an actuator that moves it. Add a link between those nodes."
        )
    if mode := _unstable(fixed_modes(plant)):
        cause = (
            f"The unstable eigenvalue {mode} is a decentralized fixed mode: no node can move it on its own."
        )
    else:
        cause = f"The plant's spectral radius is {np.abs(np.linalg.eigvals(plant.A)).max():.3g}."
    return (
        f"No stabilizing gains were found on this graph. {cause} A controller may still exist, but ours need "
        "static gains F and L that reach no further than a neighbour. Sample faster (a smaller dt), put a "
        "sensor and an actuator at the unstable nodes, merge those nodes, or pass your own gains=(F, L)."
    )


def _unstable(modes: ComplexArray) -> str | None:
    """The first of ``modes`` as text, if it is unstable."""
    if not len(modes) or abs(modes[0]) < ON_THE_CIRCLE:
        return None
    mode = modes[0]
    return f"{mode.real:.6g}" + (f" +/- {abs(mode.imag):.6g}j" if abs(mode.imag) > 1e-7 else "")
