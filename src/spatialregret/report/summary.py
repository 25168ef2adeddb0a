"""What a study gained and at what cost, in two plain sentences."""

import math

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.mode_shapes import modes
from spatialregret.controller.filters import FixedController
from spatialregret.errors import InputError
from spatialregret.model.listing import listed
from spatialregret.report.tables import figure_of, number, title
from spatialregret.specification.channel_objectives import ChannelObjective
from spatialregret.specification.objectives import H2, Objective, PeakRegret, Regret
from spatialregret.specification.robust_objectives import RobustRegret
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import ORACLE, Study

_TELLING_GAP = 0.99  # a bound further off says nothing
_LITTLE = 0.02  # of the H2 cost
_INFINITE_H2 = "Its H2 cost is infinite, since white noise passes straight through its loop."


def baseline_of(study: Study) -> str | None:
    """The design that the result is compared with: the H2 design if there is one."""
    others = [name for name in list(study.designs)[1:] if name != ORACLE]
    return "h2" if "h2" in others else next(iter(others), None)


def two_sentences(study: Study, limit: Design | None) -> tuple[str, str]:
    """The gain in the result's own objective, and its price."""
    (name, result), baseline = next(iter(study.designs.items())), baseline_of(study)
    meaning, h2 = result.objective.meaning, result.evaluation.h2_squared
    meaning += " in the worst scenario" if result.specification.scenarios else ""
    other = study.evaluations[baseline] if baseline else None
    if baseline and other and _is_measured(result.objective, other):
        theirs = max(map(result.objective.measure, study.scenario_evaluations[baseline]))
        gain = (
            f"Against the {title(baseline)} design, the {title(name)} design "
            f"{'lowers' if result.value <= theirs else 'raises'} "
            f"the {meaning} from {number(theirs, 4)} to "
            f"{number(result.value, 4)}{_share(result.value, theirs)}."
        )
        if math.isinf(result.value):
            gain = f"The {title(name)} design is unstable in a scenario, or under an error."
        elif math.isinf(theirs):
            gain = (
                f"The {title(name)} design brings the {meaning} to {number(result.value, 4)}. For the "
                f"{title(baseline)} design it is infinite."
            )
        elif abs(theirs - result.value) <= result.settings.tol * result.floor:
            gain = f"The {title(name)} and {title(baseline)} designs have the same {meaning}."
        if math.isinf(h2):
            return gain, _INFINITE_H2
        verb = "That costs" if h2 >= other.h2_squared else "It also has"
        return (
            gain,
            f"{verb} {_excess(h2, other.h2_squared)} {H2.meaning}: {number(h2, 5)} against "
            f"{number(other.h2_squared, 5)}.",
        )
    gain = f"On this network, the {title(name)} design brings the {meaning} to {number(result.value, 4)}."
    if swings := _damping_sentence(result):
        return gain, swings
    if isinstance(result.objective, ChannelObjective):  # the H2 cost from w to z was not asked for
        limit = None
    elif math.isinf(h2):
        return gain, _INFINITE_H2
    if limit is not None:
        return (
            gain,
            f"It has {_excess(h2, limit.value)} {H2.meaning} than the best centralized controller.",
        )
    if result.evaluation.is_estimated:
        lead = "That is an estimate:" if isinstance(result.objective, H2) else "Its H2 cost is"
        return gain, f"{lead} {figure_of(result.evaluation, 'h2_squared')}."
    if not result.plant.dt:
        return gain, f"The controller has {result.controller.sparse_realization[0].shape[0]:,} states."
    busiest = max(result.controller.split(), key=lambda node: node.operations)
    return gain, f"That costs the busiest node {busiest.operations:,} multiply-adds a step."


def _damping_sentence(design: Design) -> str | None:
    if design.plant.machines is None or design.controller.preview:
        return None
    try:
        before, after = (modes(each)[0].damping for each in (design.plant, design))
    except (InputError, IndexError):  # the loop's modes cannot be listed, or it has no swing
        return None
    return f"The least damping of the swings goes from {before:.2%} without it to {after:.2%}."


def little_to_win(study: Study) -> str | None:
    """Say so if the oracle is barely better than the H2 design, or without one than the result."""
    loops = study.evaluations
    name = "h2" if "h2" in loops else next(iter(loops))
    if ORACLE not in loops or name == ORACLE or not isinstance(study.designs[ORACLE].objective, H2):
        return None
    if not 0 <= (share := 1 - loops[ORACLE].h2_squared / (loops[name].h2_squared or 1.0) + 1e-9) < _LITTLE:
        return None
    return (
        f"The oracle leaves little to win: with all its links, its H2 cost is only {_percent(share)} below "
        f"that of the {title(name)} design. Those links are hardly worth building, and regret against it "
        "changes little."
    )


def estimates_note(study: Study) -> str | None:
    """Say what the errors mean, if any figure is an estimate."""
    loops = study.evaluations.values()
    if all(loop.error("hinf_squared") is None for loop in loops):
        return None
    peaks = (
        "Figures with +- are estimates, since the loop is large. A peak is attained, and may be that much "
        "low."
    )
    if not any(loop.is_estimated for loop in loops):
        return peaks
    return (
        f"{peaks} H2 is sampled, and within three standard errors; one node's energy is within a few per "
        "cent."
    )


def controller_class(design: Design) -> str:
    """The controllers that a design was chosen among."""
    if isinstance(design.controller, FixedController):
        return str(design.controller.structure)
    if not design.plant.dt:
        return f"{design.settings.order} poles in Q"
    settings = design.settings
    radius, focus = settings.radius, listed(design.specification.focus)
    return (
        f"order {settings.order}"
        + (f", radius {radius}" if radius is not None else "")
        + (f", focus on {focus}" if focus else "")
    )


def distance_to_best(design: Design) -> str | None:
    """How far a design can be from the best of any order, and whether a longer horizon would help."""
    if design.leaves_bound_out:
        return None
    bound, gap, specification = design.global_bound, design.global_gap, design.specification
    if bound is None or gap is None or gap > _TELLING_GAP:
        return None
    start = f"No controller with these delays, of any order, is below {number(bound)}."
    if isinstance(design.controller, FixedController):
        if gap <= specification.tol:
            return f"{start} This one is within its tolerance of that."
        source = (
            ""
            if specification.invariance
            else " The bound is that of the QI closure, which has faster links, so it need not be reachable."
        )
        return (
            f"{start} That is {_percent(gap)} below this one, which is a local optimum of its form.{source}"
        )
    if gap <= specification.tol:
        return f"{start} This one is within its tolerance of that, so a longer horizon cannot help."
    start = f"{start} That is {_percent(gap)} below this one."
    if specification.requirements or specification.integral or specification.radius is not None:
        demands = {
            "requirements": specification.own_requirements,
            "caps": specification.caps,
            "integral action": specification.integral,
        }
        demand = next((name for name, is_asked in demands.items() if is_asked), "radius")
        return f"{start} The distance includes the price of its {demand}."
    if isinstance(specification.objective, H2):
        return f"{start} A longer horizon would help: raise the order, or set it to auto."
    return f"{start} The bound need not be reachable; the order auto finds what a longer horizon gains."


def _is_measured(objective: Objective, loop: Evaluation) -> bool:
    if isinstance(objective, PeakRegret):
        return loop.peak_regret_bound is not None
    return not isinstance(objective, Regret | RobustRegret) or loop.regret is not None


def _share(ours: float, theirs: float) -> str:
    return f", by {_percent(abs(ours / theirs - 1))}" if theirs > 0 and ours >= 0 else ""


def _excess(ours: float, theirs: float) -> str:
    amount = _percent(abs(ours / theirs - 1)) if theirs > 0 else number(abs(ours - theirs), 3)
    return f"{amount} {'more' if ours >= theirs else 'less'}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%" if share >= 1e-5 else "under 0.001%"
