"""The network that a raw file describes, less all that is out of service."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spatialregret.errors import InputError
from spatialregret.io.psse.converters import converters_of
from spatialregret.io.psse.raw_file import RawFile, read_raw_file
from spatialregret.io.psse.raw_layout import AUTOMATIC
from spatialregret.io.psse.records import Line, Record
from spatialregret.io.psse.transformers import SMALLEST_REACTANCE, Transformer, correction_tables
from spatialregret.model.listing import listed
from spatialregret.power.ac_network import JUMPER, AcNetwork, Branch, Bus, Generator, Load, Shunt
from spatialregret.power.account import Finding

_LOAD_BUS, _SWING_BUS, _ISOLATED_BUS = 1, 3, 4
_BOUNDED_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _FIXED_REACTIVE_POWER = 2, 3, 4  # values of WMOD
# A generator without active power still takes this much of its plant's reactive power, per unit of rating.
_LEAST_SHARE = 1e-3
_NAMED = 6

Key = tuple[int, str]  # a generator's bus, and its identifier in capitals


@dataclass(frozen=True)
class RawCase:
    """``keys`` are those of all generators, in service or not. ``base_loaded`` has BASLOD by generator."""

    network: AcNetwork
    keys: frozenset[Key]
    base_loaded: dict[int, int]
    findings: tuple[Finding, ...]


def read_raw(path: Path) -> RawCase:
    """The network with the voltages and the powers that the file has saved."""
    return _Builder(read_raw_file(path)).case()


class _Builder:
    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._findings: list[Finding] = []
        self._buses: dict[int, Bus] = {}
        self._types: dict[int, int] = {}
        lines: dict[int, Line] = {}
        for record in raw.records("bus"):
            number = int(record.positive("I", "bus"))
            _require_new(lines, number, record.line, f"bus {number}")
            magnitude = record["VM"] if record["VM"] > 0 else 1.0
            swing = record["IDE"] == _SWING_BUS
            self._buses[number] = Bus(number, record["BASKV"], magnitude, math.radians(record["VA"]), swing)
            self._types[number] = record["IDE"]
        if not self._buses:
            raise InputError(f"{raw.path} has no bus. Check that two lines of title follow its first line.")
        self._spare_numbers = itertools.count(max(self._buses) + 1)
        self._stars: list[Bus] = []

    def case(self) -> RawCase:
        raw = self._raw
        branches = [*self._lines(), *self._transformers(), *self._switches()]
        records = raw.records("generator")
        generators = self._generators(records)
        network = AcNetwork(
            raw.base_mva,
            raw.frequency,
            (
                *(bus for number, bus in self._buses.items() if self._types[number] != _ISOLATED_BUS),
                *self._stars,
            ),
            tuple(replace(branch, name=f"Line_{number}") for number, branch in enumerate(branches, 1)),
            tuple(self._loads()),
            tuple(self._shunts()),
            tuple(generators),
            tuple(each for line, each in converters_of(raw) if self._is_live(each.bus, line, each.kind)),
        )
        if raw.sections["substation"]:
            self._note("the substations' nodes and breakers, so a bus that open breakers split stays whole")
        if raw.cut_after:
            self._note(f"whatever followed the {raw.cut_after} data, where the file stops with no closing Q")
        base_loaded = {number: each.values.get("BASLOD", 0) for number, each in enumerate(records, 1)}
        return RawCase(network, frozenset(map(_key, records)), base_loaded, tuple(self._findings))

    def _note(self, text: str) -> None:
        self._findings.append(Finding("left out", text))

    def _is_live(self, number: int, line: Line, what: str) -> bool:
        if number not in self._types:
            raise line.error(f"the {what} names bus {number}, which the file does not have.")
        return self._types[number] != _ISOLATED_BUS

    def _in_service(self, section: str, ends: str = "I") -> Iterator[Record]:
        """A branch's far end may have a minus sign, which only says where it is metered."""
        seen: dict[tuple[object, ...], Line] = {}
        for record in self._raw.records(section):
            buses = [abs(record[end]) for end in ends]
            live = [self._is_live(bus, record.line, section) for bus in buses]
            if len(set(buses)) < len(buses):
                raise record.line.error(f"the {section} joins bus {buses[0]} to itself.")
            if (name := record.values.get("ID") or record.values.get("CKT")) is not None:
                what = f"{section} {name} at bus {' and '.join(map(str, buses))}"
                self._warn_of_repeat(seen, (*sorted(buses), name.upper()), record.line, what)
            if record["STAT"] and all(live):
                yield record

    def _warn_of_repeat(
        self, seen: dict[tuple[object, ...], Line], key: tuple[object, ...], line: Line, what: str
    ) -> None:
        if (first := seen.setdefault(key, line)) is not line:
            text = f"lines {first.number} and {line.number} both give {what}, and both count"
            self._findings.append(Finding("assumed", text))

    def _loads(self) -> Iterator[Load]:
        base = self._raw.base_mva
        for record in self._in_service("load"):
            constant = record.phasor("PL", "QL") - record["DGENF"] * record.phasor("DGENP", "DGENQ")
            # YQ is a susceptance, and so negative where the load draws reactive power.
            quadratic = record.phasor("YP", "YQ").conjugate()
            yield Load(record["I"], constant / base, record.phasor("IP", "IQ") / base, quadratic / base)

    def _shunts(self) -> Iterator[Shunt]:
        for record in self._in_service("fixed shunt"):
            yield Shunt(record["I"], record.phasor("GL", "BL") / self._raw.base_mva)
        continuous = []
        for record in self._in_service("switched shunt"):
            yield Shunt(record["I"], 1j * record["BINIT"] / self._raw.base_mva)
            if record["MODSW"] == 2:
                continuous.append(record["I"])
        if continuous:
            text = (
                f"the continuously controlled shunts at bus {listed(continuous, _NAMED)} keep their saved "
                "value"
            )
            self._findings.append(Finding("held", text))

    def _lines(self) -> Iterator[Branch]:
        for record in self._in_service("branch", "IJ"):
            charging = 0.5j * record["B"]
            yield replace(
                self._series(record, record.phasor("R", "X"), "line"),
                start_shunt=charging + record.phasor("GI", "BI"),
                end_shunt=charging + record.phasor("GJ", "BJ"),
            )

    def _switches(self) -> Iterator[Branch]:
        for record in self._in_service("switching device", "IJ"):
            yield self._series(record, 1j * record["X"], "switching device")

    def _series(self, record: Record, impedance: complex, kind: str) -> Branch:
        if not impedance.real and abs(impedance.imag) <= self._raw.threshold:
            kind, impedance = JUMPER, SMALLEST_REACTANCE * 1j
        return Branch("", kind, abs(record["I"]), abs(record["J"]), impedance)

    def _transformers(self) -> Iterator[Branch]:
        tables = correction_tables(self._raw)
        seen: dict[tuple[object, ...], Line] = {}
        for lines in self._raw.sections["transformer"]:
            transformer = Transformer(self._raw, lines, self._buses, tables)
            ends, name = transformer.ends, transformer.record["CKT"]
            what = f"transformer {name} at bus {' and '.join(map(str, ends))}"
            self._warn_of_repeat(seen, (*sorted(ends), name.upper()), lines[0], what)
            live = [
                each for each in transformer.windings_in_service() if self._types[ends[each]] != _ISOLATED_BUS
            ]
            if len(live) < 2:
                continue
            if len(ends) == 2:
                yield transformer.as_branch()
            else:
                star, legs = transformer.as_star(next(self._spare_numbers), live)
                self._stars.append(star)
                yield from legs

    def _generators(self, records: list[Record]) -> list[Generator]:
        lines: dict[Key, Line] = {}
        plants: dict[int, dict[int, Record]] = {}
        at_load_buses = []
        for number, record in enumerate(records, 1):
            bus = record["I"]
            is_live = self._is_live(bus, record.line, "generator")
            _require_new(lines, _key(record), record.line, f"generator {record['ID']} at bus {bus}")
            if record["STAT"] and is_live and self._types[bus] != _LOAD_BUS:
                plants.setdefault(bus, {})[number] = record
            elif record["STAT"]:
                at_load_buses.append(bus)
        if at_load_buses:
            self._note(
                f"the generators at bus {listed(dict.fromkeys(at_load_buses), _NAMED)}, of type 1 or 4"
            )
        generators = [each for plant in plants.values() for each in self._plant(plant)]
        return sorted(generators, key=lambda each: each.number)

    def _plant(self, records: dict[int, Record]) -> Iterator[Generator]:
        """The generators of one bus. Its last record says what they regulate, and how much they take part."""
        base, last = self._raw.base_mva, list(records.values())[-1]
        bus, remote = last["I"], abs(last["IREG"])
        regulates_remotely = remote and self._is_live(remote, last.line, "generator")
        if not regulates_remotely or _SWING_BUS in (self._types[bus], self._types[remote]):
            remote = bus
        ratings = {
            number: base if each["MBASE"] == AUTOMATIC else each.positive("MBASE", "generator")
            for number, each in records.items()
        }
        shares = {number: max(each["PG"], _LEAST_SHARE * ratings[number]) for number, each in records.items()}
        for number, record in records.items():
            lower, upper = _reactive_limits(record)
            step_up = record.phasor("RT", "XT")
            yield Generator(
                number,
                bus,
                record["ID"],
                record.phasor("PG", "QG") / base,
                lower / base,
                upper / base,
                remote,
                last.positive("VS", "generator"),
                (last["RMPCT"] if last["RMPCT"] > 0 else 100.0) * shares[number] / sum(shares.values()),
                ratings[number],
                record.phasor("ZR", "ZX"),
                next(self._spare_numbers) if step_up else bus,
                step_up,
                record.positive("GTAP", "generator") if step_up and record["GTAP"] else 1.0,
            )


def _reactive_limits(record: Record) -> tuple[float, float]:
    """In Mvar. An inverter may state a power factor in their place."""
    mode, factor = record["WMOD"], record["WPF"]
    if mode == _FIXED_REACTIVE_POWER:
        return record["QG"], record["QG"]
    if mode in (_BOUNDED_BY_POWER_FACTOR, _FIXED_POWER_FACTOR):
        if not 0 < abs(factor) <= 1:
            raise record.line.error(f"WPF of the generator is {factor:g}, which is no power factor.")
        reactive = record["PG"] * math.sqrt(1 - factor**2) / factor
        return (reactive, reactive) if mode == _FIXED_POWER_FACTOR else (-abs(reactive), abs(reactive))
    if record["QT"] < record["QB"]:
        raise record.line.error("QT of the generator is below its QB. The upper limit comes first.")
    return record["QB"], record["QT"]


def _key(record: Record) -> Key:
    return record["I"], record["ID"].upper()


def _require_new(lines: dict[Any, Line], key: object, line: Line, what: str) -> None:
    if (first := lines.setdefault(key, line)) is not line:
        raise line.error(f"{what} is given on line {first.number} too. Keep one.")
