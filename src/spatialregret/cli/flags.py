"""Give a command the flags of declared options."""

import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from spatialregret.options.catalog import FLAGS, Option, flag_of
from spatialregret.options.declaration import Topic

Command = Callable[..., None]
# The value of each flag that was given, under its option's name.
Given = dict[str, Any]

_GIVEN = "given"


def takes(
    *wanted: Topic | str | Option, without: Collection[str] = (), main: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Add declared options to the flags that a command has as its own parameters.

    An option's value goes to the command's parameter of the same name. If there is none, it goes into the
    parameter ``given``. Within a topic, the help follows the order of these parameters.

    Parameters
    ----------
    wanted
        Whole topics, the names of single options, or options that are `adapted` to this command.
    without
        The options of those topics that the command does not take.
    main
        The options that its help shows first, beside the command's own flags that have no topic.
    """
    options = _selected(wanted, without)
    declared = {name: _parameter(options[name], is_main=name in main) for name in [*main, *options]}

    def with_flags(command: Command) -> Command:
        parameters = inspect.signature(command).parameters
        hints = get_type_hints(command, include_extras=True)
        flags: list[inspect.Parameter] = []
        for name, parameter in parameters.items():
            if name == _GIVEN:
                flags.extend(declared[other] for other in declared if other not in parameters)
            elif name in declared:
                flags.append(declared[name])
            else:
                flags.append(parameter.replace(annotation=hints[name], kind=parameter.KEYWORD_ONLY))

        def run(**values: Any) -> None:
            arguments = {name: values.pop(name) for name in parameters if name != _GIVEN}
            if _GIVEN in parameters:
                arguments[_GIVEN] = {name: value for name, value in values.items() if value is not None}
            command(**arguments)

        # Typer reads a command's name, help and flags off its function.
        run.__name__ = command.__name__
        run.__doc__ = command.__doc__
        run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in flags}
        return run

    return with_flags


def adapted(name: str, **changes: Any) -> Option:
    """A declared option whose `Flag` differs in one command, in its help say."""
    option = FLAGS[name]
    assert option.flag is not None
    return replace(option, flag=replace(option.flag, **changes))


def _selected(wanted: Iterable[Topic | str | Option], without: Collection[str]) -> dict[str, Option]:
    options = {}
    for each in wanted:
        if isinstance(each, Option):
            options[each.name] = each
        elif isinstance(each, Topic):
            options |= {name: option for name, option in FLAGS.items() if _is_about(option, each)}
        else:
            options[each] = FLAGS[each]
    for name in without:
        del options[name]
    return options


def _is_about(option: Option, topic: Topic) -> bool:
    return option.flag is not None and option.flag.topic == topic


def _parameter(option: Option, is_main: bool) -> inspect.Parameter:
    """The parameter from which Typer makes an option's flag."""
    flag = option.flag
    assert flag is not None
    description = typer.Option(
        flag_of(option.name),
        metavar=flag.metavar,
        help=flag.help,
        min=flag.minimum,
        rich_help_panel=None if is_main else flag.topic,
    )
    if option.table is None:
        kind, default = option.type, option.default
    else:  # a flag that is left out must not override the problem file
        kind, default = (flag.type or _flag_type(option)) | None, None
    annotation = Annotated[kind, description]  # type: ignore[valid-type]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _flag_type(option: Option) -> Any:
    """What the flag of a key takes. The flag of a list is repeated, and takes text."""
    item = Path if option.file else str
    if option.is_list:
        return list[item]  # type: ignore[valid-type]
    if option.file:
        return Path
    return option.type
