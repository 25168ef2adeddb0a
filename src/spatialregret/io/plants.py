"""One reader for every form of model."""

from os import PathLike
from pathlib import Path
from typing import Any

from spatialregret.io.models.network import Network
from spatialregret.io.problem import is_problem, read_problem
from spatialregret.io.sources import built, read_model, read_source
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
    if isinstance(source, str | PathLike) and is_problem(Path(source)):
        return read_problem(Path(source)).with_changes({"parameters": options}).plant()
    return read_model(source, options)


def read_plant_like(path: Path, nominal: Plant) -> Plant:
    """Read another plant for the same controller. A grid takes all but its lines from the nominal one."""
    if is_problem(path):
        return read_plant(path)
    model = read_source(path)
    if isinstance(model, Network) and nominal.grid is not None:
        return on_other_lines(nominal, model.graph, model.couplings)
    return built(model, path, {})
