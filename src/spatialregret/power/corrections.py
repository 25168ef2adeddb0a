"""Where ANDES 2.0's models depart from the block diagrams that their names stand for, they are mended here.

A correction changes the models of one system, and never the installed package. Its equations are written in
ANDES's names for the signals, and each must equal zero, or a state's derivative times its time constant.
"""

from __future__ import annotations

import copy
import importlib.util
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from spatialregret.power.engine import use_code
from spatialregret.power.machines import Tables

Row = dict[str, Any]

_CANCELLED_LAG = 0.01  # seconds


@dataclass(frozen=True)
class Correction:
    """``mend`` changes a model.

    It is skipped, to save generating code, unless it ``matters`` for some row.
    """

    models: tuple[str, ...]
    mend: Callable[[Any], None]
    matters: Callable[[Row], bool] = lambda row: True


def _line_shunts(line: Any) -> None:
    """ANDES puts the first bus's shunt at both ends."""
    line.a2.e_str += " + ue * (gk - gh) * v2**2"
    line.v2.e_str += " - ue * (bk - bh) * v2**2"


def _transducer(exciter: Any) -> None:
    """ANDES compares the reference with the voltage before its lag TR."""
    exciter.vi.e_str += " + ue * (v - LG_y)"


def _fixed_limits(exciter: Any) -> None:
    """ESDC1A's limiter looks at limits that are never computed, and so holds the regulator at zero."""
    exciter.LA_lim.upper, exciter.LA_lim.lower = exciter.VRU, exciter.VRL


def _ceiling(exciter: Any) -> None:
    """EXST1 limits its rate feedback in place of its output, and its ceiling does not follow the voltage."""
    exciter.HLR.u = exciter.LR_y
    exciter.HLR.input_list = [exciter.LR_y]
    for limit, parameter in ((exciter.vfmax, "VRMAX"), (exciter.vfmin, "VRMIN")):
        limit.v_str = f"vbus * {parameter} - KC * XadIfd"
        limit.e_str = f"{limit.v_str} - {limit.name}"


def _amplifier(exciter: Any) -> None:
    """EXAC2 limits VA by the limits of VR, and starts from a reference that has KL in place of KH."""
    exciter.LA_lim.upper, exciter.LA_lim.lower = exciter.VAMAX, exciter.VAMIN
    exciter.vref.v_str = "v + (KH + 1 / KB) * VFE / KA"


def _feedback_and_limits(exciter: Any) -> None:
    """ESAC1A has neither its rate feedback nor its limits on VR. Its two idle gates serve for those."""
    exciter.vi.e_str = "ue * (vref - LG_y - WF_y + Vs - vi)"
    exciter.UEL0.v_str, exciter.OEL0.v_str = "VRMIN", "VRMAX"


def _field_current_limit(exciter: Any) -> None:
    """AC8B does not use VFEMAX and VEMIN."""
    from andes.core.discrete import AntiWindup
    from andes.core.service import VarService

    exciter.VEMAX = VarService("(VFEMAX - KD * XadIfd) / (KE + safe_div(Se, INT_y))")
    exciter.VE_lim = AntiWindup(exciter.INT_y, exciter.VEMIN, exciter.VEMAX)


def _compound_source(exciter: Any) -> None:
    """IEEET3's source is a square root, whose infinite slope stops the integration as the source fades."""
    exciter.VB_y.e_str = "ue * (LA3_y + sqrt((SQE + sqrt(SQE**2 + 1e-8)) / 2)) - VB_y"


def _temporary_droop(governor: Any) -> None:
    """HYGOV's integrator lacks its gain 1 / (r Tr), and its limits miss the proportional part of the gate."""
    governor.gtpos.e_str = "(LG_y + Tr * (pd - LG_y) / Tf) / (r * Tr)"
    governor.dg.e_str = "gtpos - dg"
    governor.dgl.v_str, governor.dgu.v_str = "-VELM", "VELM"


def _on_machine_base(**kinds: str) -> Callable[[Any], None]:
    """ANDES takes these on the system's base.

    ``power`` scales as a power does, and ``ipower`` as its inverse.
    """

    def mend(model: Any) -> None:
        for name, kind in kinds.items():
            model.params[name].property[kind] = True

    return mend


def _unscaled(*names: str) -> Callable[[Any], None]:
    """ANDES scales these as powers, although they are a head, or multiply a gate that is scaled already."""

    def mend(model: Any) -> None:
        for name in names:
            model.params[name].property["power"] = False

    return mend


def _without_dead_band(governor: Any) -> None:
    """With its dead band switched off, as it is by default, TG2 takes every speed to be within the band."""
    governor.w_dm.e_str = "w_d - w_dm"


def _accelerating_power(stabilizer: Any) -> None:
    """Input 4 is the change of the mechanical power alone, and on the system's base."""
    for signal, switch in (("sig", "SW"), ("sig2", "SW2")):
        if signal in stabilizer.algebs:
            stabilizer.algebs[signal].e_str += f" + ue * {switch}_s4 * ((tm - te) / SnSb - (tm - tm0))"


def _reactive_control(control: Any) -> None:
    """The reactive regulator starts at zero in place of the voltage, and no voltage is fed back."""
    from_power, from_voltage = "SWQ_s1 * SWV_s1", "SWQ_s1 * SWV_s0"
    bias = "Vref1" if "Vref1" in control.params else "0"
    idle = "(VMIN + VMAX) / 2"  # a path that is not selected rests between its limits
    control.qref0.v_str = f"-({from_voltage} * (v - {bias}) + (1 - {from_voltage}) * q0)"
    control.PIQ_xi.v_str = control.PIQ_ys.v_str = f"{from_power} * v + (1 - {from_power}) * {idle}"
    control.PIQ_xi.e_str = f"(1 - Volt_dip) * Kqi * ({from_power} * Qerr - kqs * (PIQ_ys - PIQ_y))"
    control.PIQ_ys.e_str = f"(1 - Volt_dip) * Kqp * {from_power} * Qerr + PIQ_xi - PIQ_ys"
    control.Vsel_x.v_str = f"{from_voltage} * ({bias} + Qref) + (1 - {from_voltage}) * PIQ_y"
    control.Vsel_x.e_str = f"{control.Vsel_x.v_str} - Vsel_x"
    error = "SWQ_s1 * (Vsel_y - s0_y)"
    control.PIV_ys.v_str = "PIV_xi"
    control.PIV_xi.e_str = f"(1 - Volt_dip) * Kvi * ({error} - kvs * (PIV_ys - PIV_y))"
    control.PIV_ys.e_str = f"(1 - Volt_dip) * Kvp * {error} + PIV_xi - PIV_ys"
    for regulator in (control.PIQ_y, control.PIV_y):  # during a dip, ANDES leaves these without an equation
        regulator.e_str = f"{regulator.v_str} - {regulator.name}"


def _own_power(control: Any) -> None:
    """Without a branch to measure, REPCA1 sees no power at all, where it should see its generator's."""
    from andes.core.var import ExtAlgeb

    control.Pgen = ExtAlgeb(model="RenGen", src="Pe", indexer=control.reg, export=False)
    control.Qgen = ExtAlgeb(model="RenGen", src="Qe", indexer=control.reg, export=False)
    control.Pline.v_str += " + (1 - _no_line) * Pgen"
    control.Qline.v_str += " + (1 - _no_line) * Qgen"


def _is_set(*columns: str) -> Callable[[Row], bool]:
    return lambda row: any(row.get(column) for column in columns)


_CORRECTIONS = (
    Correction(
        ("Line",), _line_shunts, lambda row: any(row.get(f"{part}1") != row.get(f"{part}2") for part in "gb")
    ),
    Correction(("ESDC1A", "ESDC2A", "EXAC1", "EXAC2"), _transducer, _is_set("TR")),
    Correction(("ESDC1A",), _fixed_limits),
    Correction(("EXST1",), _ceiling),
    Correction(("EXAC2",), _amplifier),
    Correction(("ESAC1A",), _feedback_and_limits),
    Correction(("AC8B",), _field_current_limit),
    Correction(("IEEET3",), _compound_source),
    Correction(("HYGOV", "HYGOVDB"), _temporary_droop),
    Correction(("HYGOV", "HYGOVDB", "HYGOV4"), _on_machine_base(Tw="ipower")),
    Correction(("HYGOV", "HYGOVDB"), _unscaled("Dt")),
    Correction(("HYGOV4",), _unscaled("Dturb", "Hdam")),
    Correction(("TG2",), _without_dead_band),
    Correction(("IEEEG1",), _on_machine_base(UO="power", UC="power")),
    Correction(("IEESGO",), _on_machine_base(K1="power")),
    Correction(
        ("IEEEST", "ST2CUT"), _accelerating_power, lambda row: 4 in (row.get("MODE"), row.get("MODE2"))
    ),
    Correction(("REECA1", "REECA1E", "REECA1G", "REECB1"), _reactive_control),
    Correction(("REPCA1",), _own_power, lambda row: row.get("line") is None),
)
_generated: dict[tuple[str, str], ModuleType] = {}  # by the model and the hash of its equations


def corrected_rows(tables: Tables) -> list[tuple[str, Row]]:
    """The models and rows that some correction changes."""
    changed = [
        (name, row)
        for correction in _CORRECTIONS
        for name in correction.models
        for row in tables.get(name, ())
        if correction.matters(row)
    ]
    changed += [("IEEEVC", row) for row in tables.get("IEEEVC", ())]
    return changed + [("IEEEST", row) for row in tables.get("IEEEST", ()) if _loses_numerator(row)]


def correct(system: Any, tables: Tables) -> Tables:
    """Mend the models of a system that has no devices yet, and return the tables as it must get them."""
    for correction in _CORRECTIONS:
        for name in correction.models:
            if any(map(correction.matters, tables.get(name, ()))):
                correction.mend(system.models[name])
    tables = _with_compensated_start(system, tables)
    for name in tables:
        model = system.models[name]
        model.cache.refresh()
        if model.get_md5() != model.calls.md5:
            use_code(system, SimpleNamespace(**{name: _code_of(model)}))
    return tables | {"IEEEST": list(map(_with_proper_filter, tables.get("IEEEST", ())))}


def _with_compensated_start(system: Any, tables: Tables) -> Tables:
    """An exciter starts from its bus's voltage, and so is not at rest where a compensator adds to that."""
    from andes.core.param import IdxParam
    from andes.core.service import ExtService

    compensators = {row["avr"]: row["idx"] for row in tables.get("IEEEVC", ())}
    changed = {}
    for name, exciter in system.Exciter.models.items():
        if any(row["idx"] in compensators for row in tables.get(name, ())):
            exciter.compensator = IdxParam()
            exciter.vcomp0 = ExtService(
                "VoltComp", "vcomp", exciter.compensator, allow_none=True, default=0.0
            )
            exciter.v.v_str = "vbus + vcomp0"
            changed[name] = [row | {"compensator": compensators.get(row["idx"])} for row in tables[name]]
    return tables | changed


def _code_of(model: Any) -> ModuleType:
    """The numerical code of a mended model. ANDES can only write it to a file."""
    key = model.class_name, model.get_md5()
    if key not in _generated:
        # Its tables are those of the installed code, which all systems share. Preparing changes them in
        # place.
        vars(model.calls).update(copy.deepcopy(vars(model.calls)))
        with tempfile.TemporaryDirectory() as folder:
            model.prepare(quick=True, pycode_path=folder)
            specification = importlib.util.spec_from_file_location(key[0], Path(folder, f"{key[0]}.py"))
            assert specification is not None and specification.loader is not None
            module = importlib.util.module_from_spec(specification)
            specification.loader.exec_module(module)
        _generated[key] = module
    return _generated[key]


def _loses_numerator(row: Row) -> bool:
    return not row["A4"] and bool(row["A3"] or row["A5"] or row["A6"])


def _with_proper_filter(row: Row) -> Row:
    """IEEEST's filter is ``(1 + A5 s + A6 s^2) / ((1 + A1 s + A2 s^2) (1 + A3 s + A4 s^2))``.

    Where A4 is zero, ANDES passes over the numerator and the second factor. So the factors are arranged anew.
    """
    if not _loses_numerator(row):
        return row
    if row["A2"]:
        return row | {"A1": row["A3"], "A2": 0.0, "A3": row["A1"], "A4": row["A2"]}
    slow, fast = sorted((row["A1"], row["A3"]), reverse=True)
    numerator = {}
    if not fast and not row["A6"]:  # one more lag, which a lead cancels
        numerator = {"A5": row["A5"] + _CANCELLED_LAG, "A6": row["A5"] * _CANCELLED_LAG}
    slow, fast = slow or _CANCELLED_LAG, fast or _CANCELLED_LAG
    return row | {"A1": 0.0, "A3": slow + fast, "A4": slow * fast} | numerator
