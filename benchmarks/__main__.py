"""Run the named benchmarks, or all of them. The exit status is 1 if a target is missed."""

import os
import platform
import sys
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
    scale,
    startup,
)

BENCHMARKS = {
    "five-bus": regret.five_bus,
    "regret-designs": regret.designs,
    "regret-iteration": regret.iteration,
    "case39": scale.case39,
    "case118": scale.case118,
    "case118-l1": partial(scale.largest, "case118", "l1"),
    "case300-h2": partial(scale.largest, "case300", "h2"),
    "case300": scale.case300,
    "sparse-case300": partial(large_grids.h2, "case300", 52.2, 8),
    "sparse-case1354": partial(large_grids.h2, "case1354pegase", 143, 8),
    "sparse-case2869": partial(large_grids.regret, "case2869pegase"),
    "sparse-case9241": partial(large_grids.h2, "case9241pegase", None, 16),
    "sparse-workers": partial(large_grids.workers, "case1354pegase"),
    "reports": large_grids.reports,
    "growth": scale.growth,
    "l1-sixteen-bus": peaks.sixteen_bus,
    "l1-chains": peaks.chains,
    "admm-growth": meshes.growth,
    "delays": delays.designs,
    "fixed-structure": fixed_structure.against_peers,
    "grids": grids.designs,
    "wecc": grids.wecc,
    "great-britain": grids.great_britain,
    "link-ranking": links.ranking,
    "node-steps": deployment.node_steps,
    "help": startup.help_text,
}
QUICK = (
    "five-bus regret-designs case39 sparse-case300 sparse-case1354 l1-sixteen-bus delays link-ranking help"
)


def main(names: list[str]) -> int:
    names = QUICK.split() if names == ["quick"] else names
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy", "clarabel"))
    kernels = {f"{pool['internal_api']} ({pool.get('architecture')})" for pool in threadpool_info()}
    print(
        f"{os.cpu_count()} cores", f"Python {platform.python_version()}", packages, *sorted(kernels), sep=", "
    )
    met = [BENCHMARKS[name]() for name in names or BENCHMARKS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
