"""From a command's model and flags to its study."""

from pathlib import Path
from typing import Any

from spatialregret.cli.flags import Given
from spatialregret.cli.node_pairs import node_pair, splits_of
from spatialregret.io.problem import ProblemFile, problem_for
from spatialregret.options.catalog import FLAGS, Option

# The words that --network takes in place of a file, and the links that they mean.
_NETWORKS: dict[str, Any] = {"none": [], "all": "all"}


def problem_from(model: Path, given: Given) -> ProblemFile:
    """The study of a command's MODEL, with the given flags laid over it."""
    problem = problem_for(model)
    changes: dict[str, Any] = {}
    for name, value in given.items():
        option = FLAGS[name]
        table = changes.setdefault(option.table, {}) if option.table else changes
        table[option.key] = _value_of_key(option, value)

    if given.get("network") in _NETWORKS:
        word = changes["network"].pop("file")
        changes["network"]["links"] = _NETWORKS[word]
    if "link" in given:
        with_parameters = problem.with_changes({"parameters": changes.get("parameters", {})})
        changes["oracle"]["links"] = [_link(with_parameters, text) for text in given["link"]]
    return problem.with_changes(changes)


def _value_of_key(option: Option, value: Any) -> Any:
    """A flag's value as a problem file would hold it."""
    if option.flag and option.flag.convert:
        return option.flag.convert(value)
    if option.file:
        return [str(path) for path in value] if option.is_list else str(value)
    return value


def _link(problem: ProblemFile, text: str) -> tuple[str, str]:
    """The two ends of a ``--link``. The model is read only if a label has a colon in it."""
    splits = splits_of(text, "--link")
    if len(splits) == 1:
        return splits[0]
    source, target = node_pair(problem.plant().graph, text, "--link")
    return str(source), str(target)
