"""Export controllers and plants, and read controllers back."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

from spatialregret._files import PathLike
from spatialregret.analysis.precision_check import checked_single_precision
from spatialregret.analysis.sampled_controller import held_plant
from spatialregret.analysis.subjects import as_controller
from spatialregret.controller.interface import StateSpaceController
from spatialregret.controller.limits import Bounds, Limits
from spatialregret.controller.network import limited_nodes
from spatialregret.controller.single_precision import in_single_precision
from spatialregret.errors import InputError
from spatialregret.io.formats.arrays import SUFFIXES, holder_of, pick_model, stated_step, write_arrays
from spatialregret.io.models.matrix_plants import plant_arrays
from spatialregret.io.node_c import write_c
from spatialregret.io.node_json import write_nodes
from spatialregret.io.stabilizer_export import write_stabilizers
from spatialregret.model.checks import positive_number
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.plant import Plant
from spatialregret.synthesis.design import Design

if TYPE_CHECKING:
    from spatialregret.analysis.subjects import ControllerLike


def export(
    what: Plant | ControllerLike,
    path: PathLike,
    *,
    limits: Limits | float | None = None,
    precision: Literal["double", "single"] = "double",
    dt: float | None = None,
) -> float | None:
    """Write a plant or a controller, in the form that the file name's ending asks for.

    Parameters
    ----------
    what : Plant, Design, controller, python-control system or gain matrix
        Of a design, its controller is written.
    path : path
        ``.npz`` and ``.mat`` hold state-space matrices. ``.json`` and ``.c`` (with its ``.h``) hold a
        designed controller node by node. ``.dyr`` is the case's own file with the tuned `Stabilizer` records
        in it. An existing file is replaced.
    limits : Limits or float, optional
        The actuators' limits, for ``.json``, ``.c`` and ``.dyr``. A number means plus and minus that. The C
        code starts with them, and can change them as it runs.
    precision : "double" or "single"
        The arithmetic of ``.c``. Single precision is first run against double, in closed loop with the
        design's plant. A deviation above 1e-4 of an input's peak is logged as a warning.
    dt : float, optional
        Sample a design in continuous time first, as `Design.sampled` does; or a plant, by the exact hold.

    Returns
    -------
    float or None
        In single precision, that deviation.

    Raises
    ------
    InputError
        If the ending is unknown, ``what`` cannot take that form, or the file cannot be written. Or if the
        C header would replace a file that this package did not generate, or single precision deviates by more
        than 1e-2.

    Examples
    --------
    >>> import tempfile
    >>> from spatialregret import H2, five_bus, synthesize
    >>> design = synthesize(five_bus(), H2(), order=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(design, Path(folder, "controller.c"))
    ...     sorted(path.name for path in Path(folder).iterdir())
    ['controller.c', 'controller.h']
    """
    path, suffix = Path(path), Path(path).suffix.lower()
    if precision not in ("double", "single"):
        raise InputError(f"`precision` must be 'double' or 'single', not {precision!r}.")
    if precision == "single" and suffix != ".c":
        raise InputError(f"`precision='single'` is for C code, which {path} is not. End its name in .c.")
    if dt is not None:
        what = _sampled(what, dt)
    if suffix in SUFFIXES:
        if limits is not None:
            raise InputError(
                f"{path} holds only matrices, and no limits. Use .json or .c, or give no limits."
            )
        write_arrays(
            path, plant_arrays(what, suffix == ".mat") if isinstance(what, Plant) else controller_arrays(what)
        )
        return None
    if suffix == ".dyr" and not isinstance(what, Plant):
        write_stabilizers(as_controller(what, "The controller"), path, limits)
        return None
    if suffix not in (".json", ".c"):
        raise InputError(
            f"{path} has no known file type. End its name in .npz, .mat, .json or .c; or for stabilizers, "
            ".dyr."
        )
    controller = what if isinstance(what, Plant) else as_controller(what, "The controller")
    if isinstance(controller, Plant) or controller.plant is None:
        raise InputError(
            f"Only a designed controller can be written node by node to {path}. Use .npz or .mat."
        )
    bounds = Bounds.of(limits, controller.plant)
    nodes = limited_nodes(controller, bounds)
    if precision == "single":
        singles = [in_single_precision(node) for node in nodes]
        deviation = checked_single_precision(controller, bounds)
        write_c(singles, controller.plant, path, str(deviation))
        return deviation.share
    if suffix == ".json":
        write_nodes(nodes, controller.plant.dt, path)
    else:
        write_c(nodes, controller.plant, path)
    return None


def _sampled(what: Any, dt: float) -> Any:
    if isinstance(what, Design):
        return what.sampled(dt)
    if isinstance(what, Plant) and not what.dt:
        return held_plant(what, positive_number(dt, "dt"))
    raise InputError("`dt` samples a design or a plant that is in continuous time. Leave it out.")


def controller_arrays(controller: Any) -> dict[str, Any]:
    """The variables of a controller file."""
    K = as_controller(controller, "The controller")
    return dict(zip("ABCD", K.realization(), strict=True)) | ({} if K.dt is None else {"dt": K.dt})


def controller_from_variables(variables: Mapping[str, Any], path: Path) -> StateSpaceController:
    """The controller ``u = K y`` in a file's variables. Without ``dt``, or with -1, it fits any step."""
    holder = holder_of(variables, "ABCD", path) or variables
    arrays = pick_model(variables, holder, "ABCD", ["dt"], ["dt"], path)
    try:
        return controller_from_arrays(arrays)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def controller_from_arrays(arrays: dict[str, Any]) -> StateSpaceController:
    """Check the variables of a controller file."""
    dt = stated_step(arrays)
    system = SimpleNamespace(**{name: arrays[name] for name in "ABCD"}, dt=True if dt is None else dt)
    return StateSpaceController(*state_space_matrices(system, "The controller"))
