"""How long the command takes to start."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import check, measure, print_table


def help_text() -> bool:
    """The median of 15 fresh processes each."""
    commands = {
        "spatialregret --help": [str(Path(sys.executable).with_name("spatialregret")), "--help"],
        "import numpy": [sys.executable, "-c", "import numpy"],
    }
    ours, numpy = (measure(_run, command, repeats=15).seconds for command in commands.values())
    print_table(list(commands), [[f"{ours:.3f} s", f"{numpy:.3f} s"]])
    return check("help in under 3 times an import of NumPy", ours < 3 * numpy)


def _run(command: list[str]) -> None:
    subprocess.run(command, capture_output=True, check=True)
