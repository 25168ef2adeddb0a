"""Read a model of any kind, and build its plant."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.archive import is_study, study_from
from spatialregret.io.formats import arrays, tables
from spatialregret.io.formats.files import existing_file
from spatialregret.io.models.grid_tables import read_bus_table, read_line_list
from spatialregret.io.models.matpower import case_from_variables, read_case
from spatialregret.io.models.matrix_plants import plant_from_variables, refuse_options
from spatialregret.io.models.network import Network
from spatialregret.io.models.networkx_grids import from_networkx
from spatialregret.io.models.pandapower_nets import from_net, is_net, read_net
from spatialregret.model.interop import discretize
from spatialregret.model.plant import Plant


def read_model(source: Any, options: dict[str, Any], named: Iterable[Any] = ()) -> Plant:
    """The plant of anything but a problem file. ``named`` are nodes that the caller will ask for."""
    if hasattr(source, "ninputs"):
        return _from_system(source, options)
    return built(read_source(source), source, options, named)


def built(
    model: Network | Mapping[str, Any], source: Any, options: dict[str, Any], named: Iterable[Any] = ()
) -> Plant:
    """The plant of what `read_source` returned."""
    if isinstance(model, Network):
        if (table := options.pop("buses", None)) is not None:
            model = model.with_data(read_bus_table(table, [*model.buses, *model.absent]))
        name = Path(source).name if isinstance(source, str | PathLike) else "the model"
        return model.plant(name, options, named)
    if is_study(model):
        refuse_options(Path(source), options)
        return study_from(model, Path(source)).result.plant
    return plant_from_variables(model, Path(source), options)


def read_source(source: Any) -> Network | Mapping[str, Any]:
    """A grid, or a file's variables."""
    if is_net(source):
        return from_net(source)
    if hasattr(source, "is_directed"):
        return from_networkx(source)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a model. Give a path, a python-control system, "
            "a networkx graph or a pandapower network."
        )
    path = existing_file(source)
    readers = {".m": read_case, ".json": read_net} | dict.fromkeys(tables.SUFFIXES, read_line_list)
    if reader := readers.get(path.suffix.lower()):
        return reader(path)
    if path.suffix.lower() not in arrays.SUFFIXES:
        raise InputError(f"{path} has no known file type. Give .m, .mat, .npz, .csv, .xlsx, .json or .toml.")
    variables = arrays.read_arrays(path)
    if case := arrays.holder_of(variables, ("bus", "branch"), path):
        return case_from_variables(case, variables, path)
    return variables


def _from_system(system: Any, options: dict[str, Any]) -> Plant:
    if not {"inputs", "measurements"} <= options.keys():
        raise InputError(
            "Say how many of the system's last inputs are u and last outputs are y: inputs=, measurements=."
        )
    if "dt" in options:
        exact, dead_times = options.pop("scheme", None) == "exact", options.pop("input_delays", None)
        if dead_times is not None:  # of u alone
            dead_times = np.concatenate(
                [np.zeros(system.ninputs - options["inputs"]), np.broadcast_to(dead_times, options["inputs"])]
            )
        system = discretize(
            system, options.pop("dt"), x_sizes=options.get("x_sizes"), exact=exact, input_delays=dead_times
        )
    return Plant.from_statespace(system, **options)
