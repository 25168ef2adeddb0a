"""Grids with dynamic data: PSS/E files, ANDES's workbooks and JSON, and a live ANDES system.

ANDES parses them, but sees no path: it would follow a file's settings, and the names of further files in it.
"""

from __future__ import annotations

import io
import json
import logging
import re
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError, suggestion
from spatialregret.io.formats.files import existing_file, read_text, unpacked_size
from spatialregret.model.checks import positive_number
from spatialregret.model.listing import listed
from spatialregret.model.machines import EVENTS, SETTINGS, ControlSettings, DynamicCase
from spatialregret.model.plant import Plant
from spatialregret.power.engine import empty_system, running_andes
from spatialregret.power.linearization import machine_plant

_log = logging.getLogger(__name__)

# The sections that follow the areas in a raw file, as far as they change the grid. ANDES reads none of these.
_AFTER_AREAS = {
    1: "two-terminal DC lines", 2: "VSC lines", 3: "impedance corrections", 4: "multi-terminal DC lines",
    9: "FACTS devices", 11: "GNE devices", 12: "induction machines",
}  # fmt: skip
_OPTIONS = (*(field.name for field in fields(ControlSettings)), "dynamics", "rate")


def is_dynamic_case(source: Any) -> bool:
    """Whether this is an ANDES system, a PSS/E case, or a file with ANDES's tables."""
    if not isinstance(source, str | Path):
        return hasattr(source, "SynGen")
    path = existing_file(source)
    if path.suffix.lower() == ".xlsx" and zipfile.is_zipfile(path):
        unpacked_size(path)
        with zipfile.ZipFile(path) as book:
            index = book.read("xl/workbook.xml") if "xl/workbook.xml" in book.namelist() else b""
        names = set(re.findall(rb'sheet [^>]*?name="(\w+)"', index))
        return b"Bus" in names and bool(names & {b"Slack", b"PV"})
    if path.suffix.lower() == ".json":
        return all(re.search(rf'"{name}"\s*:\s*\[', read_text(path)) for name in ("Bus", "(Slack|PV)"))
    return path.suffix.lower() in (".raw", ".dyr")


def read_dynamic_plant(source: Any, options: Mapping[str, Any]) -> Plant:
    """The plant of such a case."""
    given = dict(options)
    if unknown := sorted(given.keys() - set(_OPTIONS)):
        raise InputError(
            f"{unknown[0]} is no option for a grid with its machines.{suggestion(unknown[0], _OPTIONS)}"
        )
    if "rate" in given:
        if "dt" in given:
            raise InputError("Give `rate` or `dt`, but not both.")
        given["dt"] = 1 / positive_number(given.pop("rate"), "`rate`")
    dynamics = given.pop("dynamics", None)
    settings = ControlSettings(**given)
    if isinstance(source, str | Path):
        return machine_plant(_read_case(Path(source), dynamics and existing_file(dynamics)), settings)
    if dynamics:
        raise InputError("A live system has its own dynamics. Leave `dynamics` out.")
    sections = {name: vars((source if name == "System" else source.models[name]).config) for name in SETTINGS}
    with running_andes("This ANDES system cannot be read"):
        config = {name: {key: sections[name][key] for key in keys} for name, keys in SETTINGS.items()}
        return machine_plant(
            DynamicCase(source.files.name or "the system", _tables(source), config), settings
        )


def _read_case(path: Path, dynamics: Path | None) -> DynamicCase:
    kind = path.suffix.lower()
    if kind == ".dyr":
        raise InputError(
            f"{path} holds dynamic data alone. Give the .raw file as the model, and this as `dynamics`."
        )
    if (kind == ".raw") != (dynamics is not None):
        raise InputError(
            f"{path} holds a power flow alone, with no machine. Give its .dyr file as `dynamics`."
            if kind == ".raw"
            else f"{path} has its own dynamic models. Leave `dynamics` out."
        )
    with running_andes(f"ANDES cannot read {path}") as complaints:
        from andes.io import json as andes_json
        from andes.io import psse, xlsx

        system, rows = empty_system(), []
        if kind == ".raw":
            psse.read(system, io.StringIO(_plain_raw(path)))
        elif kind == ".json":
            andes_json.read(system, io.StringIO(text := read_text(path)))
            rows = json.loads(text).get("_config", [])
        else:
            xlsx.read(system, io.BytesIO(path.read_bytes()))
            rows = system.df_in["_config"].to_dict("records") if "_config" in system.df_in else []
        if dynamics is not None:
            _add_dynamics(system, dynamics, path)
        for text in dict.fromkeys(complaints):
            unknown = re.match(r"<(.*)> is not an existing model", text)
            _log.warning(
                "%s: %s",
                path.name,
                f"ANDES has no model {unknown[1]}, so that table is dropped." if unknown else text,
            )
        config = {"System": {"mva": float(system.config.mva), "freq": float(system.config.freq)}}
        return DynamicCase(path.name, _tables(system), _with_settings(config, rows, path))


def _plain_raw(path: Path) -> str:
    """The text in the layout that ANDES expects, with a warning for each section that it passes over."""
    lines = read_text(path).splitlines()
    body = ["0 /" if re.fullmatch(r"\s*0\s*(/.*)?", line) else line for line in lines[3:] if line.strip()]
    header = re.split(r"\s*,\s*", lines[0].split("/")[0].strip())
    if len(header) < 3 or header[2] not in ("32", "33", "34"):
        raise InputError(f"{path} is not a PSS/E raw file of version 32, 33 or 34. Save it as one of those.")
    sections = "\n".join(line for line in body if not line.startswith(("@!", "Q"))).split("0 /")
    areas = 8 if header[2] == "34" else 6
    unread = {areas + offset: name for offset, name in _AFTER_AREAS.items()} | (
        {6: "switching devices"} if areas == 8 else {}
    )
    if present := [name for index, name in unread.items() if "".join(sections[index : index + 1]).strip()]:
        _log.warning("%s: ANDES drops its %s.", path.name, listed(present))
    return "\n".join(lines[:3] + body)


def _add_dynamics(system: Any, path: Path, raw: Path) -> None:
    from andes.io import psse

    text, misfit = read_text(path), f"{path} does not fit {raw.name}, or is no .dyr file"
    if text.rpartition("/")[2].partition("\n")[2].strip():
        raise InputError(
            f"The last record of {path} does not end in a slash. The file may have been cut short."
        )
    with running_andes(misfit) as complaints:
        if not psse.read_add(system, io.StringIO(text)):
            raise InputError(f"{misfit}: it names a machine or a bus that is not there ({complaints[-1]}).")
    dropped = [
        name for each in complaints if "not yet supported" in each for name in each.split(": ")[1].split(", ")
    ]
    counts = {name: f"{name} ({len(rows)})" for name, rows in system.dyr_dict.items()}
    if dropped:
        _log.warning(
            "%s: ANDES drops the models that it lacks: %s.",
            path.name,
            listed(counts[name] for name in dropped),
        )
    if others := [
        text for name, text in counts.items() if name not in (*dropped, *system.models, *system.model_aliases)
    ]:
        _log.warning("%s: ANDES puts models of its own in place of %s.", path.name, listed(others))


def _tables(system: Any) -> dict[str, list[dict[str, Any]]]:
    """The input data as plain values, without the case's own events."""

    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return None if value != value else value

    present = {name: model for name, model in system.models.items() if model.n}
    if events := [name for name in present if name in EVENTS]:
        _log.info("The case's own events are left out: %s.", listed(events))
    return {
        name: [
            {key: plain(value) for key, value in row.items()}
            for row in model.as_df(vin=True).to_dict("records")
        ]
        for name, model in present.items()
        if name not in EVENTS
    }


def _with_settings(
    config: dict[str, dict[str, float]], rows: Iterable[Mapping[str, Any]], path: Path
) -> dict[str, dict[str, float]]:
    unused = []
    for row in rows:
        section, key = (str(row.get(name, "")).strip() for name in ("section", "key"))
        if key in SETTINGS.get(section, ()):
            config.setdefault(section, {})[key] = float(row["value"])
        else:
            unused.append(f"{section}.{key}")
    if unused:
        _log.warning("%s: ignoring the settings %s.", path.name, listed(unused))
    return config
