"""Frequency responses as named arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.formats.arrays import holder_of, pick_model, scalar, stated_step
from spatialregret.io.models.matrix_plants import node_options
from spatialregret.model.measured import MeasuredPlant

_OPTIONS = ("dt", "noise", "input_cost", "stabilized_by")
_BESIDE = ("dt", "inputs", "measurements", "noise", "input_cost", "adjacency", "delays", "relayed", "nodes")
_SIZES = ("u_sizes", "y_sizes", "w_sizes")


def holds_responses(variables: Mapping[str, Any], path: Path) -> bool:
    """Whether a file's variables are frequency responses, and no matrices."""
    return (
        holder_of(variables, ["response"], path) is not None
        and holder_of(variables, ["A", "B2"], path) is None
    )


def measured_from_variables(
    variables: Mapping[str, Any], path: Path, options: Mapping[str, Any]
) -> MeasuredPlant:
    """The plant in ``response`` at ``omega`` (rad/s) or ``frequency_hz``. ``options`` override the file's."""
    if unknown := sorted(options.keys() - set(_OPTIONS)):
        raise InputError(
            f"{path} holds frequency responses, so {', '.join(unknown)} cannot be set. Leave it out."
        )
    holder, optional = (
        holder_of(variables, ["response"], path) or variables,
        ("omega", "frequency_hz", *_BESIDE, *_SIZES),
    )
    arrays = pick_model(variables, holder, ["response"], optional, optional, path)
    try:
        if ("omega" in arrays) == ("frequency_hz" in arrays):
            raise InputError("Give the frequencies as exactly one of omega, in rad/s, and frequency_hz.")
        if "frequency_hz" in arrays:
            arrays["omega"] = 2 * np.pi * np.asarray(arrays.pop("frequency_hz"), float)
        own = stated_step(arrays)
        if own and not np.isclose(options.get("dt", own), own):
            raise InputError(f"It was measured at dt = {own:.9g}, so `dt` cannot be set. Leave it out.")
        for name in arrays.keys() & {"inputs", "measurements"}:
            count = scalar(arrays[name], name)
            arrays[name] = int(count) if count.is_integer() else count
        return MeasuredPlant(**node_options({**arrays, "dt": own or None, "continuous": own == 0, **options}))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"{path}: the frequencies must be real numbers.") from None
