"""When memory is short, advise only options that the running command has."""

import re
from collections.abc import Collection

_FOR_ANY_COMMAND = "Use a smaller model, or a machine with more memory."
_FOR_A_RUN = "Design the run again with a lower order or radius, or use a machine with more memory."
_SIZE_OPTIONS = ("--order", "--radius", "--steps", "--support", "--window")
_READ_A_RUN = ("trade-off", "report", "simulate", "nodes", "export")


def out_of_memory(command: str, options: Collection[str]) -> str:
    """The message for an allocation that failed although no estimate had refused it."""
    sizes = [option for option in _SIZE_OPTIONS if option in options]
    return "The memory ran out. " + (f"Lower {' or '.join(sizes)}." if sizes else _last_resort(command))


def with_own_options(refusal: str, command: str, options: Collection[str]) -> str:
    """A refusal from the library, less any advice that is meant for another command."""
    sentences = re.split(r"(?<=\.) ", refusal)
    kept = [each for each in sentences if set(re.findall(r"(?<!\S)--[a-z][\w-]*", each)) <= set(options)]
    return refusal if kept == sentences else " ".join([*kept, _last_resort(command)])


def _last_resort(command: str) -> str:
    return _FOR_A_RUN if command in _READ_A_RUN else _FOR_ANY_COMMAND
