"""The tables and plain values in the JSON of any pandapower version.

pandapower's own reader imports and calls whatever the file names, so it is not used. Objects in the cells of
a table stay the plain JSON that describes them.
"""

import json
from pathlib import Path
from typing import Any

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text

_VALUES = ("sn_mva", "sn_kva", "f_hz", "version", "format_version", "user_pf_options")
_NO_TABLES = ("parameters", "dtypes", "std_types")


def read_pandapower_json(path: Path) -> dict[str, Any]:
    """A network's tables of input data, as data frames, and its base values and version."""
    try:
        entries = _entries(json.loads(read_text(path)), path)
        content = {name: _unwrapped(entries[name]) for name in _VALUES if entries.get(name) is not None}
        for name, entry in entries.items():
            if (
                name in (*_VALUES, *_NO_TABLES)
                or name.startswith(("res_", "_"))
                or not isinstance(entry, dict)
            ):
                continue
            if (frame := _frame(entry)) is not None:
                content[name] = frame
        return content
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. Save it again with pandapower.to_json."
        ) from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again with pandapower.to_json.") from error


def _entries(content: Any, path: Path) -> dict[str, Any]:
    """From version 1.6.1 they are wrapped, until 2.0.1 as text; 1.4 and 1.5 keep plain values in a table."""
    if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        content = content["_object"]
        content = json.loads(content) if isinstance(content, str) else content
    if not isinstance(content, dict) or not isinstance(content.get("bus"), dict):
        raise InputError(f"{path} is not a pandapower network. Save one with pandapower.to_json.")
    return content | content.get("parameters", {}).get("parameter", {})


def _unwrapped(entry: Any) -> Any:
    return entry["_object"] if isinstance(entry, dict) and "_class" in entry else entry


def _frame(entry: dict[str, Any]) -> Any:
    """The table in an entry, if it is one. Before version 1.6 that is a mapping by column and then by row."""
    import pandas

    if "_class" not in entry:
        is_table = all(
            isinstance(column, dict) and all(map(str.isdecimal, column)) for column in entry.values()
        )
        return pandas.DataFrame(entry).rename(index=int).sort_index() if is_table else None
    if not str(entry["_class"]).endswith("DataFrame"):
        return None
    table = json.loads(entry["_object"])
    if entry.get("orient", "split") != "split" or entry.get("is_multiindex") or entry.get("is_multicolumn"):
        return pandas.DataFrame(table.get("data", table))
    index = pandas.Index(table["index"], dtype=None if table["index"] else "int64")
    frame = pandas.DataFrame(table["data"], index, table["columns"])
    for column, kind in entry.get("dtype", {}).items():
        if column in frame and kind.lower().startswith(("bool", "int", "uint", "float")):
            has_gaps = kind.startswith(("int", "uint")) and frame[column].isna().any()
            frame[column] = frame[column].astype(float if has_gaps else kind)
    return frame
