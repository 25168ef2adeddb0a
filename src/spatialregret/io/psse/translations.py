"""From a dyr record's values to a row of ANDES's model, where the names alone do not do it.

Each function changes the values in place. It applies PSS/E's conventions, such as a zero that means "none".
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spatialregret.io.psse.records import Line
from spatialregret.power.ac_network import AcNetwork, Generator
from spatialregret.power.account import Finding, Topic
from spatialregret.power.machines import infinite_bus

Values = dict[str, Any]

_UNLIMITED = 999.0
_STIFF = 1e-4  # the least reactance of an infinite bus
_SAME = 0.01
_INSTANT = 1e-4  # seconds, for a lag that ANDES needs where there is none


@dataclass(frozen=True)
class Site:
    """A record, and what it belongs to. ``machines`` has ANDES's index of each, by bus and identifier."""

    record: Line
    model: str
    network: AcNetwork
    generator: Generator
    machines: Mapping[tuple[int, str], Any]
    findings: list[Finding] = field(default_factory=list)

    def note(self, topic: Topic, text: str) -> None:
        """Put this in the account."""
        self.findings.append(Finding(topic, text, (self.generator.number,)))

    def require_positive(self, values: Values, *names: str) -> None:
        """Refuse the record unless these are above zero."""
        for name in names:
            if values[name] <= 0:
                raise self.record.error(
                    f"{name.lstrip('_')} of {self.model} is {values[name]:g}, and must be above zero."
                )

    def remote_bus(self, number: float) -> int | None:
        """A bus that a device measures, where zero stands for its own."""
        if number and number not in self.network.position:
            self.note(
                "assumed", f"{self.model} measures its own bus, since the one that it names is out of service"
            )
        return int(number) if number in self.network.position else None

    @property
    def to_system_base(self) -> float:
        """The factor on a power or a current that is per unit of the generator's rating."""
        return self.generator.rating / self.network.base_mva


def note_unusable_saturation(values: Values, site: Site) -> None:
    """The curve is a parabola through two points. ANDES has none where one of them is zero."""
    if "S10" in values:
        lower, upper = values["S10"], values["S12"]
    elif values.get("E1") and values["E2"]:  # a voltage of zero says that there is no curve
        (_, lower), (_, upper) = sorted([(values["E1"], values["SE1"]), (values["E2"], values["SE2"])])
    else:
        return
    if bool(lower) != bool(upper):
        site.note("assumed", f"{site.model} does not saturate, since one of its two points is zero")
    elif lower > upper:
        site.note(
            "assumed", f"the saturation of {site.model} as it is given, although it falls with the voltage"
        )


def classical_machine(values: Values, site: Site) -> None:
    """It stands behind the raw file's source impedance. Without inertia it is an infinite bus."""
    impedance = site.generator.source_impedance
    if values["_H"] == 0:
        values.update(infinite_bus(impedance.real, impedance.imag or _STIFF))
        return
    site.require_positive(values, "_H")
    if impedance.imag <= 0:
        raise site.record.error(
            "GENCLS needs a reactance, but its generator's ZX in the raw file is not above zero."
        )
    values.update(M=2 * values["_H"], ra=impedance.real, xd1=impedance.imag, fn=site.network.frequency)


def round_rotor(values: Values, site: Site) -> None:
    """The armature's resistance is in the raw file."""
    site.require_positive(values, "_H", "Td10", "xd", "xq", "xd1", "xq1", "xd2")
    if values["xl"] >= min(values["xd1"], values["xq1"]):
        raise site.record.error(
            f"Xl of {site.model} is {values['xl']:g}, and must be below its transient reactances."
        )
    if not (values["xl"] <= values["xd2"] <= values["xd1"] <= values["xd"] and values["xq1"] <= values["xq"]):
        site.note("assumed", "reactances as they are given, although out of the order Xl < X'' < X' < X")
    impedance = site.generator.source_impedance
    if abs(impedance.imag - values["xd2"]) > _SAME * values["xd2"]:
        site.note("assumed", "X''d of the dyr file holds where ZX of the raw file differs")
    values.update(M=2 * values["_H"], ra=impedance.real, xq2=values["xd2"], fn=site.network.frequency)


def salient_pole(values: Values, site: Site) -> None:
    """With X'q = Xq, a round rotor has no transient winding in its q axis, and T'qo does not matter."""
    values.update(xq1=values["xq"], Tq10=values["Tq20"])
    round_rotor(values, site)


def rate_feedback(values: Values, site: Site) -> None:
    """A feedback without gain may have no time constant."""
    gain = "KF" if "KF" in values else "KF1"
    time = "TF" if "TF" in values else "TF1"
    if not values[gain]:
        values[time] = values[time] or 1.0
    site.require_positive(values, time)


def dc_exciter(values: Values, site: Site) -> None:
    """With VRMAX = 0, PSS/E takes the limits that just reach the higher point of the saturation curve."""
    rate_feedback(values, site)
    if values["VRMAX"] == 0:
        voltage, saturation = max((values["E1"], values["SE1"]), (values["E2"], values["SE2"]))
        ceiling = (saturation + max(values["KE"], 0.0)) * voltage or _UNLIMITED
        values.update(VRMAX=ceiling, VRMIN=-ceiling)
        site.note("assumed", "VRMAX = 0, as limits that reach the saturation curve's last point")


def ieeet2(values: Values, site: Site) -> None:
    """Its feedback is that of ESAC5A without a lead."""
    values["TF3"] = 0.0
    dc_exciter(values, site)


def esst1a(values: Values, site: Site) -> None:
    """ANDES adds a stabilizer's signal to the voltage error, whatever VOS says."""
    rate_feedback(values, site)
    if values["VOSc"] == 2:
        site.note("assumed", "a stabilizer of ESST1A acts at the voltage error, although VOS is 2")
    values.update(UELc=2, VOSc=1)  # there is no limiter of underexcitation for UEL to place


def esac6a(values: Values, site: Site) -> None:
    """The regulator has two leads and two lags, and EXAC1's has one lead. The slower ones are paired."""
    lags, leads = sorted((values["TA"], values["TB"])), sorted((values["_TK"], values["TC"]))
    # To first order, the faster lead shortens the faster lag.
    values.update(TB=lags[1], TC=leads[1], TA=max(lags[0] - leads[0], 0.0), KF=0.0, TF=1.0)


def expic1(values: Values, site: Site) -> None:
    """Its regulator is ``KA (1 + TA1 s) / s``. Without KP and KI, its source is one."""
    if not (values["KP"] or values["KI"]):
        values["KP"] = 1.0
    lag = max(values["_TA2"] + values["_TA4"] - values["_TA3"], 0.0) + values["_TE"]
    values.update(KPR=values["_KA"] * values["_TA1"], KIR=values["_KA"], TA=lag)
    values.update(KPM=1.0, KIM=0.0, KG=0.0, XL=0.0, THETAP=0.0, VBMAX=_UNLIMITED)


def droop(values: Values, site: Site) -> None:
    """The gain is one over R."""
    site.require_positive(values, "R")


def hygov(values: Values, site: Site) -> None:
    """Its equations divide by these."""
    site.require_positive(values, "R", "r", "Tr", "Tf", "Tw", "At")


def ieeeg1(values: Values, site: Site) -> None:
    """ANDES scales the turbine's fractions to a sum of one, and PSS/E does not.

    So the sum goes into the valve.
    """
    site.require_positive(values, "T3")
    second = site.machines.get((abs(int(values["_JBUS"])), values["_M"].upper()))
    if second is None:
        if values["_JBUS"] and any(values[f"K{stage}"] for stage in (2, 4, 6, 8)):
            site.note(
                "left out", "the second shaft of IEEEG1, since the machine that it names is not in service"
            )
        values.update(K2=0.0, K4=0.0, K6=0.0, K8=0.0)
    else:
        values.update(syn2=second, Tn=site.generator.rating)
    total = sum(values[f"K{stage}"] for stage in range(1, 9))
    if total <= 0:
        raise site.record.error("the fractions K1 to K8 of IEEEG1 give no power.")
    for name in ("K", "UO", "UC", "PMAX", "PMIN"):
        values[name] *= total


def ieesgo(values: Values, site: Site) -> None:
    """ANDES passes over the lead T2 where T3 is zero.

    The two lags are in series, so they may change places.
    """
    if not values["T3"]:
        values.update(T1=0.0, T3=values["T1"])


def ggov1(values: Values, site: Site) -> None:
    """A PI governor with droop answers the speed as a lead and a lag do.

    Its other lags are added into one.
    """
    gain, proportional, integral = values["_KTURB"], values["_KPGOV"], values["_KIGOV"]
    site.require_positive(values, "_KTURB")
    # RSELECT 1 feeds back the power, -1 and -2 the valve, and 0 nothing.
    feedback = values["R"] * (1.0 if values["_RSELECT"] == 1 else 1 / gain) * bool(values["_RSELECT"])
    if integral > 0:
        if feedback <= 0:
            feedback = _SAME
            site.note("assumed", f"GGOV1 without droop gets a droop of {feedback:.0%}")
        lead = proportional / integral
        values.update(R=feedback, T2=lead, T3=lead + 1 / (integral * gain * feedback))
    else:
        site.require_positive(values, "_KPGOV")
        values.update(R=feedback + 1 / (proportional * gain), T2=0.0, T3=0.0)
    values["T1"] = max(values["_TACT"] + values["_TB"] + values["_TENG"] - values["_TC"], _SAME)
    for limit in ("VMAX", "VMIN"):
        values[limit] = gain * (values[limit] - values["_WFNL"])
    values.update(Dt=max(values["_DM"], 0.0), Tn=values["_TRATE"])


def stabilizer(values: Values, site: Site) -> None:
    """Each input has a code, and may be at another bus."""
    for mode, bus in (("MODE", "busr"), ("MODE2", "busr2")):
        if mode in values:
            if values[mode] not in range(7):
                raise site.record.error(
                    f"the input code of {site.model} is {values[mode]:g}, and must be 0 to 6."
                )
            values[bus] = site.remote_bus(values[bus])


def ieeest(values: Values, site: Site) -> None:
    """Its washout is ``T5 s / (1 + T6 s)``."""
    stabilizer(values, site)
    _washout(values, site, "T5", "T6")


def st2cut(values: Values, site: Site) -> None:
    """Its washout is ``T3 s / (1 + T4 s)``."""
    stabilizer(values, site)
    _washout(values, site, "T3", "T4")


def _washout(values: Values, site: Site, lead: str, lag: str) -> None:
    """A zero makes the numerator one. With two zeros the signal passes, where ANDES would block it."""
    if not (values[lead] or values[lag]):
        values[lag] = _INSTANT
    site.require_positive(values, lag)


def compensator(values: Values, site: Site) -> None:
    """The impedance is on the machine's base, and ANDES takes it on the system's."""
    _scale(values, 1 / site.to_system_base, "rc xc")


def converter(values: Values, site: Site) -> None:
    """ANDES takes some currents on the system's base. A limit of zero on a rate means none."""
    values.update(Iqrmax=values["Iqrmax"] or _UNLIMITED, Iqrmin=values["Iqrmin"] or -_UNLIMITED)
    _scale(values, site.to_system_base, "Rrpwr Lvpl1 Khv")


def electrical_control(values: Values, site: Site) -> None:
    """ANDES takes the gains on the system's base."""
    if site.remote_bus(values["busr"]) not in (None, site.generator.bus):
        site.note("assumed", f"{site.model} regulates its own terminal, and not the bus that it names")
    values["busr"] = None
    _scale(values, site.to_system_base, "Kqv Iqh1 Iql1 Kvp Kvi")
    _scale(values, 1 / site.to_system_base, "Kqp Kqi")


def reeca1(values: Values, site: Site) -> None:
    """A table of current limits ends at its first zeros, and an empty one leaves Imax."""
    electrical_control(values, site)
    _scale(values, site.to_system_base, "Iqfrz")
    values["Vref1"] = values["Vref1"] or 1.0  # the starting value cancels it
    for axis in "qp":
        voltage, current = -1.0, values["Imax"]
        for point in range(1, 5):
            names = f"V{axis}{point}", f"I{axis}{point}"
            if values[names[0]] > voltage and (values[names[0]] or values[names[1]]):
                voltage, current = (values[name] for name in names)
            else:
                voltage = max(voltage, 0.0) + 1.0
            values.update(zip(names, (voltage, current), strict=True))


def plant_control(values: Values, site: Site) -> None:
    """ANDES takes its powers on the system's base, and its outputs as changes from the start."""
    values.update(busr=site.remote_bus(values["busr"]), PLflag=1)
    ends = {int(abs(values["_FROM"])), int(abs(values["_TO"]))}
    values["line"] = next(
        (each.name for each in site.network.branches if {each.start, each.end} == ends), None
    )
    if values["line"] is None and ends != {0}:
        site.note(
            "assumed",
            "REPCA1 measures its generator's power, since the branch that it names is not in service",
        )
    base, start = site.to_system_base, site.generator.power
    _scale(values, base, "Qmax Qmin Pmax Pmin femax femin Ddn Dup")
    _scale(values, base, "Kp Ki" if values["RefFlag"] else "emax emin dbd1 dbd2")
    _scale(values, 1 / base, "Rc Xc Kc")
    for lower, upper, output in (("Pmin", "Pmax", start.real), ("Qmin", "Qmax", start.imag)):
        values[lower] -= output
        values[upper] -= output


def _scale(values: Values, factor: float, names: str) -> None:
    for name in names.split():
        values[name] *= factor
