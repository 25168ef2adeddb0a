"""Units in the headers of tables: ``x (%)``, ``x [p.u.]``, ``x_pu``, ``H in s``, ``time/ms``."""

import math
import re
import unicodedata
from collections.abc import Iterator

# What a number in each unit is multiplied by. The key "" stands for no unit.
RATIO = {"": 1.0, "pu": 1.0, "%": 0.01}
TIME = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
ANGLE = {"": 1.0, "rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180}

_SPELLINGS = {
    "": ("-", "\u2013", "\u2014", "1", "none"),
    "pu": ("perunit",),
    "%": ("percent", "pct", "pc", "prozent"),
    "s": ("sec", "secs", "second", "seconds"),
    "ms": ("msec", "millisecond", "milliseconds"),
    "us": ("μs",),
    "rad": ("radian", "radians"),
    "deg": ("degree", "degrees", "°"),
    "ohm": ("ohms", "ω"),
}
_CANONICAL = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in others}
_UNIT = r"([kmg]?(w|va|var|ws|v|hz|n|nm|ohm|ω)|pu|%|[mu]?s|min|h|m?rad|deg|k?m|[ck]|kg)"
_RECOGNIZED = re.compile(rf"{_UNIT}((/|per){_UNIT})?")
_SEPARATOR = re.compile(r"\s+in\s+|[\s_/,:-]+|(?=[%°])")


def unit_of(text: str) -> str:
    """A unit in its usual spelling, in lower case and without brackets."""
    plain = re.sub(r"^\W*in\s|[\s._()\[\]{}]", "", unicodedata.normalize("NFKC", text).casefold())
    return _CANONICAL.get(plain, plain)


def is_unit(text: str) -> bool:
    """Whether text that stands alone can only be a unit."""
    return bool(_RECOGNIZED.fullmatch(unit_of(text)) or re.fullmatch(r"[(\[].*[)\]]", text))


def readings(header: str) -> Iterator[tuple[str, str]]:
    """Each way to read a header as a name and a unit, the longest name first."""
    if bracket := re.search(r"[(\[{]", header):
        name, note = header[: bracket.start()].strip(), header[bracket.start() :]
    else:
        name, note = header, ""
    if "%" not in name and "°" not in name:
        yield name, note
    for gap in reversed(list(_SEPARATOR.finditer(name.casefold()))):
        if gap.start() and is_unit(name[gap.end() :]):
            yield name[: gap.start()], f"{name[gap.end() :]} {note}".strip()
