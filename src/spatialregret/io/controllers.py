"""Controllers as ``A B C D dt`` in ``.npz`` and ``.mat`` files."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from spatialregret._files import PathLike
from spatialregret.analysis.evaluation import as_controller
from spatialregret.controller.feedback import StateSpaceController
from spatialregret.errors import InputError
from spatialregret.io.arrays import pick, read_arrays, scalar, write_arrays
from spatialregret.io.plants import plant_arrays
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.plant import Plant


def export(what: Any, path: PathLike) -> None:
    """Write a plant, or the controller ``u = K y`` of a design, to an ``.npz`` or ``.mat`` file."""
    write_arrays(path, plant_arrays(what) if isinstance(what, Plant) else controller_arrays(what))


def controller_arrays(controller: Any) -> dict[str, Any]:
    """The variables of a controller file."""
    K = as_controller(controller, "The controller").realization()
    return {"A": K.A, "B": K.B, "C": K.C, "D": K.D} | ({} if K.dt is None else {"dt": K.dt})


def read_controller(path: Path) -> StateSpaceController:
    """Read ``u = K y``. A file without ``dt`` fits any sampling time."""
    arrays = pick(read_arrays(path), "ABCD", ["dt"], path)
    try:
        return controller_from_arrays(arrays)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def controller_from_arrays(arrays: dict[str, Any]) -> StateSpaceController:
    """Check the variables of a controller file."""
    dt = scalar(arrays["dt"], "dt") if "dt" in arrays else True
    system = SimpleNamespace(**{name: arrays[name] for name in "ABCD"}, dt=dt)
    return StateSpaceController(*state_space_matrices(system, "The controller"))
