"""Edits of Kundur's two-area case as ANDES ships it, whose least damped mode is 0.647 Hz at 3.43%."""

import re
import tempfile
from functools import cache
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.io.psse.raw_network import read_raw
from spatialregret.power.engine import bundled_case
from spatialregret.power.operating_point import operating_point

SECTIONS = (
    *("bus", "load", "shunt", "generator", "branch", "transformer", "area", "dc", "vsc", "correction"),
    *("multi-terminal", "multi-section", "zone", "transfer", "owner", "facts", "switched", "gne"),
)


@cache
def _text(name):
    return Path(bundled_case(f"kundur/{name}")).read_text()


class Kundur:
    """``raw`` has each section's lines as lists of values, and ``dyr`` each record's values."""

    def __init__(self):
        lines = _text("kundur.raw").splitlines()
        self.header = [0, 100.0, 32, 0, 1, 60.0]
        parts = re.split(r"^ 0 /.*\n", "\n".join(lines[3:]) + "\n", flags=re.MULTILINE)
        self.raw = {
            name: [[value.strip() for value in line.split(",")] for line in part.splitlines()]
            for name, part in zip(SECTIONS, parts, strict=False)
        }
        self.dyr = [
            record.replace(" '", "'").replace("'", " ").split()
            for record in _text("kundur_full.dyr").split("/")
        ]
        self.dyr = [record for record in self.dyr if record and record[0].isdigit()]

    def record(self, bus, model):
        return next(each for each in self.dyr if each[:2] == [str(bus), model])

    def replace(self, model, values):
        """Put other records in place of all of a model's."""
        self.dyr = [[each[0], *values.split()] if each[1] == model else each for each in self.dyr]
        return self

    def without(self, bus, *models):
        self.dyr = [each for each in self.dyr if not (each[0] == str(bus) and each[1] in models)]
        return self

    def adding(self, *records):
        self.dyr += [each.split() for each in records]
        return self

    def split(self, bus, share):
        """Put two units in the place of one, of which the first has this share."""
        first = self.raw["generator"][bus - 1]
        self.raw["generator"].append(second := [first[0], "'2'", *first[2:]])
        for column in (2, 3, 4, 5, 8):
            first[column], second[column] = (float(first[column]) * each for each in (share, 1 - share))
        self.dyr += [[*each[:2], "2", *each[3:]] for each in self.dyr if each[0] == str(bus)]
        return self

    def write(self, folder=".", name="case"):
        lines = [",".join(map(str, self.header)), "", ""]
        for records in self.raw.values():
            lines += [*(",".join(map(str, record)) for record in records), "0"]
        raw, dyr = Path(folder, f"{name}.raw"), Path(folder, f"{name}.dyr")
        raw.write_text("\n".join([*lines, "Q"]))
        dyr.write_text("".join(f"{' '.join(map(str, record))} /\n" for record in self.dyr))
        return raw, dyr

    def plant(self, **options):
        with tempfile.TemporaryDirectory() as folder:
            raw, dyr = self.write(folder)
            return sr.read_plant(raw, dynamics=dyr, **options)

    def point(self):
        """The network at its operating point, and what was found, without the dynamics."""
        with tempfile.TemporaryDirectory() as folder:
            case = read_raw(self.write(folder)[0])
        network, findings = operating_point(case.network, "case.raw")
        return network, " | ".join(f"{each.topic}: {each.text}" for each in (*findings, *case.findings))

    def solved(self):
        """Save the power flow in the file, as PSS/E would."""
        network, _ = self.point()
        for record in self.raw["bus"]:
            if (position := network.position.get(int(record[0]))) is not None:
                bus = network.buses[position]
                record[7:9] = f"{bus.magnitude:.5f}", f"{bus.angle * 57.29577951308232:.4f}"
        for generator in network.generators:
            power = network.base_mva * generator.power
            self.raw["generator"][generator.number - 1][2:4] = f"{power.real:.3f}", f"{power.imag:.3f}"
        return self


def assert_least_damped(plant, hertz, damping=None):
    mode = sr.modes(plant)[0]
    assert mode.hertz == pytest.approx(hertz, abs=6e-4)
    assert damping is None or mode.damping == pytest.approx(damping, abs=6e-5)


def assert_twins(first, second, within=1e-4):
    found, expected = ([(mode.hertz, mode.damping) for mode in sr.modes(each)] for each in (first, second))
    assert len(found) == len(expected) and sum(found, ()) == pytest.approx(sum(expected, ()), abs=within)
