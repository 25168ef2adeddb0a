"""The public surface as plain data, to compare with that of a release."""

import inspect
from enum import EnumType
from itertools import product
from typing import Literal, get_args, get_origin, get_type_hints

import control
import typer

import spatialregret as sr
from spatialregret.cli.app import app
from spatialregret.io.plants import ModelOptions
from spatialregret.io.problem import ProblemFile
from spatialregret.model.layout import NodeOptions
from tests.power.cases import grid


def public_objects():
    """One of each object whose attributes the reference lists, under the reference's name for it."""
    five_bus = sr.five_bus()
    design = sr.synthesize(
        five_bus, sr.Regret(sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1), order=1))
    )
    loop, tuned = design.evaluation, sr.synthesize(sr.Plant(0.5, 1, 1, 1), sr.H2(), structure="static")
    return {
        "Plant": five_bus,
        "a result of discretize": sr.discretize(control.ss(-1, 1, 1, 0), 0.1),
        "Graph": five_bus.graph,
        "Design": design,
        "Controller": design.controller,
        "a fixed-structure controller": tuned.controller,
        "a controller of blocks": sr.synthesize(sr.Plant(0.5, 1, 1, 1), sr.H2(), structure="gain").controller,
        "a link's filter": tuned.controller.filters[0],
        "a scenario's result": tuned.scenarios[0],
        "Norms": sr.norms(five_bus.to_statespace()),
        "Evaluation": loop,
        "Progress": design.history[0],
        "a node controller": design.controller.split()[0],
        "a replica": sr.synthesize(five_bus, sr.H2(), order=1, integral=[1]).controller.split()[0],
        "a test of invariance": sr.quadratic_invariance(five_bus),
        "a worst case": loop.worst_regret,
        "a peak regret bracket": loop.peak_regret(support=1, window=0),
        "a disk margin": loop.disk_margin,
        "a loop's robustness": tuned.robustness,
        "a loop under uncertainty": (uncertain := tuned.evaluation.under("inputs=0.1")),
        "a figure under uncertainty": uncertain.stability,
        "a loop under loss": tuned.evaluation.under_loss(0.1),
        "a test for jitter": tuned.evaluation.under_jitter(1),
        "a delay margin": tuned.robustness.delay,
        "the losses of one kind": tuned.robustness.lost_sensors,
        "a requirement's compliance": sr.MinDiskMargin(0.5).compliance([tuned.evaluation]),
        "a price": sr.design_study(
            sr.Plant(0.5, 1, 1, 1), "h2", structure="static", min_disk_margin=0.1, soft="min_disk_margin"
        )["h2"].price,
        "a simulation": sr.simulate(design, sr.disturbance(five_bus, "impulse", 3)),
        "a mode": sr.modes(five_bus)[0],
        "a mode's details": sr.mode_details(grid("kundur"), 1)[0],
        "a forced response": sr.forced_response(grid("kundur")),
        "a nonlinear simulation": sr.simulate_grid(grid("kundur"), 0.01),
        "a ranked link": sr.rank_links(five_bus, order=1)[0],
        "a ranked node": sr.rank_nodes(five_bus, order=1)[0],
        "a trade-off": sr.trade_off(five_bus, sr.Hinf(), "h2_excess", [0.1], order=1),
    }


def extension_objects():
    """What a solver, an objective or a controller of the user's own is given, or derives from."""
    given = {}

    class Idle:
        name = "idle"

        def why_unsupported(self, specification):
            return None

        def estimate(self, specification):
            return sr.Estimate(seconds=0, memory=0)

        def solve(self, specification, monitor):
            given.update({"Specification": specification, "a monitor": monitor})
            return sr.Solution([[0.0]])

    design = sr.synthesize(sr.Plant(0.5, 1, 1, 1), sr.H2(), solver=Idle())
    return given | {"Solver": sr.Solver, "Objective": design.objective, "LinearController": design.controller}


def required_members(base):
    """What a class of the user's own must define, for an abstract base or a protocol."""
    if base is sr.Solver:
        return sorted(name for name in vars(base) if not name.startswith("_"))
    return sorted(base.__abstractmethods__)


def keywords():
    """What the functions take whose signature ends in ``**options``."""
    return {
        "read_plant": list(ModelOptions.__annotations__),
        "MeasuredPlant": list(NodeOptions.__annotations__),
    }


def problem_keys():
    """What each key of a problem file takes. One in a table is named ``table.key``."""
    schema = ProblemFile.model_json_schema()
    entries = {}
    for name, entry in schema["properties"].items():
        reference = entry.get("allOf", [entry])[0].get("$ref")  # an older pydantic wraps it
        if reference:
            table = schema["$defs"][reference.rpartition("/")[2]]
            entries |= {f"{name}.{key}": each for key, each in table["properties"].items()}
        else:
            entries[name] = entry
    return {
        key: {"takes": _values(entry)} | ({"default": entry["default"]} if "default" in entry else {})
        for key, entry in entries.items()
    }


def _values(schema):
    """The alternatives of a JSON schema in words, so that a wider schema gives a superset."""
    if schema is True:
        return ["anything"]
    if "anyOf" in schema:
        return [value for each in schema["anyOf"] for value in _values(each)]
    if "enum" in schema or "const" in schema:
        return [repr(each) for each in schema.get("enum") or [schema["const"]]]
    if "prefixItems" in schema:
        return [f"({', '.join(each)})" for each in product(*map(_values, schema["prefixItems"]))]
    if schema["type"] == "array":
        return [f"list of {each}" for each in _values(schema["items"])]
    if schema["type"] == "object":
        return [f"table of {each}" for each in _values(schema.get("additionalProperties", True))]
    return [] if schema["type"] == "null" else [schema["type"]]


def parameters(function):
    """Each parameter as it is written, without its annotation. A star precedes the keyword-only ones."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    starred = [each.kind for each in bare if each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)]
    written = [str(each) for each in bare]
    if starred[:1] == [inspect.Parameter.KEYWORD_ONLY]:
        written.insert([each.kind for each in bare].index(starred[0]), "*")
    return written


def command_line():
    """For each command, what each flag and each positional argument takes."""
    root = typer.main.get_group(app)
    return {
        name: {
            flag: _takes(inspect.unwrap(command.callback), each.name)
            for position, each in enumerate(command.params)
            for flag in (each.opts if each.opts[0].startswith("-") else [f"argument {position + 1}"])
        }
        for name, command in {"": root, **root.commands}.items()
    }


def _takes(command, name):
    """Read off the command's function, since Typer's own description changes from version to version."""
    hint, default = get_type_hints(command)[name], inspect.signature(command).parameters[name].default
    kind = hint if get_origin(hint) in (list, Literal) else (get_args(hint) or [hint])[0]  # without "| None"
    if get_origin(kind) is Literal:
        values = list(get_args(kind))
    elif isinstance(kind, EnumType):
        values = [each.value for each in kind]
    else:
        values = [kind.__name__]
    values += ["str"] * (kind == list[str])  # a flag that may be repeated may be given once
    values += ["int"] * (name == "order" and kind is str)  # a number, or auto
    if default is inspect.Parameter.empty:
        return {"takes": values}
    return {"takes": values, "default": getattr(default, "value", default)}
