"""Units in the headers of tables: ``x (%)``, ``x [p.u.]``, ``x_pu``, ``H in s``, ``time/ms``."""

import math
import re
import unicodedata
from collections.abc import Iterator

# What a number in each unit is multiplied by. The key "" stands for no unit.
RATIO = {"": 1.0, "pu": 1.0, "%": 0.01}
TIME = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
ANGLE = {"": 1.0, "rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180}

_SECONDS = ("s", "sec", "secs", "second", "seconds", "sek", "sekunde", "sekunden", "seconde", "secondes")
_SPELLINGS = {
    "": ("-", "\u2013", "\u2014", "1", "none"),
    "pu": ("perunit",),
    "%": ("percent", "percentage", "pct", "pc", "prozent"),
    "s": _SECONDS,
    "ms": tuple(prefix + word for prefix in ("m", "milli") for word in _SECONDS),
    "us": tuple(prefix + word for prefix in ("u", "μ", "micro", "mikro") for word in _SECONDS),
    "ns": tuple(prefix + word for prefix in ("n", "nano") for word in _SECONDS),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "samples": ("sample", "step", "steps", "timesteps"),
    "rad": ("radian", "radians"),
    "mrad": ("millirad", "milliradian", "milliradians"),
    "deg": ("degree", "degrees", "°"),
    "ohm": ("ohms", "ω"),
}
_CANONICAL = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in others}
_UNIT = (
    r"([kmg]?(w|va|var|ws|j|v|hz|n|nm|nms|ohm|ω)|pu|%|‰|permille|ppm|db|[mun]?s|min|h|cycles?|samples"
    r"|[muμ]?rad|deg|arcmin|arcsec|rpm|k?m|[ck]|kg|kgm\^?2|mh)"
)
_RECOGNIZED = re.compile(rf"{_UNIT}((/|per){_UNIT})?")
# A word such as "in", any punctuation, or a capital after a small letter. "tapMin" holds no unit.
_SEPARATOR = re.compile(r"[\s_]+(?i:in|en)[\s_]+|(?:[^\w%°‰]|_)+|(?=[%°‰])|(?<=[a-z])(?=[A-Z])(?!Min$)")


def unit_of(text: str) -> str:
    """A unit in its usual spelling, in lower case and without brackets."""
    plain = re.sub(r"^\W*[ie]n[\s_]|[\s._()\[\]{}<>]", "", unicodedata.normalize("NFKC", text).casefold())
    return _CANONICAL.get(plain, plain)


def is_unit(text: str) -> bool:
    """Whether text that stands alone can only be a unit."""
    return bool(_RECOGNIZED.fullmatch(unit_of(text)) or re.fullmatch(r"[(\[].*[)\]]", text))


def readings(header: str) -> Iterator[tuple[str, str]]:
    """Each way to read a header as a name and a unit that is set off from it, the longest name first."""
    name, note = _before_brackets(header)
    if not re.search("[%°‰]", name):
        yield name, note
    for gap in reversed(list(_SEPARATOR.finditer(name))):
        unit = name[gap.end() :]
        if gap.start() and is_unit(unit):
            yield name[: gap.start()], _joined(unit, note)


def loose_readings(header: str) -> Iterator[tuple[str, str]]:
    """Less certain ones: ``xpu``, ``H in furlongs``, ``%X`` and ``[ms] delay``."""
    name, note = _before_brackets(header)
    for end in range(len(name) - 1, 0, -1):
        unit = re.sub("(?i)^in(?=..)", "", name[end:])
        if _is_distinct(unit):
            yield name[:end], _joined(unit, note)
    if found := re.fullmatch(r"(?i)(.+?)[\s_]+in[\s_]+(.+)", name):
        yield found[1], _joined(found[2], note)
    if found := re.fullmatch(r"(%|[(\[].+?[)\]]|[^\W_]+[\s_])[\s_]*(.+)", header):
        unit = found[1].strip(" _")
        if _is_distinct(unit):
            yield found[2], unit


def _before_brackets(header: str) -> tuple[str, str]:
    bracket = re.search(r"[(\[{<]", header)
    return (header[: bracket.start()].strip(), header[bracket.start() :]) if bracket else (header, "")


def _joined(unit: str, note: str) -> str:
    """A unit and the brackets after it, which may only repeat it."""
    return unit if unit_of(note) in ("", unit_of(unit)) else f"{unit} {note}"


def _is_distinct(text: str) -> bool:
    """Whether this is a unit, and not as likely a part of a name: a single letter, or "min"."""
    return is_unit(text) and text.casefold() != "min" and (len(text) > 1 or not text.isalpha())
