"""The sparse solver on MATPOWER cases of hundreds to thousands of buses, and the time that reports take."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import spatialregret as sr
from benchmarks.harness import ambition, check, matpower_case, measure, print_table

OPTIONS: dict[str, Any] = {"order": 10, "radius": 3, "method": "sparse"}
_REGRET_TOLERANCE, _REGRET_ROUNDS = 0.05, 6
_HEADER = ["case", "gains alone", "H2 squared", "time", "memory"]
_REPORTED = {
    "case118, ADMM": "case118 --scheme forward --objective h2 --method admm --radius 3 --order 10 --tol 0.01",
    "case300, sparse": "case300 --objective h2 --method sparse --order 10",
    "case1354pegase, sparse": "case1354pegase --objective h2 --order 10",
}


def h2(case: str, most: float | None, gigabytes: float, workers: int | None = None) -> bool:
    """An H2 design that must beat its gains alone, and come under ``most`` if that is given."""
    run = measure(_h2, case, workers, True)
    alone, design, seconds = run.result
    print_table(_HEADER, [[case, _figure(*alone), _figure(*design), f"{seconds:.3g} s", run.cells[1]]])
    limit = alone[0] - alone[1] if most is None else most
    return check(
        f"H2 squared under {limit:.5g}, in {gigabytes} GB", sum(design) <= limit and run.gigabytes < gigabytes
    )


def case300_h2() -> bool:
    """The whole design at order 10, beside least squares, which proves its gap."""
    case = matpower_case("case300")
    methods = {"least squares": "auto", "sparse": "sparse"}
    runs = {name: measure(_h2_by, case, method).result for name, method in methods.items()}
    print_table(
        ["case300", "H2 squared", "status", "time"],
        (
            [name, f"{value:.5g}", status, f"{seconds:.3g} s"]
            for name, (value, status, seconds) in runs.items()
        ),
    )
    (best, status, slow), (value, _, fast) = runs.values()
    return check(
        "the sparse solver is within 0.2% of the proven optimum, in under half of the time",
        status == "optimal" and value <= 1.002 * best and fast < slow / 2,
    )


def regret(case: str) -> bool:
    """Against the oracle that watches the last bus. The time includes that oracle."""
    run = measure(_regret, case)
    theirs, ours, status, seconds = run.result
    print_table(
        ["case", "the H2 design's regret", "regret", "status", "time", "memory"],
        [[case, _figure(*theirs), _figure(*ours), status, f"{seconds:.3g} s", run.cells[1]]],
    )
    return check(
        "a third of the H2 design's regret, in 16 GB", sum(ours) <= theirs[0] / 3 and run.gigabytes < 16
    )


def workers(case: str) -> bool:
    """The whole H2 design on one worker process and on two, starting them included."""
    runs = [measure(_h2, case, count, False).result for count in (1, 2)]
    print_table(
        ["workers", "H2 squared", "time"],
        ([count, _figure(*run[1]), f"{run[2]:.3g} s"] for count, run in enumerate(runs, 1)),
    )
    speedup, same = runs[0][2] / runs[1][2], abs(runs[0][1][0] / runs[1][1][0] - 1) < 1e-6
    ambition("times faster on two workers", speedup, 1.6)
    return check("two workers are faster than one, at the same value", speedup > 1 and same)


def reports() -> bool:
    """All that the command does after its design: measuring, saving and the report."""
    met = []

    def rows() -> Iterator[list[str]]:
        for name, line in _REPORTED.items():
            case, *options = line.split()
            with tempfile.TemporaryDirectory() as folder:
                command = [
                    sys.executable,
                    "-m",
                    "spatialregret",
                    "design",
                    str(matpower_case(case)),
                    *options,
                ]
                started = time.perf_counter()
                subprocess.run([*command, "--out", folder], check=True, capture_output=True)
                whole, design = time.perf_counter() - started, sr.load_design(folder).seconds
            met.append(whole - design < max(30, design))
            yield [name, f"{design:.3g} s", f"{whole - design:.3g} s"]

    print_table(["run", "the design", "all the rest"], rows())
    return check("the rest takes under 30 s, or under the design's own time", all(met))


def _figure(value: float, error: float) -> str:
    return f"{value:.5g} +- {error:.2g}" if error else f"{value:.5g}"


def _h2(
    case: str, workers: int | None, compare: bool
) -> tuple[tuple[float, float], tuple[float, float], float]:
    plant, started = sr.read_plant(matpower_case(case)), time.perf_counter()
    design = sr.synthesize(plant, sr.H2(), workers=workers, **OPTIONS)
    seconds, K = time.perf_counter() - started, design.controller
    if not compare:
        return (0.0, 0.0), (design.value, design.error or 0.0), seconds
    F, L, silent = K.sparse["F"], K.sparse["L"], 0 * K.sparse_taps()[0]
    alone = sr.evaluate(plant, sr.Controller(plant, plant.graph, F, L, [silent]))
    return (alone.h2_squared, alone.error("h2_squared") or 0.0), (design.value, design.error or 0.0), seconds


def _h2_by(case: Path, method: str) -> tuple[float, str, float]:
    plant, started = sr.read_plant(case), time.perf_counter()
    design = sr.synthesize(plant, sr.H2(), order=10, method=method)
    return design.value, design.status, time.perf_counter() - started


def _regret(case: str) -> tuple[tuple[float, float], tuple[float, float], str, float]:
    plant, started = sr.read_plant(matpower_case(case)), time.perf_counter()
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.watching(plant.nodes[-1]), **OPTIONS)
    solver = sr.SparseYoula(max_iterations=_REGRET_ROUNDS)
    design = sr.synthesize(plant, sr.Regret(oracle), tol=_REGRET_TOLERANCE, solver=solver)
    seconds, gains = time.perf_counter() - started, tuple(oracle.controller.sparse[name] for name in "FL")
    theirs = sr.evaluate(plant, sr.synthesize(plant, sr.H2(), gains=gains, **OPTIONS), oracle=oracle)
    return (
        (theirs.regret, theirs.error("regret") or 0.0),
        (design.value, design.error or 0.0),
        design.status,
        seconds,
    )
