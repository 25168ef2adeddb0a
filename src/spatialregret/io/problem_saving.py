"""Write a problem file to a run's folder, with copies of the files that it names."""

import shutil
from pathlib import Path
from typing import Any

import tomli_w

from spatialregret._files import atomic_file, write_text
from spatialregret.io.archive import ARCHIVE
from spatialregret.io.problem_schema import ProblemSchema, table_of
from spatialregret.options.catalog import KEYS

PROBLEM, INPUTS = "problem.toml", "inputs"


def save_problem(problem: ProblemSchema, folder: Path, copy_inputs: bool) -> None:
    """Write a study in the oldest format that holds it, and remove the copies that it does not name."""
    content = {key: value for key, value in problem.given().items() if value != {}}
    content["format"] = oldest_format(problem)
    if copy_inputs:
        _copy_inputs(content, folder)
    _remove_unused_copies(content, folder)
    write_text(folder / PROBLEM, tomli_w.dumps(content))


def oldest_format(problem: ProblemSchema) -> int:
    """The first format that has all its keys and values."""
    content, formats = problem.given(), []
    for option in KEYS:
        table = table_of(option, content)
        if option.key in table:
            formats.append(option.format_needed(table[option.key]))
    return max(formats)


def format_in_effect(problem: ProblemSchema) -> int:
    """The format that it states, or a later one if its keys need that."""
    return max(problem.format, oldest_format(problem))


def _copy_inputs(content: dict[str, Any], folder: Path) -> None:
    """Copy each file that the content names, and make the content name the copy."""
    for option in KEYS:
        table = table_of(option, content)
        if option.file is None or option.key not in table:
            continue
        named, stem = table[option.key], option.file.copy
        if isinstance(named, list):
            table[option.key] = [_copy(Path(each), folder, f"{stem}/{Path(each).stem}") for each in named]
        else:
            table[option.key] = _copy(Path(named), folder, stem)


def _copy(source: Path, folder: Path, stem: str) -> str:
    """Copy a file, or another run's archive, among a run's inputs. Return the copy's path within the run."""
    if source.is_dir():
        source = source / ARCHIVE
    name = f"{INPUTS}/{stem}{source.suffix}"
    target = folder / name
    target.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as original, atomic_file(target) as copy:
        shutil.copyfileobj(original, copy)
    return name


def _remove_unused_copies(content: dict[str, Any], folder: Path) -> None:
    """Remove the copies that an earlier run in this folder made."""
    copies: set[Path] = set()
    used: set[Path] = set()
    for option in KEYS:
        if option.file is None:
            continue
        pattern = f"{option.file.copy}/*.*" if option.is_list else f"{option.file.copy}.*"
        copies.update((folder / INPUTS).glob(pattern))
        named = table_of(option, content).get(option.key, [])
        paths = named if isinstance(named, list) else [named]
        used.update(folder / path for path in paths)
    for copy in copies - used:
        copy.unlink()
