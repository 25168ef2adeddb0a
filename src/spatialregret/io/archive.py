"""``design.npz``: the designs of a study, whole, as plain arrays and one JSON description."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy import sparse

from spatialregret._arrays import SparseArray
from spatialregret._files import PathLike
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.subjects import as_controller_for
from spatialregret.controller.controller import Controller
from spatialregret.controller.filters import FilterController
from spatialregret.controller.interface import LinearController
from spatialregret.controller.structure import Structure
from spatialregret.errors import InputError, TooLargeError
from spatialregret.io.controllers import controller_arrays, controller_from_arrays, controller_from_variables
from spatialregret.io.formats.arrays import read_arrays, write_arrays
from spatialregret.model.checks import as_dense, as_sparse, require_shape
from spatialregret.model.gain_masks import mask_fault
from spatialregret.model.graph import Graph
from spatialregret.model.grid import Grid
from spatialregret.model.integrators import with_integrators
from spatialregret.model.labels import as_labels
from spatialregret.model.machines import ControlSettings, DynamicCase, Machines
from spatialregret.model.measured import MeasuredPlant
from spatialregret.model.plant import MATRIX_AXES, SIZE_NAMES, Plant
from spatialregret.model.sampling import Continuous
from spatialregret.numerics.monitor import Status
from spatialregret.parameterization.gains import stabilizing_gains
from spatialregret.solvers.global_bound import global_bound
from spatialregret.specification.caps import Caps
from spatialregret.specification.objectives import UnknownObjectiveError, named_objective
from spatialregret.specification.scenarios import Scenario
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.design import Design, Progress
from spatialregret.synthesis.study import Study

# Format 2 adds stated delays, any plant, integrators, scenarios, measured responses, machines, and
# controllers other than (F, L, Q) with masked gains. A run that needs none of these is still written as
# format 1.
FORMATS = (1, 2)
ARCHIVE = "design.npz"


def stored_caps(design: Design) -> dict[str, float | None] | None:
    """A design's caps as files hold them: a floor on the damping only where there is one."""
    if design.caps is None:
        return None
    return {name: cap for name, cap in asdict(design.caps).items() if cap or name != "min_damping"}


def write_study(path: Path, study: Study) -> None:
    """Write a study atomically."""
    writer = _Writer()
    names = {name: writer.design(design) for name, design in study.designs.items()}
    benchmark = writer.oracle(study.benchmark)
    description = {
        "format": writer.format,
        "names": names,
        "cases": writer.cases,
        "plants": writer.plants,
        "designs": writer.designs,
        "benchmark": benchmark,
    }
    write_arrays(path, {"description": np.array(json.dumps(description)), **writer.arrays})


def load_study(folder: PathLike) -> Study:
    """Read every design of a run, given its folder or its ``design.npz``."""
    path = Path(folder)
    if path.is_dir() and not (path / ARCHIVE).is_file():
        raise InputError(f"{path} has no {ARCHIVE}. Give the folder that a design was written to.")
    path = path / ARCHIVE if path.is_dir() else path
    return study_from(read_arrays(path), path)


def read_any_controller(path: Path) -> Any:
    """The controller in a file of matrices, or the result of a run."""
    if path.is_dir():
        return load_study(path).result
    variables = read_arrays(path)
    return (
        study_from(variables, path).result
        if is_study(variables)
        else controller_from_variables(variables, path)
    )


def is_study(arrays: Mapping[str, Any]) -> bool:
    """Whether a file's variables are those of a saved study."""
    return "description" in arrays


def study_from(arrays: Mapping[str, Any], path: Path) -> Study:
    """The study in a file's variables. Each controller must still stabilize its plant and obey its graph."""
    if not is_study(arrays):
        raise InputError(f"{path} is not a saved design. Give the folder that a design was written to.")
    try:
        description = json.loads(str(arrays["description"]))
        version = description["format"]
        if version in FORMATS:
            reader = _Reader(arrays, description)
            study = Study(
                {name: reader.designs[index] for name, index in description["names"].items()},
                reader.oracle(description["benchmark"]),
            )
            if study.designs:
                return study
            raise ValueError("it names no design")
    except (TooLargeError, UnknownObjectiveError):
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the design again.") from error
    raise InputError(
        f"{path} has format {version}, and this version reads up to format {FORMATS[-1]}. "
        "Upgrade spatialregret."
    )


class _Writer:
    """Collects arrays under generated keys. A design follows its oracle, and each is stored once."""

    def __init__(self) -> None:
        self.format = 1
        self.arrays: dict[str, Any] = {}
        self.plants: list[dict[str, Any]] = []
        self.designs: list[dict[str, Any]] = []
        self._positions: dict[Plant | Design | DynamicCase, int] = {}
        self.cases: list[dict[str, Any]] = []

    def design(self, design: Design) -> int:
        if design not in self._positions:
            stored = design.controller.stored()
            masked = "Q" in stored and design.controller.obeys_by_construction(design.graph)
            if not masked or "rates" in stored or design.plant.hops_within(design.plant.graph) is None:
                self.format = 2
            entry = {
                "objective": design.objective.name,
                "options": design.objective.options(),
                "oracle": self.oracle(design.oracle),
                "plant": self._plant(design.plant),
                "graph": self._graph(design.graph),
                **{
                    name: self._matrix(item) if sparse.issparse(item) else item
                    for name, item in stored.items()
                },
                "caps": stored_caps(design),
                "scenarios": [
                    {"name": each.name, "plant": self._plant(each.plant), "oracle": self.oracle(each.oracle)}
                    for each in design.specification.scenarios
                ],
                "warnings": design.warnings,
                "settings": design.settings._asdict(),
                "solver": design.solver,
                "global_bound": design.global_bound,
                "integral": [design.specification.integral, design.specification.integral_time],
                "history": [astuple(step)[1:] for step in design.history],
                **{name: getattr(design, name) for name in ("lower_bound", "status", "floor", "seconds")},
            }
            self._positions[design] = len(self.designs)
            self.designs.append(entry)
        return self._positions[design]

    def oracle(self, oracle: Any) -> Any:
        if oracle is None or isinstance(oracle, Design):
            return oracle and self.design(oracle)
        if isinstance(oracle, Clairvoyant):
            return {"plant": self._plant(oracle.plant), "F": self._matrix(oracle.F)}
        arrays = controller_arrays(oracle)
        return {name: value if name == "dt" else self._matrix(value) for name, value in arrays.items()}

    def _plant(self, plant: Plant) -> int:
        if plant not in self._positions:
            self._positions[plant] = len(self.plants)
            sizes = {name: getattr(plant, name) for name in SIZE_NAMES}
            if isinstance(plant, MeasuredPlant):
                flat = plant.response.reshape(-1, plant.response.shape[2])
                matrices = {"omega": plant.omega[None], "real": flat.real, "imag": flat.imag}
                matrices |= dict(zip("ABCD", plant.stabilizer, strict=True))
            else:
                matrices = dict(plant.sparse)
            grid = plant.grid and {
                "buses": self._matrix(np.array([plant.grid.M, plant.grid.D])),
                "lines": self._matrix(plant.grid.lines),
                "ground": plant.grid.ground,
                "scheme": plant.grid.scheme,
            }
            flow = None if grid else plant.continuous
            self.plants.append(
                {
                    **{name: self._matrix(matrix) for name, matrix in matrices.items()},
                    **sizes,
                    "dt": plant.dt,
                    "graph": self._graph(plant.graph),
                    "grid": grid,
                    "machines": plant.machines and self._machines(plant.machines),
                    "continuous": flow and [self._matrix(matrix) for matrix in vars(flow).values()],
                }
            )
        return self._positions[plant]

    def _machines(self, machines: Machines) -> dict[str, Any]:
        """Outages share their case, which is stored once."""
        if machines.case not in self._positions:
            self._positions[machines.case] = len(self.cases)
            self.cases.append(vars(machines.case))
        return {
            "case": self._positions[machines.case],
            "settings": asdict(machines.settings),
            **{name: getattr(machines, name) for name in ("labels", "buses", "outage")},
            **{
                name: self._matrix(np.atleast_2d(getattr(machines, name)))
                for name in ("inertia", "weights", "sensing")
            },
        }

    def _graph(self, graph: Graph) -> dict[str, Any]:
        if graph.link_delays is not None:
            self.format, table = 2, np.where(np.isfinite(graph.link_delays), graph.link_delays, -1)
            return {"delays": self._matrix(table), "nodes": graph.nodes, "relayed": graph.relayed}
        return {
            "adjacency": self._matrix(graph.sparse_adjacency),
            "nodes": graph.nodes,
            "instant": graph.instant,
        }

    def _matrix(self, matrix: Any) -> dict[str, Any]:
        entries, key = sparse.coo_array(matrix), f"matrix{len(self.arrays) // 3}"
        self.arrays |= {
            f"{key}.rows": entries.row,
            f"{key}.columns": entries.col,
            f"{key}.values": entries.data,
        }
        return {"key": key, "shape": [int(size) for size in entries.shape]}


def _recorded(bound: Any) -> float | None:
    return None if bound is None else float(bound)


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], description: dict[str, Any]) -> None:
        self._arrays, self._cases = arrays, [DynamicCase(**entry) for entry in description.get("cases", ())]
        self._plants = [self._plant(entry) for entry in description["plants"]]
        self.designs: list[Design] = []
        for entry in description["designs"]:
            self.designs.append(self._design(entry))

    def oracle(self, entry: Any) -> Any:
        if not isinstance(entry, dict):
            return None if entry is None else self.designs[entry]
        if "F" in entry:
            return Clairvoyant(self._plants[entry["plant"]], self._matrix(entry["F"]).toarray())
        return controller_from_arrays(
            {name: value if name == "dt" else self._matrix(value) for name, value in entry.items()}
        )

    def _design(self, entry: dict[str, Any]) -> Design:
        settings, plant = dict(entry["settings"]), self._plants[entry["plant"]]
        if entry["status"] not in get_args(Status):
            raise ValueError(f"the status is {entry['status']!r}")
        method = str(settings.pop("method"))
        channels, integral_time = entry.get("integral", ((), None))
        asked = Specification(
            plant,
            named_objective(entry["objective"], self.oracle(entry["oracle"]), **entry["options"]),
            plant.controller_graph(self._graph(entry["graph"])),
            preview=entry.get("preview", 0),
            caps=entry["caps"] and Caps(**entry["caps"]),
            integral=tuple(channels),
            integral_time=integral_time,
            structure=Structure(**entry["form"]) if "form" in entry else None,
            scenarios=tuple(
                Scenario(str(each["name"]), self._plants[each["plant"]], self.oracle(each["oracle"]))
                for each in entry.get("scenarios", ())
            ),
            **settings,
        )
        controller = self._controller(entry, asked)
        loop, *others = (case.evaluate(controller) for case in asked.cases)
        if not asked.preview and loop.graph_violation:
            raise ValueError(f"its controller acts sooner than the graph allows: {loop.graph_violation}")
        if "Q" not in entry and not all(each.stable for each in (loop, *others)):
            raise ValueError("its loop is not stable")
        return Design(
            asked,
            loop,
            lower_bound=None if entry["lower_bound"] is None else float(entry["lower_bound"]),
            status=entry["status"],
            solver=entry.get("solver", "admm" if method == "admm" else None),
            method=method,
            floor=float(entry["floor"]),
            seconds=float(entry["seconds"]),
            history=tuple(Progress(entry["objective"], *step) for step in entry["history"]),
            warnings=tuple(map(str, entry.get("warnings", ()))),
            proof=partial(_recorded, entry["global_bound"])
            if "global_bound" in entry
            else partial(global_bound, asked),
            other_loops=tuple(others),
        )

    def _controller(self, entry: dict[str, Any], asked: Specification) -> LinearController:
        plant, graph, order = asked.plant, asked.graph, asked.order + asked.preview
        if asked.structure:
            gains = as_dense(self._matrix(entry["gains"]), "gains").reshape(*asked.delays.shape, -1)
            if (
                gains.shape[2] - (asked.structure.order or 0) not in (1, 2)
                or gains[np.isinf(asked.delays)].any()
            ):
                raise ValueError("its gains do not fit its structure and its links")
            return FilterController(plant, graph, asked.structure, gains)
        if "Q" not in entry:
            arrays = {name: self._matrix(entry[name]) for name in "ABCD"}
            return as_controller_for(plant, graph, controller_from_arrays(arrays))
        rates = as_dense([entry["rates"]], "rates")[0] if "rates" in entry else None
        pair = self._matrix(entry["F"]), self._matrix(entry["L"])
        model = with_integrators(plant, rates)
        F, L = stabilizing_gains(model, pair)
        stacked, (inputs, width) = as_sparse(self._matrix(entry["Q"]), "Q"), plant.sparse["D22"].T.shape
        if mask_fault(model, graph, F, L):  # Q then holds the longest delay
            order = max(order, stacked.shape[1] // width - 1)
        require_shape(stacked, "Q", (inputs, (order + 1) * width), "inputs by taps times measurements")
        taps = [stacked[:, lag * width : (lag + 1) * width] for lag in range(order + 1)]
        return Controller(
            plant, graph, F, L, taps, local=bool(entry["local"]), preview=asked.preview, rates=rates
        )

    def _plant(self, entry: dict[str, Any]) -> Plant:
        sizes = {name: entry[name] for name in SIZE_NAMES}
        if "omega" in entry:
            omega, real, imag = (self._matrix(entry[name]).toarray() for name in ("omega", "real", "imag"))
            known = {name: self._matrix(entry[name]) for name in "ABCD"}
            return MeasuredPlant(
                (real + 1j * imag).reshape(omega.size, -1, real.shape[1]),
                omega / entry["dt"],
                dt=entry["dt"],
                inputs=sum(entry["u_sizes"]),
                measurements=sum(entry["y_sizes"]),
                stabilized_by=controller_from_arrays(known),
                graph=self._graph(entry["graph"]),
                **{name: entry[name] for name in SIZE_NAMES if name != "x_sizes"},
            )
        matrices = {name: self._matrix(entry[name]) for name in MATRIX_AXES}
        if grid := entry["grid"]:
            M, D = self._matrix(grid["buses"]).toarray()
            grid = Grid(
                M, D, as_sparse(self._matrix(grid["lines"]), "lines"), float(grid["ground"]), grid["scheme"]
            )
        if flow := entry.get("continuous"):
            flow = Continuous(*(as_sparse(self._matrix(matrix), "continuous") for matrix in flow))
        if machines := entry.get("machines"):
            inertia, weights, sensing = (
                self._matrix(machines[name]).toarray() for name in ("inertia", "weights", "sensing")
            )
            machines = Machines(
                self._cases[machines["case"]],
                ControlSettings(**machines["settings"]),
                as_labels(machines["labels"]),
                as_labels(machines["buses"]),
                inertia[0],
                weights[0],
                sensing,
                machines["outage"],
            )
        graph = self._graph(entry["graph"])
        return Plant(
            **matrices, **sizes, dt=entry["dt"], graph=graph, _grid=grid, _continuous=flow, _machines=machines
        )

    def _graph(self, entry: dict[str, Any]) -> Graph:
        if "delays" in entry:
            table = self._matrix(entry["delays"]).toarray()  # -1 stands for never
            return Graph.from_delays(
                np.where(table == -1, np.inf, table), entry["nodes"], relayed=entry["relayed"]
            )
        return Graph(self._matrix(entry["adjacency"]), entry["nodes"], instant=entry["instant"])

    def _matrix(self, entry: dict[str, Any]) -> SparseArray:
        rows, columns, values = (
            self._arrays[f"{entry['key']}.{part}"] for part in ("rows", "columns", "values")
        )
        return sparse.coo_array((values, (rows, columns)), shape=tuple(entry["shape"]))
