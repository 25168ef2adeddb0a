"""H2 designs with stated delays, each with its bound over all controllers."""

import numpy as np

import spatialregret as sr
from benchmarks.harness import check, measure, print_table
from tests.delayed_plants import platoon

_NODES, _STATES, _LONGEST = 30, 120, 5


def designs() -> bool:
    """The times include the gains, the design, its checks and the bound."""
    dense, cars = measure(_dense), measure(_platoon, repeats=5)
    rows = {"dense, 30 nodes, 120 states, delays 2 to 5": dense, "three cars, 10 samples a hop": cars}
    print_table(
        ["plant", "H2 squared", "global bound", "time", "memory"],
        [[name, *(f"{each:.7g}" for each in row.result), *row.cells] for name, row in rows.items()],
    )
    met = [
        check(
            "each design attains its bound", all(r.result[0] <= 1.001 * r.result[1] for r in rows.values())
        ),
        check("the dense plant takes under 10 s and 2 GB", dense.seconds < 10 and dense.gigabytes < 2),
        check("the cars take under a second", cars.seconds < 1),
    ]
    return all(met)


def _dense() -> tuple[float, float]:
    """An unstable plant in which all feel all in a step, so that a delay of 5 needs the others to be 2."""
    random, eye, n = np.random.default_rng(0), np.eye, _STATES
    A, B, C = (random.normal(size=shape) / n**0.5 for shape in ((n, n), (n, _NODES), (_NODES, n)))
    delays = random.integers(2, _LONGEST + 1, (_NODES, _NODES))
    np.fill_diagonal(delays, 2)
    size = n + _NODES
    plant = sr.Plant(
        1.05 * A / np.abs(np.linalg.eigvals(A)).max(), eye(n, size), B, eye(size, n), C,
        D12=eye(size, _NODES, -n), D21=eye(_NODES, size, n), delays=delays,
    )  # fmt: skip
    design = sr.synthesize(plant, sr.H2())
    return design.value, design.global_bound


def _platoon() -> tuple[float, float]:
    design = sr.synthesize(platoon(), sr.H2(), graph=sr.Graph.chain(3, delay=10))
    return design.value, design.global_bound
