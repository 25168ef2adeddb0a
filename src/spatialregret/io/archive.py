"""``design.npz``: the designs of a study, whole, as plain arrays and one JSON description."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy import sparse

from spatialregret._arrays import SparseArray
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.structure import structural_fault
from spatialregret.controller.controller import Controller
from spatialregret.errors import InputError, TooLargeError
from spatialregret.io.controllers import controller_arrays, controller_from_arrays
from spatialregret.io.formats.arrays import write_arrays
from spatialregret.model.checks import as_sparse, require_shape, whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.grid import Grid
from spatialregret.model.plant import MATRIX_AXES, SIZE_NAMES, Plant
from spatialregret.model.sampling import Continuous
from spatialregret.numerics.monitor import Status
from spatialregret.parameterization.gains import checked_gains
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.objectives import named_objective, options_of
from spatialregret.synthesis.study import Study

FORMAT = 1


def write_study(path: Path, study: Study) -> None:
    """Write a study atomically."""
    writer = _Writer()
    names = {name: writer.design(design) for name, design in study.designs.items()}
    benchmark = writer.oracle(study.benchmark)
    description = {
        "format": FORMAT,
        "names": names,
        "plants": writer.plants,
        "designs": writer.designs,
        "benchmark": benchmark,
    }
    write_arrays(path, {"description": np.array(json.dumps(description)), **writer.arrays})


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
        if version == FORMAT:
            reader = _Reader(arrays, description)
            study = Study(
                {name: reader.designs[index] for name, index in description["names"].items()},
                reader.oracle(description["benchmark"]),
            )
            if study.designs:
                return study
            raise ValueError("it names no design")
    except TooLargeError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the design again.") from error
    raise InputError(
        f"{path} has format {version}, and this version reads format {FORMAT}. Upgrade spatialregret."
    )


class _Writer:
    """Collects arrays under generated keys. A design follows its oracle, and each is stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.plants: list[dict[str, Any]] = []
        self.designs: list[dict[str, Any]] = []
        self._positions: dict[Plant | Design, int] = {}

    def design(self, design: Design) -> int:
        if design not in self._positions:
            controller = design.controller
            entry = {
                "objective": design.objective.name,
                "options": options_of(design.objective),
                "oracle": self.oracle(design.oracle),
                "plant": self._plant(design.plant),
                "graph": self._graph(design.graph),
                **{name: self._matrix(matrix) for name, matrix in controller.sparse.items()},
                "local": controller.local,
                "preview": controller.preview,
                "caps": design.caps and asdict(design.caps),
                "warnings": design.warnings,
                "settings": asdict(design.settings),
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
            matrices = {name: self._matrix(matrix) for name, matrix in plant.sparse.items()}
            sizes = {name: getattr(plant, name) for name in SIZE_NAMES}
            grid = plant.grid and {
                "buses": self._matrix(np.array([plant.grid.M, plant.grid.D])),
                "lines": self._matrix(plant.grid.lines),
                "ground": plant.grid.ground,
                "scheme": plant.grid.scheme,
            }
            flow = None if grid else plant.continuous
            self.plants.append(
                {
                    **matrices,
                    **sizes,
                    "dt": plant.dt,
                    "graph": self._graph(plant.graph),
                    "grid": grid,
                    "continuous": flow and [self._matrix(matrix) for matrix in vars(flow).values()],
                }
            )
        return self._positions[plant]

    def _graph(self, graph: Graph) -> dict[str, Any]:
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


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], description: dict[str, Any]) -> None:
        self._arrays = arrays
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
        settings, oracle = Settings(**entry["settings"]), self.oracle(entry["oracle"])
        if entry["status"] not in get_args(Status):
            raise ValueError(f"the status is {entry['status']!r}")
        return Design(
            objective=named_objective(entry["objective"], oracle, **entry["options"]),
            controller=self._controller(entry, settings.order + entry["preview"]),
            lower_bound=None if entry["lower_bound"] is None else float(entry["lower_bound"]),
            status=entry["status"],
            settings=settings,
            floor=float(entry["floor"]),
            seconds=float(entry["seconds"]),
            history=tuple(Progress(entry["objective"], *step) for step in entry["history"]),
            caps=entry["caps"] and Caps(**entry["caps"]),
            warnings=tuple(map(str, entry.get("warnings", ()))),
        )

    def _controller(self, entry: dict[str, Any], order: int) -> Controller:
        plant = self._plants[entry["plant"]]
        graph = plant.controller_graph(self._graph(entry["graph"]))
        gains = checked_gains(plant, graph, (self._matrix(entry["F"]), self._matrix(entry["L"])))
        stacked, (inputs, width) = as_sparse(self._matrix(entry["Q"]), "Q"), plant.sparse["D22"].T.shape
        require_shape(stacked, "Q", (inputs, (order + 1) * width), "inputs by taps times measurements")
        taps = [stacked[:, lag * width : (lag + 1) * width] for lag in range(order + 1)]
        controller = Controller(
            plant,
            graph,
            *gains,
            taps,
            local=bool(entry["local"]),
            preview=whole_number(entry["preview"], "preview"),
        )
        if fault := structural_fault(controller, graph):
            raise ValueError(fault)
        return controller

    def _plant(self, entry: dict[str, Any]) -> Plant:
        matrices = {name: self._matrix(entry[name]) for name in MATRIX_AXES}
        sizes = {name: entry[name] for name in SIZE_NAMES}
        if grid := entry["grid"]:
            M, D = self._matrix(grid["buses"]).toarray()
            grid = Grid(
                M, D, as_sparse(self._matrix(grid["lines"]), "lines"), float(grid["ground"]), grid["scheme"]
            )
        if flow := entry.get("continuous"):
            flow = Continuous(*(as_sparse(self._matrix(matrix), "continuous") for matrix in flow))
        graph = self._graph(entry["graph"])
        return Plant(**matrices, **sizes, dt=entry["dt"], graph=graph, _grid=grid, _continuous=flow)

    def _graph(self, entry: dict[str, Any]) -> Graph:
        return Graph(self._matrix(entry["adjacency"]), entry["nodes"], instant=entry["instant"])

    def _matrix(self, entry: dict[str, Any]) -> SparseArray:
        rows, columns, values = (
            self._arrays[f"{entry['key']}.{part}"] for part in ("rows", "columns", "values")
        )
        return sparse.coo_array((values, (rows, columns)), shape=tuple(entry["shape"]))
