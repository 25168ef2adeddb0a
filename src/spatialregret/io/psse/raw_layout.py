"""The sections of a raw file and the fields of their records, for versions 32 to 35.

The names and defaults are those of PSS/E's Program Operation Manual. A layout ends at the last field that
can matter.
"""

from __future__ import annotations

from dataclasses import dataclass

from spatialregret.io.psse.records import Field

VERSIONS = (32, 33, 34, 35)
AUTOMATIC = -1.0  # stands for a default that depends on other data

Layout = tuple[Field, ...]

# Each section, and the words by which the comment at its end names it.
SECTIONS = {
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED (BUS )?SHUNT",
    "generator": "GENERATOR",
    "branch": "(NON-TRANSFORMER )?BRANCH",
    "switching device": "(SYSTEM )?SWITCHING DEVICE",
    "transformer": "TRANSFORMER(?! IMPEDANCE)",
    "area": "AREA",
    "two-terminal DC line": "TWO.TERMINAL",
    "VSC line": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE CORRECTION",
    "multi-terminal DC line": "MULTI.TERMINAL",
    "multi-section line": "MULTI.SECTION",
    "zone": "ZONE",
    "transfer": "INTER.AREA",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE device": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}


def sections_of(version: int) -> list[str]:
    """The sections of a version, in order."""
    return [name for name in SECTIONS if name != "switching device" or version >= 34]


def _whole(name: str, default: int | None = 0, *choices: int) -> Field:
    return Field(name, int, default, choices)


def _real(name: str, default: float | None = 0.0) -> Field:
    return Field(name, float, default)


def _reals(names: str) -> Layout:
    return tuple(map(_real, names.split()))


def _text(name: str, default: str = "") -> Field:
    return Field(name, str, default)


def _ratings(count: int) -> Layout:
    return tuple(_real(f"RATE{number}") for number in range(1, count + 1))


_BUS, _TO_BUS, _ID, _CIRCUIT = _whole("I", None), _whole("J", None), _text("ID", "1"), _text("CKT", "1")
_STATUS = _whole("STAT", 1, 0, 1)
_OWNERS = _reals("O1 F1 O2 F2 O3 F3 O4 F4")

HEADER = (_whole("IC", 0, 0, 1), _real("SBASE", 100.0), _whole("REV"), *_reals("XFRRAT NXFRAT BASFRQ"))


@dataclass(frozen=True)
class RawLayout:
    """The layout of each kind of line in one version."""

    version: int

    def _since(self, version: int, *fields: Field) -> Layout:
        return fields if self.version >= version else ()

    @property
    def bus(self) -> Layout:
        return (
            *(_BUS, _text("NAME"), _real("BASKV"), _whole("IDE", 1, 1, 2, 3, 4)),
            *(_whole("AREA"), _whole("ZONE"), _whole("OWNER"), _real("VM", 1.0), _real("VA")),
        )

    @property
    def load(self) -> Layout:
        return (
            *(_BUS, _ID, _STATUS, _whole("AREA"), _whole("ZONE"), *_reals("PL QL IP IQ YP YQ")),
            *(
                _whole("OWNER"),
                _whole("SCALE"),
                _whole("INTRPT"),
                *_reals("DGENP DGENQ"),
                _whole("DGENF", 0, 0, 1),
            ),
        )

    @property
    def fixed_shunt(self) -> Layout:
        return _BUS, _ID, _STATUS, *_reals("GL BL")

    @property
    def generator(self) -> Layout:
        return (
            *(_BUS, _ID, *_reals("PG QG"), _real("QT", 9999.0), _real("QB", -9999.0), _real("VS", 1.0)),
            *(_whole("IREG"), *self._since(35, _whole("NREG")), _real("MBASE", AUTOMATIC)),
            *(_real("ZR"), _real("ZX", 1.0), *_reals("RT XT"), _real("GTAP", 1.0), _STATUS),
            *(_real("RMPCT", 100.0), *_reals("PT PB"), *self._since(35, _whole("BASLOD", 0, 0, 1, 2, 3))),
            *(*_OWNERS, _whole("WMOD", 0, 0, 1, 2, 3, 4), _real("WPF", 1.0)),
        )

    @property
    def branch(self) -> Layout:
        ratings = (_text("NAME"), *_ratings(12)) if self.version >= 34 else _ratings(3)
        return (
            *(_BUS, _TO_BUS, _CIRCUIT, _real("R"), _real("X", None), _real("B")),
            *(*ratings, *_reals("GI BI GJ BJ"), _STATUS),
        )

    @property
    def switching_device(self) -> Layout:
        return _BUS, _TO_BUS, _CIRCUIT, _real("X", 1e-4), *_ratings(12), _whole("STAT", 1, 0, 1, 2)

    @property
    def transformer(self) -> Layout:
        return (
            *(_BUS, _TO_BUS, _whole("K"), _CIRCUIT),
            *(
                _whole("CW", 1, 1, 2, 3),
                _whole("CZ", 1, 1, 2, 3),
                _whole("CM", 1, 1, 2),
                *_reals("MAG1 MAG2"),
            ),
            *(_whole("NMETR"), _text("NAME"), _whole("STAT", 1, 0, 1, 2, 3, 4)),
            *(*_OWNERS, _text("VECGRP"), _whole("ZCOD", 0, 0, 1)),
        )

    def impedances(self, pairs: tuple[str, ...]) -> Layout:
        """A transformer's second line, for pairs of windings such as ``1-2``."""
        return tuple(
            field
            for pair in pairs
            for field in (_real(f"R{pair}"), _real(f"X{pair}", None), _real(f"SBASE{pair}", AUTOMATIC))
        )

    @property
    def winding(self) -> Layout:
        return (
            *(_real("WINDV"), *_reals("NOMV ANG"), *_ratings(12 if self.version >= 34 else 3)),
            *(_whole("COD"), _whole("CONT"), *self._since(35, _whole("NODE"))),
            *(*_reals("RMA RMI VMA VMI"), _whole("NTP"), _whole("TAB")),
        )

    @property
    def switched_shunt(self) -> Layout:
        return (
            *(
                _BUS,
                *self._since(35, _ID),
                _whole("MODSW", 1),
                _whole("ADJM"),
                _STATUS,
                *_reals("VSWHI VSWLO"),
            ),
            *(
                _whole("SWREG"),
                *self._since(35, _whole("NREG")),
                _real("RMPCT"),
                _text("RMIDNT"),
                _real("BINIT"),
            ),
        )

    dc_line = (_text("NAME"), _whole("MDC", 0, 0, 1, 2), *_reals("RDC SETVL VSCHD"))
    dc_terminal = (_BUS,)
    vsc_line = (_text("NAME"), _whole("MDC", 1, 0, 1))
    vsc_terminal = (_BUS, _whole("TYPE", 0, 0, 1, 2), _whole("MODE"), _real("DCSET"))
    multi_terminal_line = (
        _text("NAME"),
        *(_whole(name, None) for name in ("NCONV", "NDCBS", "NDCLN")),
        _whole("MDC"),
    )
    facts_device = (_text("NAME"), _BUS, _whole("J"), _whole("MODE", 1))
    induction_machine = (_BUS, _ID, _STATUS)
    gne_device = (_text("NAME"), _text("MODEL"), _whole("NTERM", 1))
