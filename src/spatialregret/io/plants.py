"""One reader for every form of model."""

import logging
import math
import statistics
from os import PathLike
from pathlib import Path
from typing import Any

from spatialregret.io.models.network import DEFAULT_BASE_MVA, Network
from spatialregret.io.problem import is_problem, read_problem
from spatialregret.io.sources import built, read_model, read_source
from spatialregret.model.plant import Plant
from spatialregret.model.swing import on_other_lines

_log = logging.getLogger(__name__)

_SUSPECT_RATIO = 1.9  # no tolerance doubles or halves most lines, but another power base does


def read_plant(source: Any, **options: Any) -> Plant:
    """Make a plant from a file or an object.

    Parameters
    ----------
    source : path or object
        A grid: a MATPOWER case (``.m``, ``.mat``), a line list (``.csv``, ``.xlsx``), a pandapower network
        (``.json``, or the object) or a networkx graph. Or matrices: an ``.npz`` or ``.mat`` file, or a
        python-control system. Or a problem file (``.toml``), for its model.
    **options
        For a grid: ``buses``, the path of a per-bus table; ``base_mva``, the plant's power base (100); and
        ``inertia``, ``damping``, ``frequency``, ``dt``, ``scheme`` and ``noise`` as in `swing`. For a
        python-control system: the keywords of `Plant.from_statespace`.
        Continuous-time matrices need ``dt``, and go through `discretize`.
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
        model = model.reduced(path.name, kept=nominal.nodes)
        model = model.on_base(_base_like(model, nominal, path), path.name)
        return on_other_lines(nominal, model.graph, model.couplings)
    return built(model, path, {})


def _base_like(model: Network, nominal: Plant, path: Path) -> float:
    """The nominal plant's power base, which it does not record: the other grid's own if their lines agree."""
    assert nominal.grid is not None
    lines, at = nominal.grid.lines.todok(), {node: index for index, node in enumerate(nominal.nodes)}
    ratios = [
        coupling / lines[at[first], at[second]]
        for (first, second), coupling in model.couplings.items()
        if first in at and second in at and lines[at[first], at[second]]
    ]
    ratio = statistics.median(ratios or [1.0])
    if model.base_mva is None or math.isclose(ratio, 1):
        return model.base_mva or DEFAULT_BASE_MVA
    ratio *= model.base_mva / DEFAULT_BASE_MVA
    if not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
        _log.warning(
            "On %g MVA, the lines of %s are %.3g times as stiff as the design's. Check the power base.",
            DEFAULT_BASE_MVA,
            path.name,
            ratio,
        )
    return DEFAULT_BASE_MVA
