"""Each exciter of a dyr file against its block diagram, as IEEE 421.5 and PSS/E's model library draw it.

The records are in the library's order, with no two values alike where their places could be confused.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from spatialregret.io.psse.dyr_models import EXCITER, MODELS
from tests.power.devices import VOLTAGE, Bench, account, bench_plant

TR, NO_SATURATION = 0.03, "0 0 0 0"
HIGH, LOW = 2.4, 1.0  # the field starts near 1.3


def lag(s, time, gain=1.0):
    return gain / (1 + time * s)


def closed(forward, back):
    return forward / (1 + forward * back)


def lead_lag(s):
    return (1 + 0.5 * s) / (1 + 0.9 * s)


def regulator(s):
    return lag(s, 0.05, 40)


def field(s):
    return 1 / (0.8 + 0.2 * s)


def rate(s):
    return 0.02 * s / (1 + 0.7 * s)


def dc(s):
    return closed(lead_lag(s) * regulator(s) * field(s), rate(s))


def ac(s):
    return closed(lead_lag(s) * regulator(s) * field(s), 0.8 * rate(s))


@dataclass(frozen=True)
class Exciter:
    """``gain`` is from the reference to the field. ``per_limit`` is the field at a limit of one."""

    values: str
    gain: object
    per_limit: object = lambda voltage: 1.0
    sensed: float | None = TR  # the lag on the voltage; None where the voltage is the supply too


def through_field(voltage):
    return 1 / 0.8


DC = f"{TR} 40 0.05 0.9 0.5 {HIGH} {LOW} 0.8 0.2 0.02 0.7 0 {NO_SATURATION}"
EXCITERS = {
    "SEXS": Exciter(
        f"0.3 2 40 0.05 {LOW} {HIGH}", lambda s: (1 + 0.6 * s) / (1 + 2 * s) * regulator(s), sensed=0
    ),
    "SCRX": Exciter(f"0.3 2 40 0 {LOW} {HIGH} 1 0", lambda s: 40 * (1 + 0.6 * s) / (1 + 2 * s), sensed=0),
    "IEEET1": Exciter(
        f"{TR} 40 0.05 {HIGH} {LOW} 0.8 0.2 0.02 0.7 0 {NO_SATURATION}",
        lambda s: closed(regulator(s) * field(s), rate(s)),
        through_field,
    ),
    "IEEET2": Exciter(
        f"{TR} 40 0.05 {HIGH} {LOW} 0.8 0.2 0.02 0.7 0.3 {NO_SATURATION}",
        lambda s: closed(regulator(s), rate(s) * lag(s, 0.3)) * field(s),
        through_field,
    ),
    "ESAC5A": Exciter(
        f"{TR} 40 0.05 {HIGH} {LOW} 0.8 0.2 0.02 0.7 0.3 0.1 {NO_SATURATION}",
        lambda s: closed(regulator(s), rate(s) * lag(s, 0.3) * (1 + 0.1 * s)) * field(s),
        through_field,
    ),
    "IEEET3": Exciter(
        f"{TR} 40 0.05 9 -0.01 0.2 0.02 0.7 1.2 0.1 {HIGH} 0.8",
        lambda s: closed(regulator(s) * field(s), rate(s)),
        through_field,
        None,
    ),
    "IEEEX1": Exciter(DC, dc, through_field),
    "EXDC2": Exciter(DC, dc, through_field),
    "ESDC1A": Exciter(DC, dc, through_field),
    "ESDC2A": Exciter(DC, dc, lambda voltage: voltage / 0.8),
    "EXAC1": Exciter(
        f"{TR} 0.9 0.5 40 0.05 {HIGH} {LOW} 0.2 0.02 0.7 0 0 0.8 {NO_SATURATION}", ac, through_field
    ),
    "ESAC1A": Exciter(
        f"{TR} 0.9 0.5 40 0.05 50 -50 0.2 0.02 0.7 0 0 0.8 {NO_SATURATION} {HIGH} {LOW}", ac, through_field
    ),
    "EXAC2": Exciter(
        f"{TR} 0.9 0.5 40 0.05 50 -50 3 {HIGH} {LOW} 0.2 4 0.6 0.02 0.7 0 0 0.8 14 {NO_SATURATION}",
        lambda s: closed(lead_lag(s) * regulator(s) * closed(3 * field(s), 0.6 * 0.8), 0.8 * rate(s)),
        through_field,
    ),
    "ESAC6A": Exciter(
        f"{TR} 40 0.9 0.5 0.05 0 50 -50 {HIGH} {LOW} 0.2 99 0 9 0 0 0 0 0.8 {NO_SATURATION}",
        lambda s: lead_lag(s) * regulator(s) * field(s),
        through_field,
    ),
    "AC8B": Exciter(
        f"{TR} 20 6 2 0.08 99 -99 1.5 0.05 9 -9 0 0 0.8 0.2 {0.8 * HIGH} {LOW} {NO_SATURATION}",
        lambda s: (20 + 6 / s + lag(s, 0.08, 2 * s)) * lag(s, 0.05, 1.5) * field(s),
    ),
    "EXAC4": Exciter(f"{TR} 9 -9 0.5 0.9 40 0.05 {HIGH} {LOW} 0", lambda s: lead_lag(s) * regulator(s)),
    "ESAC4A": Exciter(f"{TR} 9 -9 0.5 0.9 40 0.05 {HIGH} {LOW} 0", lambda s: lead_lag(s) * regulator(s)),
    "EXST1": Exciter(
        f"{TR} 9 -9 0.5 0.9 40 0.05 {HIGH} {LOW} 0 0.02 0.7",
        lambda s: closed(lead_lag(s) * regulator(s), rate(s)),
        lambda voltage: voltage,
    ),
    "ESST1A": Exciter(
        f"1 1 {TR} 9 -9 0.5 0.9 0.2 0.1 40 0.05 50 -50 {HIGH} {LOW} 0 0.02 0.7 3 20",
        lambda s: closed(lead_lag(s) * (1 + 0.2 * s) * lag(s, 0.1) * regulator(s), rate(s)),
        lambda voltage: voltage,
    ),
    "ESST3A": Exciter(
        f"{TR} 9 -9 7 0.5 0.9 40 0.05 99 -99 0.6 3 0 19 0 0 18 0 0.4 {HIGH / 3} {LOW / 3}",
        lambda s: lead_lag(s) * regulator(s) * closed(lag(s, 0.4, 7) * 3 * VOLTAGE, 0.6),
        lambda voltage: voltage,
        None,
    ),
    "ESST4B": Exciter(
        f"{TR} 5 4 99 -99 0.05 1.5 2 {HIGH / 3} {LOW / 3} 0.6 3 0 19 0 0 0",
        lambda s: (5 + 4 / s) * lag(s, 0.05) * closed((1.5 + 2 / s) * 3 * VOLTAGE, 0.6),
        lambda voltage: voltage,
        None,
    ),
    "EXPIC1": Exciter(
        f"{TR} 4 1.2 99 -99 0.05 0 0 {HIGH / 3} {LOW / 3} 0 1 0 19 0 0 0 {NO_SATURATION} 3 0 0",
        lambda s: 4 * (1 + 1.2 * s) / s * lag(s, 0.05) * 3 * VOLTAGE,
        lambda voltage: voltage,
        None,
    ),
}
each_exciter = pytest.mark.parametrize(("position", "name"), list(enumerate(EXCITERS)))


@cache
def bench():
    return Bench(bench_plant([[f"'{name}' 1 {each.values}"] for name, each in EXCITERS.items()]))


@cache
def stepped(size, seconds):
    return bench().stepped(size, seconds, "vf")


def test_all_exciters_that_are_read_are_tested_and_rest_as_they_are():
    assert {name for name, model in MODELS.items() if model.role is EXCITER} == set(EXCITERS)
    assert not [
        line for line in account(bench().plant) if line.startswith(("held", "repaired", "on a limit"))
    ]


@each_exciter
def test_u_is_a_voltage_at_the_reference(position, name):
    exciter = EXCITERS[name]
    for s in (0.3j, 4j, 20j):
        assert bench().response("Exciter", position + 1, "set point", "vout", s) == pytest.approx(
            exciter.gain(s), rel=1e-5
        )
        if exciter.sensed is not None:
            by_voltage = bench().response("Exciter", position + 1, "vbus", "vout", s)
            assert by_voltage == pytest.approx(-lag(s, exciter.sensed) * exciter.gain(s), rel=1e-5)


@each_exciter
def test_the_limits_act(position, name):
    for size, limit in ((0.5, HIGH), (-0.5, LOW))[: 1 if name == "IEEET3" else 2]:  # its floor is zero
        _, fields, voltages = stepped(size, 2.0)
        assert fields[position] == pytest.approx(
            limit * EXCITERS[name].per_limit(voltages[position]), rel=0.02
        )


@each_exciter
def test_linear_and_nonlinear_steps_agree(position, name):
    nonlinear = stepped(2e-4, 2.0)[0][:, position]
    linear = bench().linear_step(2e-4, len(nonlinear))[:, position]
    assert np.linalg.norm(nonlinear - linear) < 0.02 * np.linalg.norm(linear)


def test_a_compensated_voltage_is_in_the_linear_model():
    """A tenth of the machine's base impedance is 0.04 of the system's, or 0.4 of its line."""
    sexs = f"'SEXS' 1 {EXCITERS['SEXS'].values}"
    both = Bench(bench_plant([[sexs], [sexs, "'IEEEVC' 1 0 -0.1"]]))
    nonlinear, _, voltages = both.stepped(1e-3, 2.0, "vf")
    linear = both.linear_step(1e-3, len(nonlinear))
    assert np.all(np.linalg.norm(nonlinear - linear, axis=0) < 0.02 * np.linalg.norm(linear, axis=0))
    assert voltages[1] - VOLTAGE > 1.1 * (voltages[0] - VOLTAGE)  # it holds a point nearer the stiff bus


def test_a_zero_for_ke_or_vrmax_is_filled_in_as_psse_does():
    """With these two points the saturation is ``0.1 E`` times E, so KE is minus a tenth of the field."""
    one = Bench(bench_plant([["'IEEET1' 1 0 40 0.05 0 0 0 0.2 0.02 0.7 0 2 0.2 3 0.3"]]))
    (row,), (field_voltage,) = one.plant.machines.case.tables["IEEET1"], one.stepped(0.0, 0.1, "vf")[1]
    assert (row["KE"], row["VRMAX"], row["VRMIN"]) == pytest.approx((-0.1 * field_voltage, 0.9, -0.9))
    assert sum("KE = 0" in line or "VRMAX = 0" in line for line in account(one.plant)) == 2


FILTERS = [
    (0, 0, 0, 0, 0, 0),
    (0.06, 0.002, 0.03, 0.001, 0.02, 0.004),
    (1.013, 0.013, 0, 0, 1.013, 0.113),
    (0.06, 0.002, 0.03, 0, 0, 0),
    (0.2, 0, 0.03, 0, 0.1, 0.004),
    (0.2, 0, 0, 0, 0.5, 0),
]


def test_a_stabilizer_has_all_of_its_filter():
    sexs, rest = f"'SEXS' 1 {EXCITERS['SEXS'].values}", "0.3 0.05 0.2 0.04 3 5 7 0.1 -0.1 0 0"
    records = [[sexs, f"'IEEEST' 1 1 0 {' '.join(map(str, each))} {rest}"] for each in FILTERS]
    stabilizers, s = Bench(bench_plant([*records, [sexs, f"'IEEEST' 1 4 0 0 0 0 0 0 0 {rest}"]])), 5j
    tail = 7 * (1 + 0.3 * s) * lag(s, 0.05) * (1 + 0.2 * s) * lag(s, 0.04) * lag(s, 5, 3 * s)
    for bus, (A1, A2, A3, A4, A5, A6) in enumerate(FILTERS, 1):
        expected = tail * (1 + A5 * s + A6 * s**2) / (1 + A1 * s + A2 * s**2) / (1 + A3 * s + A4 * s**2)
        assert stabilizers.response("PSS", bus, "omega", "vsout", s) == pytest.approx(expected, rel=1e-4)
    for source, sign in (("tm", 1), ("te", -1)):  # the accelerating power, on the machine's base
        found = stabilizers.response("PSS", len(FILTERS) + 1, source, "vsout", s)
        assert found == pytest.approx(sign * tail / 2.5, rel=1e-4)
