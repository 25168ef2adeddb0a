"""What a saved run says of its plants' links, also if it was designed without regard to a scenario's."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.model.plant import Plant
from spatialregret.specification.specification import Specification

_log = logging.getLogger(__name__)

_UNCOUNTED = (
    "The {} design was made without regard to the slower or missing links of the scenario {}. Over those "
    "links {}. Run the design again."
)


class SavedLinks:
    """That of one archive's description. The archive is at ``path``."""

    def __init__(self, description: Mapping[str, Any], path: Path) -> None:
        self._entries = description["plants"]
        self._are_counted = all("default_graph" in entry for entry in self._entries)
        scenarios = {each["plant"] for entry in description["designs"] for each in entry.get("scenarios", ())}
        # A study's network took the place of the model's graph, but its scenarios kept that of their files.
        self._overruled = scenarios if not self._are_counted and _names_a_network(path) else set()

    def restored(self, plants: Sequence[Plant]) -> list[Plant]:
        """The plants, each knowing whether its graph states any links."""
        restored = []
        for index, (plant, entry) in enumerate(zip(plants, self._entries, strict=True)):
            if "default_graph" in entry:
                is_default = bool(entry["default_graph"])
            else:
                is_default = index in self._overruled or plant.has_default_graph or _follows_couplings(plant)
            is_known = is_default == plant.has_default_graph
            restored.append(plant if is_known else plant.replaced(_default_graph=is_default))
        return restored

    def uncounted(self, specification: Specification, loops: Sequence[Evaluation]) -> dict[int, str]:
        """By position, a warning for each scenario whose links are slower than the design took them to be."""
        warnings = {}
        for index, (scenario, loop) in enumerate(zip(specification.scenarios, loops, strict=True)):
            is_slower = specification.cases[index + 1].graph is not specification.graph
            if is_slower and not (self._are_counted and loop.stable):
                verdict = "its figures differ from the saved ones" if loop.stable else "its loop is UNSTABLE"
                warnings[index] = _UNCOUNTED.format(specification.objective.name, scenario.name, verdict)
                _log.warning("%s", warnings[index])
        return warnings


def _follows_couplings(plant: Plant) -> bool:
    return plant.graph.link_delays is None and plant.graph == plant.couplings


def _names_a_network(archive: Path) -> bool:
    problem = archive.with_name("problem.toml")
    return problem.is_file() and bool(re.search(rb"^\[network\]", problem.read_bytes(), re.MULTILINE))
