"""A raw file's transformers as branches.

PSS/E puts an ideal transformer between each bus and the windings' impedance. The magnetizing admittance
stands at the first bus. Three windings meet at a star point, which becomes a bus.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialregret.io.psse.raw_file import Lines, RawFile
from spatialregret.io.psse.raw_layout import AUTOMATIC
from spatialregret.io.psse.records import Field, Record, read_record
from spatialregret.power.ac_network import Branch, Bus

SMALLEST_REACTANCE = 1e-5  # stands for none at all
_WHAT = "transformer"
_PAIRS = ("1-2", "2-3", "3-1")
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by STAT
_ANGLE_CONTROLS = (3, 5)  # these values of COD make a correction depend on the phase shift
_WATTS = 1e6

CorrectionTable = tuple[list[float], list[complex]]  # the positions, and the factor at each


@dataclass(frozen=True)
class _Winding:
    bus: Bus
    ratio: float  # per unit of the bus's base voltage
    shift: float
    rated_ratio: float  # the same for its rated voltage
    correction: complex


def correction_tables(raw: RawFile) -> dict[int, CorrectionTable]:
    """The factors on transformers' impedances, by the number of their table."""
    width, what = 3 if raw.layout.version >= 34 else 2, "impedance correction"
    tables = {}
    for lines in raw.sections[what]:
        values = [
            Field("a value", float, 0.0).read(text, line, what) for line in lines for text in line.values
        ]
        points = (values[start : start + width] for start in range(1, len(values), width))
        given = sorted((point[0], complex(*point[1:])) for point in points if any(point[1:]))
        tables[int(values[0])] = [position for position, _ in given], [factor for _, factor in given]
    return tables


class Transformer:
    """One record. ``buses`` are all of the file's, those out of service too."""

    def __init__(
        self, raw: RawFile, lines: Lines, buses: Mapping[int, Bus], tables: Mapping[int, CorrectionTable]
    ) -> None:
        self._base_mva, self._tables = raw.base_mva, tables
        self.record = read_record(lines[0], raw.layout.transformer, _WHAT)
        self.ends = [abs(self.record[name]) for name in ("I", "J", "K")[: len(lines) - 2]]
        if unknown := [end for end in self.ends if end not in buses]:
            raise lines[0].error(f"the transformer names bus {unknown[0]}, which the file does not have.")
        self._pairs = _PAIRS if len(self.ends) == 3 else _PAIRS[:1]
        self._impedances = read_record(lines[1], raw.layout.impedances(self._pairs), _WHAT)
        self._winding_records = [read_record(line, raw.layout.winding, "winding") for line in lines[2:]]
        self._buses = [buses[end] for end in self.ends]

    def windings_in_service(self) -> list[int]:
        """Their positions, by the transformer's own status."""
        status, count = self.record["STAT"], len(self.ends)
        if status > 1 and count == 2:
            raise self.record.line.error(f"STAT of the transformer is {status}, and must be 0 or 1.")
        return [each for each in range(count) if status and each != _WINDING_OUT.get(status)]

    def as_branch(self) -> Branch:
        """A transformer of two windings. Its second ratio moves into the first and into the impedance."""
        first, second = self._windings()
        impedance = self._impedance("1-2") * first.correction * second.ratio**2
        return Branch(
            "",
            _WHAT,
            first.bus.number,
            second.bus.number,
            impedance or SMALLEST_REACTANCE * 1j,
            start_shunt=self._magnetizing(first),
            ratio=first.ratio / second.ratio,
            shift=first.shift,
        )

    def as_star(self, number: int, live: list[int]) -> tuple[Bus, list[Branch]]:
        """A transformer of three windings: its star point, and a branch for each winding in ``live``."""
        windings = self._windings()
        corrections = np.array([each.correction for each in windings])
        between = np.array([self._impedance(pair) for pair in _PAIRS])
        if self.record["ZCOD"]:
            between, corrections = between * corrections, np.ones(3)
        legs = (between.sum() / 2 - np.roll(between, -1)) * corrections
        legs[np.abs(legs) < SMALLEST_REACTANCE] = SMALLEST_REACTANCE * 1j
        branches = [
            Branch(
                "",
                "three-winding transformer",
                windings[each].bus.number,
                number,
                complex(legs[each]),
                start_shunt=self._magnetizing(windings[0]) if each == 0 else 0j,
                ratio=windings[each].ratio,
                shift=windings[each].shift,
            )
            for each in live
        ]
        # The saved voltage of a star point is often stale, and follows from the others.
        inner = [
            windings[each].bus.voltage / cmath.rect(windings[each].ratio, windings[each].shift)
            for each in live
        ]
        admittances = 1 / legs[live]
        voltage = complex(admittances @ inner / admittances.sum())
        reference = windings[live[0]].bus.angle
        angle = reference + cmath.phase(voltage / cmath.rect(1, reference))
        return Bus(number, windings[0].bus.kilovolts, abs(voltage), angle), branches

    def _windings(self) -> list[_Winding]:
        return [self._winding(*each) for each in zip(self._winding_records, self._buses, strict=True)]

    def _winding(self, record: Record, bus: Bus) -> _Winding:
        code, turns, rated = self.record["CW"], record["WINDV"], record["NOMV"]
        needs_base = (code == 2 and turns) or (rated and (code == 3 or self.record["CM"] == 2))
        if needs_base and not bus.kilovolts:
            raise record.line.error(f"the winding is given in kV, but bus {bus.number} has no BASKV.")
        if turns:
            record.positive("WINDV", "winding")
        rated_ratio = rated / bus.kilovolts if rated and bus.kilovolts else 1.0
        if code == 2:
            ratio = turns / bus.kilovolts if turns else 1.0
        else:
            ratio = (turns or 1.0) * (rated_ratio if code == 3 else 1.0)
        position = record["ANG"] if abs(record["COD"]) in _ANGLE_CONTROLS else ratio / rated_ratio
        return _Winding(
            bus, ratio, math.radians(record["ANG"]), rated_ratio, self._correction(record, position)
        )

    def _correction(self, record: Record, position: float) -> complex:
        if not record["TAB"]:
            return 1.0
        positions, factors = self._tables.get(record["TAB"], ([], []))
        if not positions:
            raise record.line.error(
                f"the winding names impedance correction table {record['TAB']}, which the file does not have."
            )
        return complex(np.interp(position, positions, factors))

    def _rating(self, pair: str) -> float:
        name = f"SBASE{pair}"
        is_given = self._impedances[name] not in (AUTOMATIC, 0)
        return self._impedances.positive(name, _WHAT) if is_given else self._base_mva

    def _impedance(self, pair: str) -> complex:
        resistance, reactance = self._impedances[f"R{pair}"], self._impedances[f"X{pair}"]
        if self.record["CZ"] == 1:
            return complex(resistance, reactance)
        if self.record["CZ"] == 3:  # the load loss in watts, and the impedance's magnitude
            resistance /= _WATTS * self._rating(pair)
            if abs(reactance) < resistance:
                raise self._impedances.line.error(
                    f"with CZ = 3, R{pair} is the load loss in watts, and it is more than X{pair} allows."
                )
            reactance = math.copysign(math.sqrt(reactance**2 - resistance**2), reactance)
        return complex(resistance, reactance) * self._base_mva / self._rating(pair)

    def _magnetizing(self, first: _Winding) -> complex:
        if self.record["CM"] == 1:
            return self.record.phasor("MAG1", "MAG2")
        # The loss without load in watts, and the exciting current on the first winding's own base.
        conductance = self.record["MAG1"] / (_WATTS * self._base_mva)
        magnitude = self.record["MAG2"] * self._rating("1-2") / self._base_mva
        susceptance = -math.sqrt(max(magnitude**2 - conductance**2, 0.0))
        return complex(conductance, susceptance) / first.rated_ratio**2
