"""A random grid that is solved by construction, its physics in plain NumPy, and its files in any spelling.

The grid is held on 100 MVA. Its voltages are drawn first, and the loads and generators take what they imply.
"""

from dataclasses import dataclass

import numpy as np

BUSES, MACHINES = 7, 3
KILOVOLTS = np.array([18.0, 13.8, 22.0, 230.0, 230.0, 230.0, 115.0])
NUMBERS = [11, 12, 305, 40, 7, 1001, 56]


@dataclass
class Winding:
    bus: int
    ratio: float
    shift: float  # degrees
    rated: float  # its rated voltage over its bus's

    @property
    def turns(self):
        return self.ratio * np.exp(1j * np.radians(self.shift))


class RandomGrid:
    """Machines at the first three buses.

    Two feed the ring 3-4-5 through two windings, and one through three.
    """

    def __init__(self, seed):
        random = np.random.default_rng(seed)

        def impedance():
            return complex(random.uniform(0.002, 0.01), random.uniform(0.08, 0.2))

        def shunt():
            return complex(random.uniform(0, 0.01), random.uniform(-0.1, 0.1))

        def winding(bus, shifts=True):
            return Winding(
                bus, random.uniform(0.96, 1.04), shifts * random.uniform(-3, 3), random.uniform(0.9, 1.1)
            )

        self.lines = [
            (a, b, impedance(), random.uniform(0, 0.2), shunt(), shunt())
            for a, b in ((3, 4), (4, 5), (5, 3), (3, 4))
        ]
        self.transformers = [
            ([winding(a), winding(b, False)], [impedance()], complex(0.001, -random.uniform(0.002, 0.02)))
            for a, b in ((0, 3), (4, 1))
        ]
        legs = [impedance() for _ in range(3)]
        between = [legs[0] + legs[1], legs[1] + legs[2], legs[2] + legs[0]]
        self.transformers.append(([winding(each) for each in (5, 2, 6)], between, complex(0.002, -0.01)))
        self.fixed_shunt, self.switched_shunt = shunt(), random.uniform(-0.2, 0.2)
        self.ratings = random.uniform(150, 400, MACHINES).round()
        self.inertias, self.dampings = random.uniform(3, 8, MACHINES), random.uniform(0.5, 3, MACHINES)
        self.sources = random.uniform(0, 0.005, MACHINES) + 1j * random.uniform(0.2, 0.35, MACHINES)
        self.step_up, self.step_up_ratio = (
            complex(0.003, random.uniform(0.08, 0.15)),
            random.uniform(0.97, 1.05),
        )
        angles = np.radians(
            np.append(random.uniform(6, 10, MACHINES), random.uniform(-3, 0, BUSES - MACHINES))
        )
        self.voltages = random.uniform(0.98, 1.04, BUSES) * np.exp(1j * angles)
        self.injections = self.voltages * np.conj(self.admittance() @ self.voltages)

    def admittance(self):
        Y = np.zeros((BUSES, BUSES), complex)
        for a, b, impedance, charging, first, second in self.lines:
            Y[np.ix_([a, b], [a, b])] += (
                np.array([[1, -1], [-1, 1]]) / impedance
                + np.diag([first, second])
                + 0.5j * charging * np.eye(2)
            )
        for windings, between, magnetizing in self.transformers:
            # The impedances seen from the last winding give the admittances between the ideal transformers.
            if len(windings) == 2:
                loops = np.array([between])
            else:
                mutual = (between[1] + between[2] - between[0]) / 2
                loops = np.array([[between[2], mutual], [mutual, between[1]]])
            incidence = np.hstack([np.eye(len(loops)), -np.ones((len(loops), 1))]) / [
                each.turns for each in windings
            ]
            buses = [each.bus for each in windings]
            Y[np.ix_(buses, buses)] += incidence.conj().T @ np.linalg.inv(loops) @ incidence
            Y[buses[0], buses[0]] += magnetizing
        Y[4, 4] += self.fixed_shunt
        Y[5, 5] += 1j * self.switched_shunt
        return Y

    def swing_poles(self, hertz):
        """Of classical machines among loads of constant impedance. The second has a step-up transformer."""
        V, S = self.voltages, self.injections
        ratios = np.array([1, self.step_up_ratio, 1])
        impedances = (self.sources + np.array([0, self.step_up, 0])) * 100 / self.ratings
        inner = V[:MACHINES] / ratios + impedances * ratios * np.conj(S / V)[:MACHINES]
        coupling = np.eye(MACHINES, BUSES) / (impedances * ratios)[:, None]
        grounded = np.append(1 / (impedances * ratios**2), -np.conj(S[MACHINES:]) / np.abs(V[MACHINES:]) ** 2)
        reduced = np.diag(1 / impedances) - coupling @ np.linalg.solve(
            self.admittance() + np.diag(grounded), coupling.T
        )
        stiffness = (inner[:, None] * np.conj(reduced * inner)).imag
        stiffness -= np.diag(stiffness.sum(axis=1))
        masses = 2 * self.inertias * self.ratings / 100
        A = np.block(
            [
                [np.zeros((MACHINES, MACHINES)), 2 * np.pi * hertz * np.eye(MACHINES)],
                [-stiffness / masses[:, None], -np.diag(self.dampings / (2 * self.inertias))],
            ]
        )
        poles = np.linalg.eigvals(A)
        return np.sort_complex(1j * poles[poles.imag > 1]) / 1j


@dataclass(frozen=True)
class Spelling:
    version: int
    base: float
    hertz: float
    winding_code: int
    impedance_code: int
    magnetizing_code: int
    delimiter: str
    quote: str
    newline: str
    terse: bool  # leaves out trailing fields, and the comments at the sections' ends
    commented: bool
    negative_ends: bool
    lower_case: bool


class Writer:
    """The files of a grid in one spelling."""

    def __init__(self, grid, spelling):
        self.grid, self.spelling, self.per_unit = grid, spelling, spelling.base / 100

    def record(self, *values, trailing=()):
        def text(value):
            return (
                f"{self.spelling.quote}{value}{self.spelling.quote}"
                if isinstance(value, str)
                else f"{value:.12g}"
            )

        values = (*values, *(() if self.spelling.terse else trailing))
        return (
            " "
            + self.spelling.delimiter.join(map(text, values))
            + (" / 10.0, a note" if self.spelling.commented else "")
        )

    def since(self, version, *values):
        return values if self.spelling.version >= version else ()

    def ratings(self):
        return [0] * (12 if self.spelling.version >= 34 else 3)

    def raw(self):
        spelling = self.spelling
        sections = {
            **({"SYSTEM-WIDE": ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7"]} if spelling.version >= 34 else {}),
            "BUS": self.buses(),
            "LOAD": self.loads(),
            "FIXED SHUNT": [
                self.record(
                    NUMBERS[4], "1 ", 1, 100 * self.grid.fixed_shunt.real, 100 * self.grid.fixed_shunt.imag
                )
            ],
            "GENERATOR": self.generators(),
            "BRANCH": self.lines(),
            **({"SYSTEM SWITCHING DEVICE": []} if spelling.version >= 34 else {}),
            "TRANSFORMER": [line for each in self.grid.transformers for line in self.transformer(*each)],
            "AREA": [self.record(1, 0, 0, 10, "ONE/TWO, 3")],
            **{
                name: []
                for name in ("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC")
            },
            **{
                name: []
                for name in ("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE")
            },
            "SWITCHED SHUNT": [
                self.record(
                    *(NUMBERS[5], *self.since(35, "1"), 1, 0, 1, 1.05, 0.95, 0, *self.since(35, 0), 100, "X"),
                    100 * self.grid.switched_shunt,
                    trailing=(1, 1, 20),
                )
            ],
        }
        lines = ["@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ"] * spelling.commented
        lines += [
            self.record(0, spelling.base, spelling.version, 0, 1, spelling.hertz),
            "Somebody's title, 0 / 1",
            "",
        ]
        for name, records in sections.items():
            lines += (
                ["@! I, 'NAME"] * spelling.commented
                + records
                + ["0" if spelling.terse else f"0 / END OF {name} DATA"]
            )
        return spelling.newline.join([*lines, "Q", ""])

    def buses(self):
        kinds = [3, 2, 2] + [1] * (BUSES - MACHINES)
        return [
            self.record(
                number, "A/B, C", kilovolts, kind, 1, 1, 1, abs(V), np.angle(V, deg=True), trailing=(1.1, 0.9)
            )
            for number, kilovolts, kind, V in zip(NUMBERS, KILOVOLTS, kinds, self.grid.voltages, strict=True)
        ]

    def loads(self):
        """A third of each follows each power of the voltage.

        From version 34 on, some generation hides in it.
        """
        records = []
        for bus in range(MACHINES, BUSES):
            third, V = -100 * self.grid.injections[bus] / 3, abs(self.grid.voltages[bus])
            constant = third + (7 + 2j) * (self.spelling.version >= 34)
            parts = (
                constant.real,
                constant.imag,
                third.real / V,
                third.imag / V,
                third.real / V**2,
                -third.imag / V**2,
            )
            records.append(
                self.record(NUMBERS[bus], "1 ", 1, 1, 1, *parts, *self.since(34, 1, 1, 0, 7, 2, 1))
            )
        return [*records, self.record(NUMBERS[3], "X", 0, 1, 1, 500, 100)]

    def generators(self):
        grid, records = self.grid, []
        for bus, name in enumerate(("1 ", "G1", "a")):
            power, source = 100 * grid.injections[bus], grid.sources[bus]
            step_up = (grid.step_up.real, grid.step_up.imag, grid.step_up_ratio) if bus == 1 else (0, 0, 1)
            regulated = (abs(grid.voltages[5]), NUMBERS[5]) if bus == 2 else (abs(grid.voltages[bus]), 0)
            records.append(
                self.record(
                    *(NUMBERS[bus], name, power.real, power.imag, 999, -999, *regulated, *self.since(35, 0)),
                    *(grid.ratings[bus], source.real, source.imag, *step_up),
                    trailing=(1, 100, 999, 0, *self.since(35, 0), 1, 1.0),
                )
            )
        return records

    def lines(self):
        records, scale = [], self.per_unit
        for circuit, (a, b, impedance, charging, first, second) in enumerate(self.grid.lines):
            far = -NUMBERS[b] if self.spelling.negative_ends else NUMBERS[b]
            shunts = np.array([first.real, first.imag, second.real, second.imag]) / scale
            records.append(
                self.record(
                    *(
                        NUMBERS[a],
                        far,
                        str(circuit),
                        scale * impedance.real,
                        scale * impedance.imag,
                        charging / scale,
                    ),
                    *(*self.since(34, "a line"), *self.ratings(), *shunts),
                    trailing=(1, 1, 0.0),
                )
            )
        out = self.record(
            NUMBERS[3], NUMBERS[5], "9", 0, 0.1, 0, *self.since(34, "out"), *self.ratings(), 0, 0, 0, 0, 0
        )
        return [*records, out]

    def transformer(self, windings, between, magnetizing):
        spelling, ratings = self.spelling, (250.0, 120.0, 60.0)
        codes = spelling.winding_code, spelling.impedance_code, spelling.magnetizing_code
        if spelling.magnetizing_code == 1:
            core = magnetizing.real / self.per_unit, magnetizing.imag / self.per_unit
        else:  # watts and current, at the rated voltage
            core = (
                np.array([100e6 * magnetizing.real, abs(magnetizing) * 100 / ratings[0]])
                * windings[0].rated ** 2
            )
        ends = [*(NUMBERS[each.bus] for each in windings), 0][:3]
        impedances = []
        for impedance, rating in zip(between, ratings, strict=False):
            own = impedance * rating / 100
            pair = {
                1: (self.per_unit * impedance.real, self.per_unit * impedance.imag),
                2: (own.real, own.imag),
            }
            impedances += [*pair.get(spelling.impedance_code, (own.real * rating * 1e6, abs(own))), rating]
        lines = [
            self.record(*ends, "1", *codes, *core, trailing=(2, "T", 1, 1, 1.0)),
            self.record(*impedances),
        ]
        for each in windings:
            rated = each.rated * KILOVOLTS[each.bus]
            turns = {1: each.ratio, 2: each.ratio * KILOVOLTS[each.bus], 3: each.ratio / each.rated}[
                spelling.winding_code
            ]
            rest = (*self.ratings(), 0, 0, *self.since(35, 0), 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0)
            is_short = len(windings) == 2 and each is windings[1]
            lines.append(
                self.record(turns, rated)
                if is_short
                else self.record(turns, rated, each.shift, trailing=rest)
            )
        return lines

    def dyr(self):
        spelling, records = self.spelling, ["@! bus, model, id", "/ a note"] * self.spelling.commented
        name = "gencls" if spelling.lower_case else "GENCLS"
        for bus, identifier in enumerate(("1", "g1", "'A '")):
            model = name if spelling.terse else f"{spelling.quote}{name}{spelling.quote}"
            start = spelling.delimiter.join(
                [str(NUMBERS[bus]), model, identifier, f"{self.grid.inertias[bus]:.12E}"]
            )
            records += [start + spelling.delimiter, f"   {self.grid.dampings[bus]:.12g} / it's done"]
        return spelling.newline.join(records)
