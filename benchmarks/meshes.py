"""The distributed ADMM on sparse meshes of the paper's buses."""

import time
from contextlib import nullcontext

import spatialregret as sr
from benchmarks.harness import check, measure, peak_bytes, print_table
from spatialregret.model.paper import paper_buses, sparse_mesh
from spatialregret.numerics.admm.coordinator import Coordinator
from spatialregret.numerics.backend import LocalBackend
from spatialregret.numerics.cluster import dask_backend
from spatialregret.solvers.system_level import system_level_problem

ORDER, RADIUS = 15, 3
SIDES = (8, 16, 32)
WARM_UP, TIMED = 20, 50  # iterations


def growth() -> bool:
    """The cost of an iteration and the memory, by nodes and by workers."""
    cases = [(side, None) for side in SIDES] + [(SIDES[-1], 1), (SIDES[-1], 2)]
    runs = {case: measure(_iterations, *case).result for case in cases}
    print_table(
        ["nodes", "workers", "set-up", "an iteration", "per node", "memory per node", "sent an iteration"],
        (
            [
                side**2,
                workers or "none",
                f"{setup:.3g} s",
                f"{seconds * 1e3:.3g} ms",
                f"{seconds / side**2 * 1e6:.0f} us",
                "-" if workers else f"{memory / side**2 / 1e6:.2f} MB",
                f"{sent / 1e3:.0f} kB" if sent else "-",
            ]
            for (side, workers), (setup, seconds, memory, sent) in runs.items()
        ),
    )
    small, large, nodes = runs[SIDES[0], None], runs[SIDES[-1], None], (SIDES[-1] / SIDES[0]) ** 2
    in_time, in_memory = large[1] / small[1] / nodes, large[2] / small[2] / nodes
    speedup = runs[SIDES[-1], 1][1] / runs[SIDES[-1], 2][1]
    linear = check(
        f"per node, time grows {in_time:.2f} and memory {in_memory:.2f} times", max(in_time, in_memory) <= 1.5
    )
    return check(f"two workers are {speedup:.2f} times faster than one", speedup >= 1.5) and linear


def thousand_nodes() -> bool:
    """The whole 1,024-node L1 design on two workers, and a longer run to see that it had settled."""
    runs = {tol: measure(_design, tol) for tol in (1e-2, 3e-3)}
    print_table(
        ["tol", "measured L1", "status", "time", "memory"],
        ([tol, f"{run.result[0]:.6g}", run.result[1], *run.cells] for tol, run in runs.items()),
    )
    first, longer = runs.values()
    return check(
        "settled to 1% in 8 GB", abs(first.result[0] / longer.result[0] - 1) <= 0.01 and first.gigabytes < 8
    )


def _iterations(side: int, workers: int | None) -> tuple[float, float, float, float]:
    """The set-up time, then the time, the added memory and the bytes sent for one iteration."""
    plant, before = paper_buses(sparse_mesh(side)), peak_bytes()
    with dask_backend(workers, None) if workers else nullcontext(LocalBackend()) as backend:
        started = time.perf_counter()
        coordinator = Coordinator(
            system_level_problem(sr.Specification(plant, sr.L1(), plant.graph, ORDER, RADIUS))[0],
            backend,
            0.0,
        )
        coordinator.deploy()
        marks = [time.perf_counter()]
        for count in (WARM_UP, TIMED):
            for _ in range(count):
                coordinator.iterate()
            marks.append(time.perf_counter())
    return (
        marks[0] - started,
        (marks[2] - marks[1]) / TIMED,
        peak_bytes() - before,
        coordinator.bytes_sent / (WARM_UP + TIMED),
    )


def _design(tol: float) -> tuple[float, str]:
    design = sr.synthesize(
        paper_buses(sparse_mesh(SIDES[-1])), sr.L1(), order=ORDER, radius=RADIUS, tol=tol, workers=2
    )
    return design.value, design.status
