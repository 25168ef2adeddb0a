"""One reader for every form of model."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from spatialregret.errors import InputError
from spatialregret.io import arrays, tables
from spatialregret.io.archive import read_study
from spatialregret.io.files import existing_file
from spatialregret.io.grid_tables import read_bus_table, read_line_list
from spatialregret.io.matpower import network_from_arrays, read_case
from spatialregret.io.matrix_plants import plant_from_variables, refuse_options
from spatialregret.io.network import Network, from_networkx
from spatialregret.io.pandapower_nets import from_net, is_net, read_net
from spatialregret.model.interop import discretize
from spatialregret.model.plant import Plant
from spatialregret.model.swing import on_other_lines


def read_plant(source: Any, **options: Any) -> Plant:
    """Make a plant from a file or an object.

    Parameters
    ----------
    source : path or object
        A grid: a MATPOWER case (``.m``, ``.mat``), a line list (``.csv``, ``.xlsx``), a pandapower network
        (``.json``, or the object) or a networkx graph. Or matrices: an ``.npz`` or ``.mat`` file, or a
        python-control system. Or a problem file (``.toml``), for its model.
    **options
        For a grid: ``buses``, the path of a per-bus table, and ``inertia``, ``damping``, ``frequency``,
        ``dt``, ``scheme`` and ``noise`` as in `swing`. For a python-control system: the keywords of
        `Plant.from_statespace`. Continuous-time matrices need ``dt``, and go through `discretize`.
    """
    if hasattr(source, "ninputs"):
        return _from_system(source, options)
    if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".toml":
        from spatialregret.io.problem import read_problem

        return read_problem(Path(source)).with_changes({"parameters": options}).plant()
    model = _read_model(source)
    if not isinstance(model, Network) and "description" in model:
        refuse_options(Path(source), options)
        return read_study(Path(source)).result.plant
    if not isinstance(model, Network):
        return plant_from_variables(model, Path(source), options)
    if (table := options.pop("buses", None)) is not None:
        model = replace(model, data=model.data | read_bus_table(table, model.buses))
    return model.plant(Path(source).name if isinstance(source, str | PathLike) else "the model", options)


def read_plant_like(path: Path, nominal: Plant) -> Plant:
    """Read another plant for the same controller. A grid takes all but its lines from the nominal one."""
    model = None if nominal.grid is None or path.suffix.lower() == ".toml" else _read_model(path)
    return (
        on_other_lines(nominal, model.graph, model.couplings)
        if isinstance(model, Network)
        else read_plant(path)
    )


def _read_model(source: Any) -> Network | Mapping[str, Any]:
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
        try:
            return network_from_arrays(case["bus"], case["branch"])
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
    return variables


def _from_system(system: Any, options: dict[str, Any]) -> Plant:
    if not {"inputs", "measurements"} <= options.keys():
        raise InputError(
            "Say how many of the system's last inputs are u and last outputs are y: inputs=, measurements=."
        )
    if "dt" in options:
        system = discretize(system, options.pop("dt"), x_sizes=options.get("x_sizes"))
    return Plant.from_statespace(system, **options)
