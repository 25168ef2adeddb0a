"""Regret designs on real grids, beside release 0.2.0, which is taken from the repository's history.

Both versions get the same matrices and the same filters, and no safe default. Each answer is then checked by
NumPy alone. ``SAUDI`` names the folder that holds that grid's raw and dyr file.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import spatialregret as sr
from benchmarks.harness import ambition, check, print_table
from tests.oscillators import excess, response
from tests.power.cases import grid

RELEASE, ROOT = "461223f", Path(__file__).parent.parent
_BATTERIES = 20
_SAUDI_REGRET, _SAUDI_ENOUGH = 0.82, 0.815  # a search's own grid can miss a little of the peak
_LONGEST = 1800.0  # seconds for one design
_CHECKED_FREQUENCIES = np.geomspace(0.02, 3.0, 24)
# Both versions run this in a fresh process. Once a design is good enough, it is ended as by Ctrl-C.
_DESIGN = """
import logging, pickle, signal, sys, time
import numpy as np
import spatialregret as sr

logging.getLogger("spatialregret.margins").setLevel(logging.ERROR)
sr.synthesize(sr.five_bus(), sr.H2(), order=2)
with open(sys.argv[1], "rb") as file:
    arguments, damping, enough, longest = pickle.load(file)
plant, values = sr.Plant(**arguments), []

def follow(progress):
    if progress.value < enough <= min(values, default=np.inf):
        signal.raise_signal(signal.SIGINT)
    values.append(progress.value)

clocks = [(time.perf_counter(), time.process_time())]
late = sr.Graph.from_delays(np.ones((len(plant.nodes),) * 2), plant.nodes)
oracle = sr.synthesize(plant, sr.H2(), graph=late, order=0)
clocks.append((time.perf_counter(), time.process_time()))
design = sr.synthesize(
    plant,
    sr.Regret(oracle),
    structure=sr.Structure("filters", 3, time_constant=0.15, washout=10.0),
    caps=sr.Caps(min_damping=damping) if damping else None,
    time_limit=longest if enough > -np.inf else None,
    progress=follow,
)
clocks.append((time.perf_counter(), time.process_time()))
found = {
    "value": design.value,
    "omega": design.evaluation.worst_regret.omega,
    "controllers": [each.controller.realization() for each in (design, oracle)],
    "seconds": np.diff(clocks, axis=0),
}
with open(sys.argv[2], "wb") as file:
    pickle.dump(found, file)
"""


def great_britain() -> bool:
    """Batteries beside the twenty heaviest machines, without lags and on their machines' speeds."""
    machines = grid("gb", actuator="battery", actuators=(2,)).machines
    buses = tuple(dict.fromkeys(machines.buses[each] for each in np.argsort(-machines.inertia)))[:_BATTERIES]
    sensors = tuple(f"mean-speed:{bus}" for bus in buses)
    plant = grid("gb", actuator="battery", actuators=buses, sensors=sensors, battery_lag=0, input_cost=0.1)
    return _compared("Great Britain", plant, 10)


def wecc() -> bool:
    """All 29 exciters, with a floor of 10% on the damping."""
    return _compared("WECC", grid("wecc"), 4, damping=0.1)


def saudi() -> bool:
    """All 71 exciters, until the regret is under 0.82."""
    if "SAUDI" not in os.environ:
        print("Set SAUDI to a folder with saudi.raw and saudi.dyr.")
        return True
    folder = Path(os.environ["SAUDI"])
    plant = sr.read_plant(folder / "saudi.raw", dynamics=folder / "saudi.dyr")
    return _compared("Saudi", plant, 4, enough=_SAUDI_ENOUGH)


def _compared(
    name: str, plant: sr.Plant, factor: float, damping: float = 0.0, enough: float = -np.inf
) -> bool:
    with _extracted(RELEASE) as released:
        if released is None:
            return check(f"a clone that holds the commit {RELEASE}", False)
        theirs, ours = (_design(root, plant, damping, enough) for root in (released, ROOT))
    print_table(
        [name, "regret", "its oracle", "the design", "the design's CPU time"],
        (
            [version, f"{run['value']:.5g}", *(f"{each:.3g} s" for each in run["seconds"].ravel()[[0, 2, 3]])]
            for version, run in (("release 0.2.0", theirs), ("this version", ours))
        ),
    )
    slow, fast = theirs["seconds"][:, 0], ours["seconds"][:, 0]
    ceiling = _SAUDI_REGRET if enough > -np.inf else 1.01 * theirs["value"]
    ambition("the design is faster by", slow[1] / fast[1], factor)
    print(f"With the oracle, it is {slow.sum() / fast.sum():.1f} times faster.")
    met = [
        check("NumPy bears out both answers", all(_is_right(plant, run, damping) for run in (theirs, ours))),
        check(f"a regret under {ceiling:.5g}", ours["value"] < ceiling),
        check("faster than that release", fast[1] < slow[1]),
    ]
    return all(met)


@contextmanager
def _extracted(commit: str) -> Iterator[Path | None]:
    """A folder with the source of a commit; ``None`` if the clone does not hold it."""
    archive = subprocess.run(["git", "archive", commit, "src"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _design(root: Path, plant: sr.Plant, damping: float, enough: float) -> dict[str, Any]:
    sizes = {f"{signal}_sizes": getattr(plant, f"{signal}_sizes") for signal in "xuyw"}
    matrices = {name: matrix.toarray() for name, matrix in plant.sparse.items()}
    arguments = matrices | sizes | {"dt": plant.dt, "delays": np.array(plant.graph.delays)}
    with tempfile.TemporaryDirectory() as folder:
        asked, found = Path(folder, "asked"), Path(folder, "found")
        asked.write_bytes(pickle.dumps((arguments, damping, enough, _LONGEST)))
        environment = os.environ | {"PYTHONPATH": str(root / "src")}
        subprocess.run([sys.executable, "-c", _DESIGN, asked, found], env=environment, check=True)
        return pickle.loads(found.read_bytes())


def _is_right(plant: sr.Plant, run: dict[str, Any], damping: float) -> bool:
    """Whether it is stable and damped, and attains its regret at one frequency and no more at others."""
    A, B, C, D = run["controllers"][0]
    closed = np.block([[plant.A + plant.B2 @ D @ plant.C2, plant.B2 @ C], [B @ plant.C2, A]])
    poles = np.linalg.eigvals(closed)
    swings = np.log(poles[poles.imag > 0])
    regrets = [_regret_at(plant, run, omega) for omega in (run["omega"], *_CHECKED_FREQUENCIES)]
    is_damped = np.abs(poles).max() < 1 and (-swings.real / np.abs(swings)).min() >= damping
    return bool(is_damped and abs(max(regrets) / run["value"] - 1) < 1e-6)


def _regret_at(plant: sr.Plant, run: dict[str, Any], omega: float) -> float:
    at, z, w = np.array([omega]), plant.count("z"), plant.count("w")
    P = response(plant.circle_realization, at)[0]
    loops = [
        P[:z, :w] + P[:z, w:] @ K @ np.linalg.solve(np.eye(len(P) - z) - P[z:, w:] @ K, P[z:, :w])
        for K in (response(controller, at)[0] for controller in run["controllers"])
    ]
    return float(np.linalg.eigvalsh(excess(*loops))[-1])
