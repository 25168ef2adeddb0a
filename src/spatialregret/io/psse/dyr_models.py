"""The dynamic models that are read: their values in the order of PSS/E's model library, under ANDES's names.

A name with a leading underscore is read and not passed on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from spatialregret.io.psse import translations
from spatialregret.io.psse.translations import Site, Values


@dataclass(frozen=True)
class Role:
    """What a device does for its generator, which has one of each at most.

    It belongs to the device of the role ``parent``, which ANDES's column ``link`` names.
    """

    name: str
    link: str = "gen"
    parent: Role | None = None


SOURCE = Role("machine or inverter")
EXCITER = Role("exciter", "syn", SOURCE)
GOVERNOR = Role("governor", "syn", SOURCE)
STABILIZER = Role("stabilizer", "avr", EXCITER)
COMPENSATOR = Role("compensator", "avr", EXCITER)
ELECTRICAL_CONTROL = Role("electrical control", "reg", SOURCE)
PLANT_CONTROL = Role("plant control", "ree", ELECTRICAL_CONTROL)
DRIVE_TRAIN = Role("drive train", "ree", ELECTRICAL_CONTROL)
AERODYNAMICS = Role("aerodynamics", "rego", DRIVE_TRAIN)
PITCH_CONTROL = Role("pitch control", "rea", AERODYNAMICS)
TORQUE_CONTROL = Role("torque control", "rep", PITCH_CONTROL)
ROLES = (
    *(SOURCE, EXCITER, GOVERNOR, STABILIZER, COMPENSATOR),
    *(ELECTRICAL_CONTROL, PLANT_CONTROL, DRIVE_TRAIN, AERODYNAMICS, PITCH_CONTROL, TORQUE_CONTROL),
)  # parents first


@dataclass(frozen=True)
class Model:
    """``stand_in`` replaces a model that ANDES lacks, and ``difference`` says what that loses."""

    role: Role
    names: str
    translate: Callable[[Values, Site], None] | None = None
    stand_in: str | None = None
    difference: str = ""


_SATURATION = "E1 SE1 E2 SE2"
_ROUND_ROTOR = "Td10 Td20 Tq10 Tq20 _H D xd xq xd1 xq1 xd2 xl S10 S12"
_SALIENT_POLE = "Td10 Td20 Tq20 _H D xd xq xd1 xd2 xl S10 S12"
_DC_EXCITER = "TR KA TA TB TC VRMAX VRMIN KE TE {} TF1 _SWITCH " + _SATURATION
_INVERTER_VOLTAGE = "Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0"
_INVERTER_REACTIVE = "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_INVERTER_ACTIVE = "Tiq dPmax dPmin PMAX PMIN Imax Tpord"
_CURRENT_TABLES = " ".join(f"V{axis}{point} I{axis}{point}" for axis in "qp" for point in range(1, 5))

MODELS = {
    "GENCLS": Model(SOURCE, "_H D", translations.classical_machine),
    "GENROU": Model(SOURCE, _ROUND_ROTOR, translations.round_rotor),
    "GENROE": Model(SOURCE, _ROUND_ROTOR, translations.round_rotor, "GENROU", "with quadratic saturation"),
    "GENSAL": Model(
        SOURCE, _SALIENT_POLE, translations.salient_pole, "GENROU", "which also saturates in the q axis"
    ),
    "GENSAE": Model(SOURCE, _SALIENT_POLE, translations.salient_pole, "GENROU", "with quadratic saturation"),
    "SEXS": Model(EXCITER, "TATB TB K TE EMIN EMAX"),
    "SCRX": Model(
        EXCITER, "TATB TB K TE EMIN EMAX _CSWITCH _RCRFD", None, "SEXS", "fed independently of the bus"
    ),
    "IEEET1": Model(
        EXCITER, f"TR KA TA VRMAX VRMIN KE TE KF TF _SWITCH {_SATURATION}", translations.dc_exciter
    ),
    "IEEET2": Model(
        EXCITER,
        f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 {_SATURATION}",
        translations.ieeet2,
        "ESAC5A",
        "which is the same",
    ),
    "IEEET3": Model(EXCITER, "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE", translations.rate_feedback),
    "IEEEX1": Model(EXCITER, _DC_EXCITER.format("KF1"), translations.dc_exciter),
    "EXDC2": Model(EXCITER, _DC_EXCITER.format("KF1"), translations.dc_exciter),
    "ESDC1A": Model(EXCITER, _DC_EXCITER.format("KF"), translations.dc_exciter),
    "ESDC2A": Model(EXCITER, _DC_EXCITER.format("KF"), translations.dc_exciter),
    "EXAC1": Model(
        EXCITER, f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {_SATURATION}", translations.rate_feedback
    ),
    "EXAC2": Model(
        EXCITER,
        f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_SATURATION}",
        translations.rate_feedback,
    ),
    "EXAC4": Model(EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"),
    "ESAC1A": Model(
        EXCITER,
        f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_SATURATION} VRMAX VRMIN",
        translations.rate_feedback,
    ),
    "ESAC4A": Model(
        EXCITER,
        "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC",
        None,
        "EXAC4",
        "whose floor moves with the field current",
    ),
    "ESAC5A": Model(
        EXCITER, f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 TF3 {_SATURATION}", translations.dc_exciter
    ),
    "ESAC6A": Model(
        EXCITER,
        f"TR KA TA _TK TB TC _VAMAX _VAMIN VRMAX VRMIN TE _VFELIM _KH _VHMAX _TH _TJ KC KD KE {_SATURATION}",
        translations.esac6a,
        "EXAC1",
        "with one lead and no limiter of the field current",
    ),
    "AC8B": Model(
        EXCITER, f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {_SATURATION}"
    ),
    "EXST1": Model(EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF", translations.rate_feedback),
    "ESST1A": Model(
        EXCITER,
        "UELc VOSc TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
        translations.esst1a,
    ),
    "ESST3A": Model(
        EXCITER, "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    ),
    "ESST4B": Model(EXCITER, "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"),
    "EXPIC1": Model(
        EXCITER,
        "TR _KA _TA1 VRMAX VRMIN _TA2 _TA3 _TA4 VMMAX VMMIN _KF _TF1 _TF2 _EFDMAX _EFDMIN _KE _TE _E1 "
        "_SE1 _E2 _SE2 KP KI KC",
        translations.expic1,
        "ESST4B",
        "with its PI regulator and its source, and no rate feedback",
    ),
    "TGOV1": Model(GOVERNOR, "R T1 VMAX VMIN T2 T3 Dt", translations.droop),
    "GAST": Model(GOVERNOR, "R T1 T2 T3 AT KT VMAX VMIN Dt", translations.droop),
    "HYGOV": Model(GOVERNOR, "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL", translations.hygov),
    "IEESGO": Model(GOVERNOR, "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", translations.ieesgo),
    "IEEEG1": Model(
        GOVERNOR,
        "_JBUS _M K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
        translations.ieeeg1,
    ),
    "GGOV1": Model(
        GOVERNOR,
        "_RSELECT _FUEL R _TPELEC _MAXERR _MINERR _KPGOV _KIGOV _KDGOV _TDGOV VMAX VMIN _TACT _KTURB "
        "_WFNL _TB _TC "
        "_TENG _TFLOAD _KPLOAD _KILOAD _LDREF _DM _ROPEN _RCLOSE _KIMW _ASET _KA _TA _TRATE _DB _TSA "
        "_TSB _RUP _RDOWN",
        translations.ggov1,
        "TGOV1",
        "with its droop, PI gains, lags and valve limits, and no other limiter",
    ),
    "IEEEST": Model(
        STABILIZER,
        "MODE busr A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
        translations.ieeest,
    ),
    "ST2CUT": Model(
        STABILIZER,
        "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL",
        translations.st2cut,
    ),
    "IEEEVC": Model(COMPENSATOR, "rc xc", translations.compensator),
    "REGCA1": Model(
        SOURCE,
        "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
        translations.converter,
    ),
    "REECA1": Model(
        ELECTRICAL_CONTROL,
        f"busr PFFLAG VFLAG QFLAG PFLAG PQFLAG {_INVERTER_VOLTAGE} Iqfrz Thld Thld2 "
        f"{_INVERTER_REACTIVE} Vref1 "
        f"{_INVERTER_ACTIVE} {_CURRENT_TABLES}",
        translations.reeca1,
    ),
    "REECB1": Model(
        ELECTRICAL_CONTROL,
        f"busr PFFLAG VFLAG QFLAG PQFLAG {_INVERTER_VOLTAGE} {_INVERTER_REACTIVE} {_INVERTER_ACTIVE}",
        translations.electrical_control,
    ),
    "REPCA1": Model(
        PLANT_CONTROL,
        "busr _FROM _TO _CKT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 "
        "dbd2 Qmax Qmin "
        "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
        translations.plant_control,
    ),
    "WTDTA1": Model(DRIVE_TRAIN, "H DAMP Htfrac Freq1 Dshaft"),
    "WTARA1": Model(AERODYNAMICS, "Ka theta0"),
    "WTPTA1": Model(PITCH_CONTROL, "Kiw Kpw Kic Kpc Kcc Tp thmax thmin dthmax dthmin"),
    "WTTQA1": Model(TORQUE_CONTROL, "Tflag Kpp Kip Tp Twref Temax Temin p1 sp1 p2 sp2 p3 sp3 p4 sp4 Tn"),
}
TEXT_VALUES = ("_M", "_CKT")  # identifiers, where all else is a number
