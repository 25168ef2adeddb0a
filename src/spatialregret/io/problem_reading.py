"""Read the content of a problem file, and name each mistake in it with its line."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from spatialregret.errors import InputError, suggestion
from spatialregret.io.formats.files import existing_file, read_text, require_size
from spatialregret.io.problem_schema import ProblemSchema, is_problem, table_of
from spatialregret.options.catalog import KEYS
from spatialregret.options.keys import TABLES

_MOST_BYTES = 20e6

_Problem = TypeVar("_Problem", bound=ProblemSchema)


def read_content(path: Path) -> dict[str, Any]:
    """The checked content of a problem file. The paths in it are taken from the file's own folder."""
    require_size(path, existing_file(path).stat().st_size, limit=_MOST_BYTES)
    text = read_text(path)
    try:
        content = validated(ProblemSchema, tomllib.loads(text), str(path), text).given()
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in plain quotes, and write paths with /."
        ) from None
    if is_problem(Path(content["model"])):
        raise InputError(f"{path} names a problem file as its model. Name the model itself.")
    for option in KEYS:
        table = table_of(option, content)
        if option.file and option.key in table:
            table[option.key] = _from_folder(path.parent, table[option.key])
    return content


def _from_folder(folder: Path, named: str | list[str]) -> Any:
    """A path, or each of a list of them, joined to a folder. It may have been written on Windows."""
    if isinstance(named, list):
        return [_from_folder(folder, each) for each in named]
    return str(folder / named.replace("\\", "/"))


def validated(schema: type[_Problem], content: dict[str, Any], source: str, text: str = "") -> _Problem:
    """The study with this content. A mistake is blamed on ``source``, and on its line if ``text`` has it."""
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        mistakes = failure.errors()
    # An unknown key comes first, since a misspelt key may also be the one that is missing.
    unknown = [each for each in mistakes if each["type"] == "extra_forbidden"]
    mistake = (unknown or mistakes)[0]

    location = [str(part) for part in mistake["loc"]]
    if location[0] in TABLES and len(location) > 1:
        table, key = location[:2]
    else:
        table, key = "", location[0]
    name = f"{table}.{key}" if table else key
    place = _place(source, text, key)

    if unknown:
        raise InputError(f"{place}: the key {name} is unknown.{_hint(table, key)}")
    if mistake["type"] == "missing" and len(location) == 1:
        raise InputError(f'{place}: the key {key} is missing. Add, say, model = "case14.m".')
    raise InputError(f"{place}: {name} cannot be {mistake['input']!r}. {mistake['msg']}.")


def _place(source: str, text: str, key: str) -> str:
    """The source, with the first line on which a key or a table of this name stands."""
    found = re.search(rf"^[ \t\[]*(\w+\.)?{re.escape(key)}\b", text, re.MULTILINE)
    if found is None:
        return source
    line = text.count("\n", 0, found.start()) + 1
    return f"{source}, line {line}"


def _hint(table: str, key: str) -> str:
    """A sentence that names the table in which an unknown key belongs, or else the key that was meant."""
    for name in ProblemSchema.model_fields:
        if name in TABLES and key in TABLES[name].__annotations__:
            return f" It belongs under [{name}]."
    known = TABLES[table].__annotations__ if table else ProblemSchema.model_fields
    return suggestion(key.lower(), list(known))
