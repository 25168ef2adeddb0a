"""The synthetic Texas grid of 2,000 buses. ``TEXAS`` names the folder that holds its raw and its dyr file."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

import spatialregret as sr
from benchmarks.harness import ambition, check, measure, print_table
from benchmarks.tied_copies import write_tied_copies
from spatialregret.analysis.descriptor.sweep import sampled_rows
from spatialregret.io.models.dynamic_cases import read_dynamic_grid
from spatialregret.linear_algebra.finite_part import finite_poles
from spatialregret.numerics.descriptor.sharing import on_workers
from spatialregret.power.weak_swings import weak_swings
from tests.power.plain_andes import in_band

_WHERE = (
    "Set TEXAS to a folder with ACTIVSg2000's raw and dyr file, such as GitHub's "
    "NREL-Sienna/PowerSystemsTestData has."
)
_COPIES, _FREQUENCIES = 10, 200


def _with_files(benchmark: Callable[[Path, Path], bool]) -> Callable[[], bool]:
    @wraps(benchmark)
    def run() -> bool:
        if "TEXAS" not in os.environ:
            print(_WHERE)
            return True
        return benchmark(
            *(next(Path(os.environ["TEXAS"]).glob(kind)) for kind in ("*.[rR][aA][wW]", "*.dyr"))
        )

    return run


@_with_files
def modes(raw: Path, dyr: Path) -> bool:
    """The whole command, and the search of the read plant, beside all eigenvalues of the same equations."""
    command = measure(_command, "modes", raw, "--dynamics", dyr, "--json")
    ours = np.array([[each["hertz"], each["damping"]] for each in json.loads(command.result)["open loop"]])
    search, dense = measure(_search, raw, dyr).result, measure(_all_poles, raw, dyr)
    poles, seconds = dense.result
    rows = [["the command", *command.cells], ["its search", f"{search:.3g} s", ""]]
    print_table(["Texas", "time", "memory"], [*rows, ["all eigenvalues", f"{seconds:.3g} s", dense.cells[1]]])
    ambition("the search is faster by", seconds / search, 10)
    return check(
        f"the same {len(ours)} modes, sooner",
        np.allclose(ours, poles[: len(ours)], atol=1e-6) and search < seconds,
    )


@_with_files
def design(raw: Path, dyr: Path) -> bool:
    """The command with 20 exciters, and then a fault on the nonlinear grid."""
    with tempfile.TemporaryDirectory() as folder:
        run, result = _designed(raw, dyr, Path(folder))
        fault = measure(_after_a_fault, folder)
    designs = result["designs"]
    slow = min(each.damping for each in fault.result[1] if each.hertz < 1)
    rows = [
        [name, f"{each['h2_squared']:.4g}", f"{each['regret']:.4g}", f"{each['seconds']:.0f} s"]
        for name, each in designs.items()
    ]
    print_table(["Texas", "H2 squared", "regret", "time"], rows)
    print(f"The whole command: {', '.join(run.cells)}. A fault: {fault.result[0]}, in {fault.cells[0]}.")
    ambition("the least damping under 1 Hz", slow, 0.07)
    ambition("the regret over the H2 design's", result["regret"] / designs["h2"]["regret"], 0.6)
    is_sound = all(each["met"] for each in result["requirements"]) and fault.result[0] == "in step"
    return check("every requirement is met, and the fault settles", is_sound)


@_with_files
def copies(raw: Path, dyr: Path) -> bool:
    """The same command on one grid and on ten tied ones, with 20 exciters each time."""
    with tempfile.TemporaryDirectory() as folder:
        files = (raw, dyr), write_tied_copies(raw, dyr, _COPIES, Path(folder))
        (one, first), (many, result) = (_designed(*each, Path(folder, "run")) for each in files)
    regrets = [
        [f"{each['designs'][name]['regret']:.4g}" for name in ("h2", "regret")] for each in (first, result)
    ]
    print_table(
        ["copies", "the H2 design's regret", "regret", "time", "memory"],
        [[1, *regrets[0], *one.cells], [_COPIES, *regrets[1], *many.cells]],
    )
    ambition("ten take this many times the time", many.seconds / one.seconds, 15)
    ambition("and the memory", many.gigabytes / one.gigabytes, 15)
    verdicts = [
        check("every requirement is met", all(each["met"] for each in result["requirements"])),
        check(
            "the search has lowered the regret", result["regret"] < 0.99 * result["designs"]["h2"]["regret"]
        ),
        check("in 16 GB", many.gigabytes < 16),
    ]
    return all(verdicts)


@_with_files
def workers(raw: Path, dyr: Path) -> bool:
    """Sampling the full plant on one worker process and on two, once they have started."""
    (one, first), (two, second) = (measure(_sampling, raw, dyr, count).result for count in (1, 2))
    print_table(["workers", "time"], [[1, f"{one:.3g} s"], [2, f"{two:.3g} s"]])
    ambition("two workers are faster by", one / two, 1.6)
    return check("the same samples, sooner", np.allclose(first, second) and two < one)


def _command(*arguments: Any) -> bytes:
    line = [sys.executable, "-m", "spatialregret", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, check=True).stdout


def _designed(raw: Path, dyr: Path, out: Path) -> tuple[Any, dict[str, Any]]:
    run = measure(
        _command, "design", raw, "--dynamics", dyr, "--actuators", "best:20", "--out", out, "--force"
    )
    return run, json.loads((out / "result.json").read_text())


def _after_a_fault(folder: str) -> tuple[str, list[Any]]:
    """It lasts five cycles, at the high side of the heaviest machine that acts."""
    made = sr.load_design(folder)
    machines = made.plant.machines
    acting = [machines.labels.index(each.place) for each in machines.inputs]
    own = machines.buses[max(acting, key=machines.inertia.__getitem__)]
    ends = next(
        {row["bus1"], row["bus2"]}
        for row in machines.case.in_service("Line")
        if own in (row["bus1"], row["bus2"])
    )
    run = sr.simulate_grid(made, 15.0, faults=[((ends - {own}).pop(), 1.0, 1 + 5 / 60)])
    return run.verdict, sr.modes(made)


def _search(raw: Path, dyr: Path) -> float:
    grid = read_dynamic_grid(raw, {"dynamics": dyr})[0].free
    started = time.perf_counter()
    weak_swings(grid, 10)
    return time.perf_counter() - started


def _all_poles(raw: Path, dyr: Path) -> tuple[np.ndarray, float]:
    grid = read_dynamic_grid(raw, {"dynamics": dyr})[0].free
    started = time.perf_counter()
    return in_band(finite_poles(grid)), time.perf_counter() - started


def _sampling(raw: Path, dyr: Path, count: int) -> tuple[float, np.ndarray]:
    plant = sr.read_plant(raw, dynamics=dyr, actuators="best:20")
    omega, probes = (
        np.geomspace(1e-3, np.pi, _FREQUENCIES),
        np.ones((_FREQUENCIES, 8, plant.count("z")), complex),
    )
    with on_workers(count, None):
        sampled_rows(plant, omega[:2], probes[:2])
        started = time.perf_counter()
        rows = sampled_rows(plant, omega, probes)
        return time.perf_counter() - started, rows[:, 0]
