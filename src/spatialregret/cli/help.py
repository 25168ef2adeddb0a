"""A command's help, with its flags under their topics."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from spatialregret.options.declaration import Topic

_ARGUMENTS, _MAIN, _ONLY = "Arguments", "Main options", "Options"
_WIDEST_FLAG = 28  # a wider one has a line to itself


class CommandWithTopics(TyperCommand):
    """A command whose help shows its arguments, the flags that have no topic, and then each topic.

    The help is plain text, so it is the same on a terminal and in a pipe.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if entry := parameter.get_help_record(ctx):
                sections[_heading(parameter)].append(entry)

        if sections.keys() <= {_ARGUMENTS, _MAIN, Topic.OTHER}:  # so few flags need no topics
            sections[_ONLY] = sections.pop(_MAIN, []) + sections.pop(Topic.OTHER, [])

        for heading in (_ARGUMENTS, _ONLY, _MAIN, *Topic):
            if heading in sections:
                with formatter.section(heading):
                    formatter.write_dl(sections[heading], col_max=_WIDEST_FLAG)


def _heading(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return _ARGUMENTS
    if "--help" in parameter.opts:
        return Topic.OTHER
    return parameter.rich_help_panel or _MAIN
