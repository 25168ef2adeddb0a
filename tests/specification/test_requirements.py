"""Requirements: the caps, and a kind that is defined outside the package."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from tests.support import closed_loop, peak, response

POLE = 0.9  # of a plant with one state, whose loop under the gain k has its pole at 0.9 + k
GAINS = np.linspace(0, -0.9, 10)


@dataclass(frozen=True)
class HalfLife(sr.Requirement):
    name = "half-life <steps>"
    share: float = 0.5

    def measure(self, loop):
        return np.log(self.share) / np.log(max(loop.spectral_radius, 1e-9))


@dataclass
class LeastGain:
    is_heedless: bool = False
    name = "least-gain"

    def why_unsupported(self, specification):
        return None

    def estimate(self, specification):
        return sr.Estimate(seconds=0, memory=0)

    def solve(self, specification, monitor):
        def keeps_all(gain):
            loop = sr.evaluate(specification.plant, [[gain]])
            return all(each.compliance([loop]).is_met for each in specification.requirements)

        return sr.Solution([[0.0 if self.is_heedless else next(filter(keeps_all, GAINS))]])


@pytest.fixture
def plant():
    return sr.Plant(POLE, 1, 1, 1)


def test_a_requirement_of_ones_own_is_designed_for_saved_and_reported(plant, tmp_path):
    asked = HalfLife(2, share=0.3)  # the pole must be under sqrt(0.3) = 0.548
    design = sr.synthesize(plant, sr.H2(), requirements=asked, solver=LeastGain())
    steps = np.log(0.3) / np.log(0.5)
    (found,) = design.compliance
    assert (found.requirement, found.value, found.is_met) == (asked, pytest.approx(steps), True)

    sr.save_design(design, tmp_path / "run")
    assert sr.load_design(tmp_path / "run").specification.requirements == (asked,)
    (figures,) = json.loads(Path(tmp_path, "run", "result.json").read_text())["designs"].values()
    (listed,) = figures["requirements"]
    assert [listed[key] for key in ("name", "value", "limit", "met")] == [
        asked.name,
        pytest.approx(steps),
        2,
        True,
    ]
    sr.write_report(design, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "half-life &lt;steps&gt;" in page
    assert f"{steps:.6g}" in page


def test_a_solver_that_does_not_know_a_requirement_refuses_it(plant):
    with pytest.raises(sr.InputError, match="takes no requirement of the kind 'half-life"):
        sr.synthesize(plant, sr.H2(), requirements=[HalfLife(2)])


def test_a_controller_that_misses_a_requirement_is_not_returned(plant):
    with pytest.raises(sr.StabilizationError, match=r"is 6\.5788\d, above the cap of 2"):
        sr.synthesize(plant, sr.H2(), requirements=[HalfLife(2)], solver=LeastGain(is_heedless=True))


def test_a_requirement_is_given_at_its_worst_scenario(plant):
    scenarios = {"slow": sr.Plant(0.95, 1, 1, 1)}
    design = sr.synthesize(plant, sr.H2(), requirements=HalfLife(20), scenarios=scenarios, solver=LeastGain())
    assert design.compliance[0].value == pytest.approx(np.log(0.5) / np.log(0.95))


def test_a_cap_is_a_requirement(five_bus):
    least = sr.synthesize(five_bus, sr.H2(), order=1).evaluation.hinf_squared
    design = sr.synthesize(five_bus, sr.H2(), order=1, caps=sr.Caps(hinf_squared=0.95 * least))
    (found,) = design.compliance
    assert (found.requirement.name, found.limit, found.is_met) == ("hinf_squared", 0.95 * least, True)
    assert found.value == pytest.approx(peak(closed_loop(five_bus, design)), rel=1e-5)


@pytest.mark.parametrize("given", ["min_damping", 0.1, [HalfLife]])
def test_what_is_no_requirement_is_refused(plant, given):
    with pytest.raises(sr.InputError, match="is not a requirement"):
        sr.synthesize(plant, sr.H2(), requirements=given)


SPILLOVER = ("u_1", "w_2"), ("y_3", "u_2")


def spillover(plant, design):
    """The same gain from the plant's and the controller's responses, for y = P21 w + P22 (u + d)."""
    omega = np.linspace(0, np.pi, 4001)
    P, K = response(plant.to_statespace(), omega)[:, -3:], response(design.controller.to_statespace(), omega)
    y = np.linalg.solve(np.eye(3) - P[:, :, -3:] @ K, P[:, :, [-3, 1]])
    return np.linalg.norm(np.stack([y[:, 2], (K @ y)[:, 1]], axis=1), 2, axis=(1, 2)).max()


@pytest.mark.parametrize("form", [{"order": 2}, {"structure": "static"}], ids=["convex", "local"])
def test_a_gain_on_a_channel_of_ones_own_is_kept_by_the_packages_solvers(form):
    A = np.array([[0.8, 0.1, 0], [0.1, 0.7, 0.1], [0, 0.1, 0.8]])
    inputs, outputs, sizes = np.diag([1.0, 3.0, 0.5]), np.diag([2.0, 1.0, 0.2]), (1, 1, 1)
    plant = sr.Plant(
        *(A, np.eye(3), inputs, np.eye(6, 3), outputs),
        D12=np.eye(6, 3, -3),
        graph=sr.Graph.chain(3),
        **{f"{signal}_sizes": sizes for signal in "xuyw"},
    )
    limit = 0.8 * spillover(plant, sr.synthesize(plant, sr.H2(), **form))
    design = sr.synthesize(plant, sr.H2(), requirements=sr.MaxGain(limit, *SPILLOVER), **form)
    assert 0.98 * limit < spillover(plant, design) <= limit
    assert design.compliance[0].value == pytest.approx(spillover(plant, design), rel=1e-5)


def test_a_name_that_the_plant_lacks_is_refused(plant):
    with pytest.raises(sr.InputError, match="has no 'w_2' in w or u"):
        sr.synthesize(plant, sr.H2(), requirements=sr.MaxGain(1, *SPILLOVER))
