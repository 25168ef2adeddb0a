"""Run the named benchmarks, or all of them. The exit status is 1 if a target is missed."""

import os
import platform
import sys
import time
from functools import partial
from importlib.metadata import version

import numpy  # noqa: F401  (loads BLAS, so that it can be described)
from threadpoolctl import threadpool_info

from benchmarks import (
    delays,
    deployment,
    fixed_structure,
    grids,
    large_grids,
    links,
    meshes,
    peaks,
    regret,
    releases,
    scale,
    startup,
)

BENCHMARKS = {
    "five-bus": regret.five_bus,
    "case39": scale.case39,
    "case300-h2": releases.case300_h2,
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
    "great-britain": grids.great_britain,
    "fixed-structure": fixed_structure.against_peers,
}
QUICK = "regret-designs case39 sparse-case1354 l1-chains l1-sixteen-bus delays link-ranking help"


def main(names: list[str]) -> int:
    names = QUICK.split() if names == ["quick"] else names
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel"))
    kernels = {f"{pool['internal_api']} ({pool.get('architecture')})" for pool in threadpool_info()}
    print(
        f"{os.cpu_count()} cores", f"Python {platform.python_version()}", packages, *sorted(kernels), sep=", "
    )
    met, started = [], time.monotonic()
    for name in names or BENCHMARKS:
        print(f"\n## {name}, from minute {(time.monotonic() - started) / 60:.1f}", flush=True)
        met.append(BENCHMARKS[name]())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
