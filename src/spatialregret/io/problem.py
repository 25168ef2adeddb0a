"""Problem files: a whole study in TOML."""

from __future__ import annotations

import itertools
import logging
import re
import shutil
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from spatialregret._files import atomic_file, write_text
from spatialregret._memory import require_memory
from spatialregret.controller.structure import Structure, as_structure
from spatialregret.errors import InputError, suggestion
from spatialregret.io.archive import ARCHIVE
from spatialregret.io.formats.files import existing_file, read_text, require_size
from spatialregret.io.models.dynamic_cases import is_dynamic_case, read_dynamic_plant_like
from spatialregret.io.models.link_tables import read_links
from spatialregret.io.sources import read_model
from spatialregret.model.graph import LARGE_GRAPH, Graph
from spatialregret.model.invariance import quadratic_invariance
from spatialregret.model.lags import require_room_for_any_links
from spatialregret.model.other_links import changed_links
from spatialregret.model.plant import Plant
from spatialregret.model.weights import weighted
from spatialregret.power.outages import outage, worst_outages

_log = logging.getLogger(__name__)

PROBLEM, INPUTS = "problem.toml", "inputs"
_MOST_BYTES = 20e6
_LINK_BYTES = 300.0  # for each link as Python objects, while a graph is built
# The table and the key of each file that a study names, and the name of its copy in a run.
_FILE_KEYS = (
    (None, "model", "model"),
    ("parameters", "buses", "buses"),
    ("parameters", "stabilized_by", "stabilized_by"),
    ("parameters", "dynamics", "dynamics"),
    ("oracle", "file", "file"),
    ("network", "file", "network"),
    ("options", "start", "start"),
)
_FORMAT_1_PARAMETERS = {"buses", "inertia", "damping", "noise", "frequency", "base_mva", "dt", "scheme"}
_SCENARIOS = "scenarios"

Node = int | str
PerNode = float | dict[str, float]
Factor = float | list[float]
Filter = float | str | list[float | str]


class Section(BaseModel):
    """A table of the file, in which every key must be known."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return self.model_dump(exclude_none=True)


class Parameters(Section):
    """The options of `read_plant`."""

    buses: str | None = None
    inertia: PerNode | None = None
    damping: PerNode | None = None
    noise: PerNode | None = None
    frequency: float | None = None
    base_mva: float | None = None
    dt: float | None = None
    scheme: Literal["semi-implicit", "forward", "exact"] | None = None
    input_cost: float | list[float] | None = None
    stabilized_by: str | None = None
    machines: Literal["all", "generators"] | None = None
    dynamics: str | None = None
    actuator: Literal["exciter", "governor", "battery"] | None = None
    actuators: list[Node] | None = None
    sensors: list[Node] | None = None
    rate: float | None = None
    latency_ms: float | None = None
    own_latency_ms: float | None = None
    speed_weight: float | None = None
    limit: float | None = None


class Weights(Section):
    """The keywords of `weighted`."""

    states: Factor | dict[str, Factor] | None = None
    inputs: Factor | dict[str, Factor] | None = None
    disturbances: Filter | dict[str, Filter] | None = None


class Network(Section):
    """The communication, in place of the model's own. One of the first three gives it."""

    file: str | None = None
    links: list[tuple[Node, Node, int] | tuple[Node, Node]] | Literal["all"] | None = None
    delays: list[list[Annotated[float, Field(allow_inf_nan=True)]]] | None = None
    direct: bool | None = None
    qi_closure: bool | None = None

    def graph(self, plant: Plant) -> Graph:
        """The graph for a plant's nodes."""
        if len(given := self.given().keys() - {"direct", "qi_closure"}) > 1:
            raise InputError(f"The network is given by {' and '.join(sorted(given))}. Keep one.")
        links: Any = (
            self.links
            if self.file is None
            else read_links(self.file, plant.nodes, plant.dt, plant.link_delay)
        )
        if len(plant.nodes) > LARGE_GRAPH and (self.direct or links == "all" or _states_delays(links or ())):
            require_room_for_any_links(plant)
        if links == "all":
            count = len(plant.nodes)
            require_memory(
                _LINK_BYTES * count**2, f"Linking all {count:,} nodes", "List fewer, or leave `graph` out."
            )
            links = list(itertools.permutations(plant.nodes, 2))
        if self.delays is not None:
            graph = Graph.from_delays(self.delays, plant.nodes)
        elif links is not None:
            if (
                plant.machines is not None
            ):  # a node keeps its own delay, unless a link to itself says otherwise
                own = [(node, node, plant.machines.settings.own_delay) for node in plant.nodes]
                links = own + [(*link, plant.link_delay)[:3] for link in links]
            graph = Graph.from_edges(links, plant.nodes, directed=True, relayed=not self.direct)
        else:
            graph = plant.graph.unrelayed() if self.direct else plant.graph
        if not self.qi_closure or (test := quadratic_invariance(plant, graph)).holds:
            return graph
        lowered = np.count_nonzero(test.closure.delays < graph.delays)
        _log.warning(
            "The QI closure lowers %d delays, so the design needs a faster network than the given one.",
            lowered,
        )
        return test.closure


def _states_delays(links: Iterable[Any]) -> bool:
    """Whether any link takes another time than one step, or any node waits for itself."""
    return any(delay != (source != target) for source, target, *stated in links for delay in stated)


class Oracle(Section):
    """The benchmark."""

    objective: Literal["h2", "hinf", "l1", "clairvoyant"] | None = None
    watch: list[Node] | None = None
    links: list[tuple[Node, Node, int] | tuple[Node, Node]] | None = None
    preview: int | None = None
    file: str | None = None


class Limits(Section):
    """The keywords of `Caps`."""

    h2_excess: float | None = None
    hinf_squared: float | None = None
    actuator_gain: float | None = None
    min_damping: float | None = None


class Options(Section):
    """How to solve. Workers and schedulers belong to a machine, so they are not part of a study."""

    order: int | Literal["auto"] | None = None
    radius: int | None = None
    tol: float | None = None
    time_limit: float | None = None
    method: Literal["auto", "interior-point", "matrix-free", "sparse", "admm", "fixed-structure"] = "auto"
    exact: bool | None = None
    window: int | None = None
    integral: list[Node] | None = None
    integral_time: float | None = None
    structure: str | None = None
    filter_time: float | None = None
    washout: float | None = None
    start: str | None = None
    focus: list[Node] | None = None

    @property
    def has_form(self) -> bool:
        """Whether any key of a fixed structure is given."""
        return any(each is not None for each in (self.structure, self.filter_time, self.washout))

    def form(self, plant: Plant) -> Structure | None:
        """The fixed structure, if any. A grid with machines has one, unless a convex design is asked for."""
        convex = (
            self.method not in ("auto", "fixed-structure")
            or self.order is not None
            or self.radius is not None
        )
        if not self.has_form and (plant.machines is None or convex):
            return None
        form = as_structure(self.structure or "filters", plant)
        washout = form.washout if self.washout is None else self.washout or None
        return replace(
            form,
            time_constant=form.time_constant if self.filter_time is None else self.filter_time,
            washout=washout,
        )


class ProblemFile(Section):
    """A study. The first of ``objectives`` is the result, and the others are compared with it."""

    format: Literal[1, 2] = 1
    model: str
    objectives: list[Literal["h2", "hinf", "l1", "regret", "peak-regret"]] = Field(
        default=["regret"], min_length=1
    )
    scenarios: list[str] | None = None
    outages: list[Node] | None = None
    worst_outages: int | None = None
    parameters: Parameters = Parameters()
    weights: Weights = Weights()
    network: Network = Network()
    oracle: Oracle = Oracle()
    caps: Limits = Limits()
    options: Options = Options()

    def with_changes(self, changes: Mapping[str, Any]) -> ProblemFile:
        """This study with some keys replaced; ``None`` leaves a key as it is."""
        content = self.given()
        asked = {key: value for key, value in changes.get("oracle", {}).items() if value is not None}
        if asked and any(
            "file" in each or each.get("objective") == "clairvoyant" for each in (asked, content["oracle"])
        ):
            content["oracle"] = {}  # these two stand alone, so the new oracle replaces the old
        if any(changes.get("network", {}).get(key) is not None for key in ("file", "links")):
            content["network"] = {
                key: value for key, value in content["network"].items() if isinstance(value, bool)
            }
        for key, value in changes.items():
            if isinstance(value, Mapping):
                content[key] |= {
                    name: str(item) if isinstance(item, Path) else item
                    for name, item in value.items()
                    if item is not None
                }
            elif value is not None:
                content[key] = value
        return _validated(content, "An option", "")

    def plant(self) -> Plant:
        """The model, with its network and its weights."""
        weights = self.weights.given()
        named = [
            *(re.sub(r"@\d+$", "", str(node)) for node in self.oracle.watch or ()),
            *(re.sub(r"@\d+$", "", str(end)) for link in self.oracle.links or () for end in link[:2]),
            *map(str, self.options.focus or ()),
            *(node for by_node in weights.values() if isinstance(by_node, dict) for node in by_node),
        ]
        plant = read_model(self.model, self.parameters.given(), named)
        plant = plant.replaced(graph=self.network.graph(plant)) if self.network.given() else plant
        return weighted(plant, **weights) if weights else plant

    def other_plants(self, nominal: Plant) -> dict[str, Plant]:
        """The scenarios by name, each read with the model's parameters and weights; and then the outages."""
        plants = {}
        for path in map(Path, self.scenarios or ()):
            if is_problem(path):
                raise InputError(f"The scenario {path} is a problem file. Name the model itself.")
            if path.stem in plants:
                raise InputError(f"Two scenarios are called {path.stem}. Rename one of the files.")
            if nominal.machines is not None and is_dynamic_case(path):
                plants[path.stem] = read_dynamic_plant_like(path, self.parameters.dynamics, nominal.machines)
                continue
            step = {"dt": nominal.dt} if nominal.grid else {}  # a grid's own default follows from its lines
            parameters = self.parameters.model_copy(update=step)
            other = self.model_copy(
                update={"model": str(path), "parameters": parameters, "network": Network()}
            )
            plants[path.stem] = self.on_network(other.plant(), nominal)
        outages = {str(element): outage(nominal, element) for element in self.outages or ()}
        outages |= {} if self.worst_outages is None else worst_outages(nominal, self.worst_outages)
        return plants | {f"{name} out": plant for name, plant in outages.items()}

    def on_network(self, other: Plant, nominal: Plant) -> Plant:
        """Another model on this study's network, but for the links in which it differs from the model."""
        if not self.network.given() or other.has_default_graph or other.graph == nominal.graph:
            return other
        if other.nodes != nominal.nodes:
            return other
        model = self.model_copy(update={"network": Network()}).plant()
        return other.replaced(graph=changed_links(nominal.graph, model, other))

    def save(self, folder: Path, copy_inputs: bool = True) -> None:
        """Write this study to a run's folder, with copies of the files that it names."""
        content = {key: value for key, value in self.given().items() if value != {}}
        content["format"] = 1 if self._fits_format_1() else 2
        for table, key, stem in _file_entries(content) if copy_inputs else ():
            source = Path(table[key], "design.npz") if Path(table[key]).is_dir() else Path(table[key])
            table[key] = f"{INPUTS}/{stem}{source.suffix}"
            (folder / table[key]).parent.mkdir(parents=True, exist_ok=True)
            with source.open("rb") as original, atomic_file(folder / table[key]) as copy:
                shutil.copyfileobj(original, copy)
        kept = {folder / table[key] for table, key, _ in _file_entries(content)}
        for stem in (*(stem for *_, stem in _FILE_KEYS), f"{_SCENARIOS}/*"):
            for old in set((folder / INPUTS).glob(f"{stem}.*")) - kept:
                old.unlink()
        write_text(folder / PROBLEM, tomli_w.dumps(content))

    def _fits_format_1(self) -> bool:
        options, parameters = self.options, self.parameters
        return not (
            self.network.given()
            or any((self.scenarios, self.outages, self.worst_outages, self.caps.min_damping))
            or any((options.integral, options.has_form, options.start, options.focus))
            or parameters.given().keys() - _FORMAT_1_PARAMETERS
            or options.order == "auto"
            or options.method == "fixed-structure"
            or parameters.scheme == "exact"
        )


def is_problem(path: Path) -> bool:
    """Whether a path names a problem file."""
    return path.suffix.lower() == ".toml"


def problem_for(model: Path) -> ProblemFile:
    """The study in a problem file, or the default study of any other model."""
    return read_problem(model) if is_problem(model) else ProblemFile(model=str(model))


def problem_behind(source: Path) -> ProblemFile | None:
    """The study of a problem file, or of a run that a command wrote, given its folder or its archive."""
    if not is_problem(source):
        source = (source.parent if source.name == ARCHIVE else source) / PROBLEM
    return read_problem(source) if source.is_file() else None


def read_problem(path: Path) -> ProblemFile:
    """Read and check a problem file. The paths in it are relative to its own folder."""
    require_size(path, existing_file(path).stat().st_size, limit=_MOST_BYTES)
    text = read_text(path)
    try:
        content = _validated(tomllib.loads(text), str(path), text).given()
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in plain quotes, and write paths with /."
        ) from None
    if is_problem(Path(content["model"])):
        raise InputError(f"{path} names a problem file as its model. Name the model itself.")
    for table, key, _ in _file_entries(content):
        table[key] = str(path.parent / table[key].replace("\\", "/"))
    return ProblemFile.model_validate(content)


def _file_entries(content: dict[str, Any]) -> list[tuple[Any, Any, str]]:
    """Each table and key that names a file, and the name of its copy."""
    entries = (
        (content if name is None else content.get(name, {}), key, stem) for name, key, stem in _FILE_KEYS
    )
    paths = content.get(_SCENARIOS, [])
    return [entry for entry in entries if entry[1] in entry[0]] + [
        (paths, index, f"{_SCENARIOS}/{Path(path).stem}") for index, path in enumerate(paths)
    ]


def _validated(content: dict[str, Any], source: str, text: str) -> ProblemFile:
    try:
        return ProblemFile.model_validate(content)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    sections = {
        name: type(field.default)
        for name, field in ProblemFile.model_fields.items()
        if isinstance(field.default, Section)
    }
    keys = [str(key) for key in error["loc"][: 2 if error["loc"][0] in sections else 1]]
    found = re.search(rf"^[ \t\[]*(\w+\.)?{re.escape(keys[-1])}\b", text, re.MULTILINE)
    place = source + (f", line {text.count(chr(10), 0, found.start()) + 1}" if found else "")
    if error["type"] == "extra_forbidden":
        known = list((sections[keys[0]] if len(keys) > 1 else ProblemFile).model_fields)
        home = next((name for name, section in sections.items() if keys[-1] in section.model_fields), None)
        hint = f" It belongs under [{home}]." if home else suggestion(keys[-1].lower(), known)
        raise InputError(f"{place}: the key {'.'.join(keys)} is unknown.{hint}")
    if error["type"] == "missing" and len(error["loc"]) == 1:
        raise InputError(f'{place}: the key {keys[0]} is missing. Add, say, model = "case14.m".')
    raise InputError(f"{place}: {'.'.join(keys)} cannot be {error['input']!r}. {error['msg']}.")
