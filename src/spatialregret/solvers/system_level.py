"""A specification as a system level problem, and why one has no solution."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.analysis.l1_norm import row_sums
from spatialregret.analysis.local import large_local_loop
from spatialregret.analysis.subjects import as_controller, oracle_loop, preview_of
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.partition import node_pattern, owners
from spatialregret.model.plant import Plant
from spatialregret.model.units import osborne_scales, output_sizes, rescaled
from spatialregret.numerics.admm.coordinator import UnachievableError
from spatialregret.numerics.admm.problem import Side, SystemLevelProblem
from spatialregret.numerics.admm.projection import achievable
from spatialregret.parameterization.lqg import solve_lqg
from spatialregret.parameterization.system_level import output_owners
from spatialregret.specification.objectives import H2, oracle_of
from spatialregret.specification.specification import Specification

_RICCATI_STATES, _COMPARABLE = 200, 30.0
_BALANCING_SWEEPS = 8
# Full balancing suits real grids, and none the paper's buses. This was fitted to serve both.
_BALANCING_POWER = 0.7
_FAINT = 1e-6  # to balance a weaker coupling, a state would have to be far larger than the others


def system_level_problem(specification: Specification) -> tuple[SystemLevelProblem, float]:
    """The problem in scaled outputs, and the size of one unit of those."""
    plant, objective, graph = specification.plant, specification.objective, specification.graph
    matrices, x = plant.sparse, owners(plant.x_sizes)
    A, B2, C2, hops = (
        matrices["A"],
        matrices["B2"],
        matrices["C2"],
        graph.shifted_distances(specification.radius),
    )
    states = _balanced(A, _state_sizes(plant))
    row_scales = np.concatenate([states, 1 / _column_sizes(B2 / states[:, None])])
    column_scales = np.concatenate([1 / states, 1 / _column_sizes((C2 * states).T)])
    C, B = (
        sparse.hstack([matrices["C1"], matrices["D12"]], format="csr"),
        sparse.vstack([matrices["B1"], matrices["D21"]], format="csr"),
    )
    gain_out, gain_in = (
        _column_sizes(C * row_scales, 0.0).max() or 1.0,
        _column_sizes(B.T * column_scales, 0.0).max() or 1.0,
    )
    unit = float(gain_out * gain_in)
    offset, tails = _oracle_response(plant, oracle_of(objective), specification.order + 1)
    feedthrough = sparse.hstack(
        [matrices["D11"], sparse.csr_array((C.shape[0], specification.order * B.shape[1]))]
    )
    sensed = node_pattern(C2, plant.y_sizes, plant.x_sizes).nonzero()
    problem = SystemLevelProblem(
        rows=Side(
            np.concatenate([x, owners(plant.u_sizes)]), row_scales, sparse.vstack([A, C2], format="csr"), hops
        ),
        columns=Side(
            np.concatenate([x, owners(plant.y_sizes)]),
            column_scales,
            sparse.vstack([A.T, B2.T], format="csr"),
            hops.T.tocsr(),
        ),
        C=C / gain_out,
        B=B / gain_in,
        offset=sparse.csr_array(feedthrough - offset) / unit,
        tails=tails / unit,
        output_owners=output_owners(plant),
        neighbours=(plant.hops_within(plant.graph) or graph).sparse_adjacency,
        order=specification.order,
        radius=specification.radius,
        sensing_lead=int(np.any(sensed[0] != sensed[1])),
        squared=isinstance(objective, H2),
    )
    return problem, unit


def _oracle_response(plant: Plant, oracle: Any, lags: int) -> tuple[SparseArray, FloatArray]:
    """The oracle's first taps side by side, and each output's absolute sum after them."""
    empty, tails = sparse.csr_array(plant.sparse["D11"].shape), np.zeros(plant.count("z"))
    head = []
    controller = oracle is not None and as_controller(oracle, "The oracle")
    if preview_of(controller):
        raise InputError("The ADMM takes no oracle that sees ahead. Use another method.")
    if controller and (local := large_local_loop(controller, plant)):
        taps = local.impulse_taps(slice(None))
        head = list(itertools.islice(taps, lags))
        tails = sum((abs(tap).sum(axis=1) for tap in taps), tails)
    elif controller:
        loop = oracle_loop(plant, controller)
        dense, whole = loop.impulse_response(lags), row_sums(loop, every_row=True)
        head, tails = (
            list(map(sparse.csr_array, dense)),
            tails if whole is None else whole - np.abs(dense).sum(axis=(0, 2)),
        )
    return sparse.hstack(head + [empty] * (lags - len(head)), format="csr"), tails


def _state_sizes(plant: Plant) -> FloatArray:
    """On a small plant, sizes that no units change: those that z gives, unless the LQG loop's are far off."""
    if plant.count("x") > _RICCATI_STATES or plant.grid is not None:  # the units of a grid are known to suit
        return plant.state_sizes
    control, estimation = solve_lqg(plant)
    balancing = np.sqrt(control.states / estimation.states)
    weighted = output_sizes(plant.A, np.hstack([plant.B1, plant.B2]), plant.C1)
    ratios = balancing / weighted
    return weighted if ratios.max() <= _COMPARABLE * ratios.min() else balancing / np.median(balancing)


def _balanced(A: SparseArray, sizes: FloatArray) -> FloatArray:
    """These sizes, moved toward those at which each state feeds the others as much as it is fed."""
    couplings = rescaled(A, sizes)
    couplings.data[np.abs(couplings.data) < _FAINT] = 0.0
    return sizes * osborne_scales(couplings, _BALANCING_SWEEPS) ** _BALANCING_POWER


def _column_sizes(matrix: SparseArray, if_zero: float = 1.0) -> FloatArray:
    sizes = np.sqrt((matrix**2).sum(axis=0))
    return np.where(sizes > 0, sizes, if_zero)


def why_infeasible(plant: Plant, graph: Graph, problem: SystemLevelProblem, error: UnachievableError) -> str:
    """Try a longer order and wider radii at the failing node, to see which would help."""
    order, radius, node = problem.order, problem.radius, plant.nodes[error.node]
    start = (
        f"No closed loop of order {order}"
        + ("" if radius is None else f" and radius {radius}")
        + f" exists at node {node}."
    )
    if not error.alone:
        return f"{start} Raise `order`." if radius is None else f"{start} Raise `radius`, or else `order`."
    orders = sorted({order, order + 2, 2 * order + 4, 4 * order + 20})
    for wider in [radius] if radius is None else range(radius, radius + 4):
        hops = graph.shifted_distances(wider)
        sides = {
            "rows": replace(problem.rows, shifted_distances=hops),
            "columns": replace(problem.columns, shifted_distances=hops.T.tocsr()),
        }
        for longer in orders:
            if achievable(
                replace(problem, order=longer, radius=wider, rows=sides["rows"], columns=sides["columns"]),
                error.node,
            ):
                flags = [f"`radius` to at least {wider}"] * (wider != radius) + [
                    f"`order`, to {longer} say"
                ] * (longer != order)
                return f"{start} Raise {' and '.join(flags)}."
    return (
        f"{start} A longer order or a wider radius does not help: a mode there cannot be brought to rest, "
        f"or its "
        "disturbances outrun the messages. Add actuators and sensors near it, or use another method. For "
        "a grid, `scheme='forward'` slows the disturbances down."
    )
