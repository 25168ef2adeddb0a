"""The cost of running node controllers: in the simulator, and as C."""

import subprocess
import tempfile
import time
from pathlib import Path

import spatialregret as sr
from benchmarks.harness import check, measure, print_table
from spatialregret.model.paper import paper_buses, sparse_mesh

C_STEPS = 20_000
DRIVER = """
#include <stdio.h>
#include <time.h>
#include "mesh.h"
static double y[MESH_MEASUREMENTS], u[MESH_INPUTS];
int main(void) {
    clock_t started = clock();
    for (int t = 0; t < STEPS; t++) {
        if (t % 20 == 0) mesh_reset(); /* without its plant, the controller alone may be unstable */
        for (int i = 0; i < MESH_MEASUREMENTS; i++) y[i] = (i + t) % 7 - 3.0;
        mesh_step(y, u);
    }
    printf("%g %g", (double)(clock() - started) / CLOCKS_PER_SEC, u[0]);
}
"""


def node_steps() -> bool:
    """Meshes at radius 3 and order 15. The time does not depend on the taps, so the ADMM stops at once."""
    runs = {side**2: measure(_times, side).result for side in (4, 8, 16, 32)}
    print_table(
        ["nodes", "simulator, 200 steps", "800 steps", "per node and step", "C, per node and step"],
        (
            [
                nodes,
                f"{short:.3g} s",
                f"{long:.3g} s",
                f"{long / 800 / nodes * 1e6:.0f} us",
                f"{c * 1e9:.0f} ns",
            ]
            for nodes, (short, long, c) in runs.items()
        ),
    )
    per_node = [long / nodes for nodes, (_, long, _) in runs.items()]
    in_steps = max(long / short for short, long, _ in runs.values()) / 4
    return check(
        "simulation is linear in steps and in nodes", in_steps <= 1.25 and per_node[-1] <= 1.5 * per_node[0]
    )


def _times(side: int) -> tuple[float, float, float]:
    plant = paper_buses(sparse_mesh(side))
    design, seconds = sr.synthesize(plant, sr.H2(), method="admm", order=15, radius=3, time_limit=1e-9), []
    for steps in (200, 800):
        started = time.perf_counter()
        sr.simulate(design, sr.disturbance(plant, "noise", steps))
        seconds.append(time.perf_counter() - started)
    with tempfile.TemporaryDirectory() as folder:
        sr.export(design, Path(folder, "mesh.c"))
        Path(folder, "main.c").write_text(DRIVER)
        steps = C_STEPS * 64 // side**2
        subprocess.run(
            ["cc", "-O2", f"-DSTEPS={steps}", "mesh.c", "main.c", "-o", "main"], cwd=folder, check=True
        )
        in_c = float(
            subprocess.run([Path(folder, "main")], capture_output=True, check=True).stdout.split()[0]
        )
    return seconds[0], seconds[1], in_c / steps / side**2
