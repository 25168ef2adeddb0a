"""Run the named benchmarks, or all of them. The exit status is 1 on a wrong answer or a regression."""

import os
import platform
import sys
import time
import timeit
from functools import partial
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks import (
    compleib,
    delays,
    deployment,
    fixed_structure,
    grids,
    large_grids,
    links,
    margins,
    meshes,
    peaks,
    regret,
    regret_buys,
    scale,
    speedups,
    stabilizers,
    startup,
    texas,
    uncertainty,
)
from benchmarks.harness import without_margins

BENCHMARKS = {
    "five-bus": regret.five_bus,
    "case39": scale.case39,
    "case300-h2": large_grids.case300_h2,
    "sparse-case1354": partial(large_grids.h2, "case1354pegase", 143, 8),
    "sparse-workers": partial(large_grids.workers, "case1354pegase"),
    "reports": large_grids.reports,
    "sparse-case2869": partial(large_grids.regret, "case2869pegase"),
    "sparse-case9241": partial(large_grids.h2, "case9241pegase", None, 16, workers=2),
    "admm-growth": meshes.growth,
    "case300": scale.case300,
    "l1-chains": peaks.chains,
    "l1-sixteen-bus": peaks.sixteen_bus,
    "regret-designs": regret.designs,
    "regret-iteration": regret.iteration,
    "delays": delays.designs,
    "link-ranking": links.ranking,
    "help": startup.help_text,
    "node-steps": deployment.node_steps,
    "case118": scale.case118,
    "case118-l1": scale.case118_l1,
    "growth": scale.growth,
    "grids": grids.designs,
    "wecc": grids.wecc,
    "margins": margins.designs,
    "wecc-margin": margins.wecc,
    "robustness": margins.measuring,
    "buys-kundur": partial(regret_buys.compare, "kundur"),
    "buys-ieee39": partial(regret_buys.compare, "ieee39"),
    "buys-wecc": partial(regret_buys.compare, "wecc"),
    "buys-saudi": partial(regret_buys.compare, "saudi"),
    "buys-platoon": partial(regret_buys.compare, "platoon"),
    "stabilizers": stabilizers.designs,
    "texas-modes": texas.modes,
    "texas": texas.design,
    "texas-copies": texas.copies,
    "texas-workers": texas.workers,
    "mu": uncertainty.distillation,
    "robust-regret": uncertainty.sixteen_bus,
    "great-britain": grids.great_britain,
    "great-britain-regret": speedups.great_britain,
    "wecc-regret": speedups.wecc,
    "saudi-regret": speedups.saudi,
    "fixed-structure": fixed_structure.against_peers,
    "compleib": compleib.static_gains,
}
QUICK = "five-bus regret-designs case39 sparse-case1354 l1-sixteen-bus delays link-ranking help"


def main(names: list[str]) -> int:
    names = QUICK.split() if names == ["quick"] else names
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel"))
    kernels = {f"{pool['internal_api']} ({pool.get('architecture')})" for pool in threadpool_info()}
    print(
        f"{os.cpu_count()} cores", f"Python {platform.python_version()}", packages, *sorted(kernels), sep=", "
    )
    without_margins()
    failed, started = [], time.monotonic()
    for name in names or BENCHMARKS:
        minute = (time.monotonic() - started) / 60
        print(f"\n## {name}, from minute {minute:.1f}, at {_gigaflops():.0f} GFlop/s", flush=True)
        if not BENCHMARKS[name]():
            failed.append(name)
    print(f"\n{(time.monotonic() - started) / 60:.1f} minutes. Failed: {', '.join(failed) or 'none'}.")
    return 1 if failed else 0


def _gigaflops(size: int = 2000) -> float:
    """The rate of a matrix product on all cores, which shows whether the machine kept its speed."""
    square = np.ones((size, size))
    return 2e-9 * size**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=3))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
