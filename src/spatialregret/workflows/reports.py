"""A study's report, with the further designs that it is set beside."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spatialregret._files import PathLike
from spatialregret.numerics.threads import one_thread
from spatialregret.report.grids import Simulated
from spatialregret.report.page import write_page
from spatialregret.synthesis.references import references_for
from spatialregret.synthesis.study import Study, as_study

if TYPE_CHECKING:
    from spatialregret.report.designs import Designs


def write_report(designs: Designs | Study, path: PathLike) -> None:
    """Write the HTML report: one file that works offline.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        The first is the result, and the others are compared with it.
    path : path

    Raises
    ------
    InputError
        If the designs are for different plants, or the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> import spatialregret as sr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sr.write_report(sr.synthesize(sr.Plant(0.5, 1, 1, 1), sr.H2(), order=0), f"{folder}/report.html")
    """
    report_on(as_study(designs), Path(path))


def report_on(study: Study, path: Path, shown: Simulated | None = None) -> None:
    """`write_report`, for a grid perhaps with nonlinear runs that were made already."""
    with one_thread():
        write_page(study, references_for(study), path, shown)
