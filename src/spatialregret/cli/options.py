"""Options that several commands share, and their conversion. ``None`` means that an option was not given."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialregret.errors import InputError

if TYPE_CHECKING:
    from spatialregret.io.problem import ProblemFile
    from spatialregret.model.graph import Graph
    from spatialregret.model.labels import Label
    from spatialregret.model.plant import Plant

PARAMETERS = (
    *("buses", "inertia", "damping", "frequency", "dt", "scheme", "machines"),
    *("noise", "input_cost", "stabilized_by", "dynamics", "actuator", "actuators", "sensors"),
    *("rate", "latency_ms", "own_latency_ms", "speed_weight", "limit"),
)


class Goal(StrEnum):
    H2 = "h2"
    HINF = "hinf"
    L1 = "l1"
    REGRET = "regret"
    PEAK_REGRET = "peak-regret"


class OracleGoal(StrEnum):
    H2 = "h2"
    HINF = "hinf"
    L1 = "l1"
    CLAIRVOYANT = "clairvoyant"


class Method(StrEnum):
    AUTO = "auto"
    INTERIOR_POINT = "interior-point"
    MATRIX_FREE = "matrix-free"
    SPARSE = "sparse"
    ADMM = "admm"
    FIXED_STRUCTURE = "fixed-structure"


class Scheme(StrEnum):
    SEMI_IMPLICIT = "semi-implicit"
    FORWARD = "forward"
    EXACT = "exact"


class Places(StrEnum):
    ALL = "all"
    GENERATORS = "generators"


class Device(StrEnum):
    EXCITER = "exciter"
    GOVERNOR = "governor"
    BATTERY = "battery"


def _option(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


Model = Annotated[
    Path,
    typer.Argument(
        metavar="MODEL",
        help=(
            "A grid (.m, .mat, .csv, .xlsx, .json, .raw), matrices or responses (.npz, .mat) or a study "
            "(.toml)."
        ),
    ),
]
Force = Annotated[bool, _option(None, "Replace a run that is already in the folder.", "--force")]

Objective = Annotated[Goal | None, _option(None, "What to minimize. [default: regret]")]
Watch = Annotated[
    list[str] | None,
    _option("NODE[@DELAY]", "In the oracle, every node hears this one; auto takes the best. Repeatable."),
]
Link = Annotated[list[str] | None, _option("FROM:TO[@DELAY]", "One more edge for the oracle. Repeatable.")]
Oracle = Annotated[
    OracleGoal | None, _option(None, "What the oracle minimizes. [default: h2, or l1 for peaks]")
]
Preview = Annotated[int | None, _option("STEPS", "The oracle sees this far ahead.")]
OracleFile = Annotated[Path | None, _option("FILE", "Take your own controller as the oracle.")]

Order = Annotated[int | None, _option(None, "The largest lag in the Youla parameter. [default: 20]")]
GrowingOrder = Annotated[
    str | None, _option("N|auto", "The largest lag in the Youla parameter; auto lets it grow. [default: 20]")
]
NetworkFile = Annotated[
    str | None,
    _option(
        "FILE|none|all",
        "The one-way links: columns from, to, and delay or latency_ms. [default: the model's]",
    ),
]
Direct = Annotated[bool | None, _option(None, "No node passes a message on.", "--direct")]
Closure = Annotated[
    bool | None, _option(None, "Lower the delays until they are quadratically invariant.", "--qi-closure")
]
Integral = Annotated[
    list[str] | None, _option("NODE|y_NAME", "No steady-state error in these measurements. Repeatable.")
]
IntegralTime = Annotated[float | None, _option("SECONDS", "About how fast that error decays.")]
Focus = Annotated[
    list[str] | None, _option("NODE", "Among optimal controllers, favour disturbances here. Repeatable.")
]
Structure = Annotated[
    str | None,
    _option("static|pi|filters[:N]", "Tune this form on every link. [default: filters, where needed]"),
]
FilterTime = Annotated[float | None, _option("SECONDS", "The filters' time constant. [default: tuned]")]
Washout = Annotated[
    float | None, _option("SECONDS", "Put a washout in front of every gain or filter; 0 for none.")
]
Start = Annotated[Path | None, _option("FILE|DIR", "Tune from your own controller.")]
Scenario = Annotated[
    list[Path] | None, _option("MODEL", "A further plant that the controller must serve. Repeatable.")
]
Radius = Annotated[int | None, _option(None, "The Youla parameter uses nothing from more hops away.")]
Tolerance = Annotated[
    float | None, _option(None, "The relative gap to reach. [default: 0.001; 0.01 on large problems]")
]
TimeLimit = Annotated[float | None, _option("SECONDS", "Stop then, and keep the best controller so far.")]
Solver = Annotated[Method | None, _option(None, "The solver. [default: auto]")]
Window = Annotated[
    int | None, _option("STEPS", "Peak regret: how far its filter looks back and ahead. [default: 5]")
]

MaxH2Excess = Annotated[
    float | None, _option("SHARE", "Keep the H2 cost within this share of the best: 0.01 is 1%.")
]
MaxHinf = Annotated[float | None, _option("VALUE", "Keep H-infinity squared under this.")]
MaxActuatorGain = Annotated[
    float | None, _option("GAIN", "Keep the gain from actuator error to input under this.")
]
MinDamping = Annotated[
    float | None, _option("RATIO", "Keep every oscillatory mode's damping above this: 0.1 is 10%.")
]

Weight = Annotated[
    list[str] | None,
    _option("[NODE=]SPEC", "Filter a disturbance: lowpass:HZ, bandpass:HZ,HZ, resonance:HZ. Repeatable."),
]
StateWeight = Annotated[list[str] | None, _option("[NODE=]FACTOR", "Scale states in z. Repeatable.")]
InputWeight = Annotated[list[str] | None, _option("[NODE=]FACTOR", "Scale inputs in z. Repeatable.")]

Buses = Annotated[Path | None, _option("FILE", "Grids: a table of data for each bus.")]
Inertia = Annotated[float | None, _option("H", "Grids: each bus's inertia in seconds. [default: 5]")]
Damping = Annotated[float | None, _option("D", "Grids: each bus's damping per unit. [default: 2]")]
Frequency = Annotated[float | None, _option("HZ", "Grids: the nominal frequency. [default: 60]")]
Step = Annotated[
    float | None, _option("SECONDS", "The sampling time of a grid or a continuous-time plant.", "--dt")
]
EulerScheme = Annotated[
    Scheme | None,
    _option(None, "How to sample a grid; exact also serves a continuous plant. [default: semi-implicit]"),
]
Noise = Annotated[float | None, _option("SIZE", "Grids and responses: the noise on each measurement.")]
InputCost = Annotated[
    float | None, _option("FACTOR", "Machines and responses: the weight of each input in z.")
]
StabilizedBy = Annotated[
    Path | None, _option("FILE|DIR", "Responses of an unstable plant: a controller that stabilizes it.")
]
MachinesAt = Annotated[
    Places | None, _option(None, "Swing grids: the buses that get a machine. [default: all]")
]
Dynamics = Annotated[Path | None, _option("FILE.dyr", "The dynamic data of a .raw case.")]
Actuator = Annotated[Device | None, _option(None, "Machines: what u drives. [default: exciter]")]
Actuators = Annotated[
    list[str] | None, _option("BUS,BUS,...", "Machines: the buses that act. [default: all that can]")
]
Sensors = Annotated[
    list[str] | None, _option("BUS,BUS,...", "Machines: the buses that measure their speed. [default: all]")
]
Rate = Annotated[float | None, _option("HZ", "Machines: samples a second. [default: 30]")]
Latency = Annotated[
    float | None, _option("MS", "Machines: the latency of a link that states none. [default: 100]")
]
OwnLatency = Annotated[
    float | None, _option("MS", "Machines: that of a node's own speed. [default: one sample]")
]
SpeedWeight = Annotated[
    float | None, _option("FACTOR", "Machines: the weight of the swings in z. [default: 200]")
]
Limit = Annotated[float | None, _option("PU", "Machines: the limit on u in simulation. [default: 0.1]")]
Outage = Annotated[
    list[str] | None,
    _option("A:B[:K]|BUS", "Machines: a scenario with this line or machine out. Repeatable."),
]
WorstOutages = Annotated[int | None, _option("COUNT", "Machines: add the worst single outages as scenarios.")]
Fault = Annotated[list[str] | None, _option("BUS@START:END", "A three-phase fault, in seconds. Repeatable.")]

OtherPlant = Annotated[Path | None, _option("MODEL", "Another plant than the one designed for.", "--plant")]
Stiffness = Annotated[float, _option("FACTOR", "Grids: scale every line, by 1.1 say.")]
LinesOut = Annotated[list[str] | None, _option("A:B", "Grids: take this line out. Repeatable.")]
ExactHold = Annotated[bool, _option(None, "Grids: sample the continuous grid exactly.", "--exact-hold")]


def problem_from(arguments: Mapping[str, Any]) -> ProblemFile:
    """The study of a command's MODEL, with the command's other options laid over it."""
    from spatialregret.io.problem import Options, problem_for

    given: dict[str, Any] = {
        name: value.value if isinstance(value, StrEnum) else value for name, value in arguments.items()
    }
    for name in ("actuators", "sensors"):
        given[name] = given.get(name) and " ".join(given[name]).replace(",", " ").split()
    problem, network = problem_for(given["model"]), given.get("network")
    weights = {"disturbances": "weight", "states": "state_weight", "inputs": "input_weight"}
    links = given.get("link") and [
        _link(problem.with_changes({"parameters": _some(given, PARAMETERS)}), text) for text in given["link"]
    ]
    return problem.with_changes(
        {
            "objectives": given.get("objective") and [given["objective"]],
            "scenarios": [str(path) for path in given["scenario"]] if given.get("scenario") else None,
            "outages": given.get("outage") or None,
            "worst_outages": given.get("worst_outages"),
            "parameters": _some(given, PARAMETERS),
            "weights": {key: _by_node(given.get(name)) for key, name in weights.items()},
            "oracle": _some(given, ("watch", "preview"))
            | {"objective": given.get("oracle"), "links": links, "file": given.get("oracle_file")},
            "network": _some(given, ("direct", "qi_closure"))
            | (
                {"links": {"none": [], "all": "all"}[network]}
                if network in ("none", "all")
                else {"file": network}
            ),
            "caps": {
                name: given.get(f"max_{name}") for name in ("h2_excess", "hinf_squared", "actuator_gain")
            }
            | _some(given, ("min_damping",)),
            "options": _some(given, tuple(Options.model_fields)),
        }
    )


def other_plant(
    nominal: Plant,
    source: Path,
    model: Path | None,
    stiffness: float,
    lines_out: list[str] | None,
    exact_hold: bool,
    dynamics: Path | None,
) -> Plant:
    """The plant to check a design on.

    Another model is sampled and linked like the one from ``source``. A raw file takes that one's dynamic
    data, unless it has ``dynamics`` of its own.
    """
    from spatialregret.io.plants import read_plant_like
    from spatialregret.io.problem import is_problem, problem_behind
    from spatialregret.model.swing import vary_grid
    from spatialregret.power.outages import outage

    plant = nominal
    if model is not None:
        problem = problem_behind(source)
        plant = read_plant_like(
            model, nominal, dynamics or (problem.parameters.dynamics if problem else None)
        )
        if problem and not is_problem(model):
            plant = problem.on_network(plant, nominal)
    if stiffness == 1 and not lines_out and not exact_hold:
        return plant
    if plant.machines is not None:
        if stiffness != 1 or exact_hold or len(lines_out or ()) > 1:
            raise InputError(
                "A grid with its machines is sampled exactly, and takes one --line-out and no --stiffness."
            )
        return outage(plant, (lines_out or [""])[0])
    lines = [node_pair(plant.graph, text, "--line-out") for text in lines_out or []]
    return vary_grid(plant, stiffness=stiffness, lines_out=lines, exact_hold=exact_hold)


def node_pair(graph: Graph, text: str, option: str) -> tuple[Label, Label]:
    """The two nodes of ``FROM:TO``."""
    splits, names = _splits(text, option), set(map(str, graph.nodes))  # a label may hold a colon itself
    source, target = next((pair for pair in splits if names.issuperset(pair)), splits[0])
    return graph.label(source), graph.label(target)


def both_ways(graph: Graph, text: str) -> set[tuple[Label, Label]]:
    """The edges between the nodes of ``A:B``, for ``--cut``."""
    first, second = node_pair(graph, text, "--cut")
    if not (edges := {(first, second), (second, first)} & set(graph.edges)):
        raise InputError(f"--cut {text}: the graph has no link between {first} and {second}.")
    return edges


def _splits(text: str, option: str) -> list[tuple[str, str]]:
    if ":" not in text:
        raise InputError(f"{option} {text} names no pair of nodes. Write FROM:TO, such as {option} 4:7.")
    return [(text[:position], text[position + 1 :]) for position, letter in enumerate(text) if letter == ":"]


def _link(problem: ProblemFile, text: str) -> tuple[str, str]:
    """Only a label with a colon in it needs the model to be read."""
    pair = (
        splits[0]
        if len(splits := _splits(text, "--link")) == 1
        else node_pair(problem.plant().graph, text, "--link")
    )
    return str(pair[0]), str(pair[1])


def _some(given: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: given.get(name) for name in names}


def _by_node(texts: list[str] | None) -> dict[str, str] | None:
    """``NODE=VALUE`` entries as a table, in which a bare value is for every other node."""
    return {text.rpartition("=")[0] or "*": text.rpartition("=")[2] for text in texts} if texts else None
