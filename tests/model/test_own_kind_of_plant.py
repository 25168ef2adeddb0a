"""A plant of an outside kind is designed for, measured and reported, or refused with a reason."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.model.interface import NetworkedPlant

ROOMS = sr.thermal(sr.Graph.chain(2), leak=1.0)
FREQUENCIES = np.linspace(1e-3, np.pi, 300)


class FormulaPlant(NetworkedPlant):
    """A plant whose transfer matrix is a Python function of z."""

    def __init__(self, formula, counts, *, frequencies=FREQUENCIES, **options):
        super().__init__(counts, **options)
        self._formula = formula
        self._frequencies = frequencies

    def frequency_response(self, omega):
        return np.array([self._formula(z) for z in self.time_base.boundary_point(omega)])

    @property
    def sampling_frequencies(self):
        return self._frequencies


def like(model, **changes):
    """The formula that python-control gives for a model."""
    counts = {signal: model.count(signal) for signal in "wuzy"}
    options = {"counts": counts, "dt": model.dt, "graph": model.graph, "w_sizes": model.w_sizes}
    return FormulaPlant(model.to_statespace(), **(options | changes))


@pytest.fixture(scope="module")
def plant():
    return like(ROOMS)


@pytest.fixture(scope="module")
def design(plant):
    return sr.synthesize(plant, sr.H2(), structure="static")


def test_it_is_designed_for_as_its_model_is(plant, design):
    on_model = sr.synthesize(ROOMS, sr.H2(), structure="static")
    assert design.plant is plant
    assert sr.evaluate(ROOMS, design).h2_squared == pytest.approx(on_model.value, rel=1e-3)


def test_it_is_measured_as_its_model_is(plant, design):
    loop, exact = (sr.evaluate(each, design, oracle=sr.clairvoyant(each)) for each in (plant, ROOMS))
    for figure in ("h2_squared", "hinf_squared", "regret", "actuator_gain"):
        assert getattr(loop, figure) == pytest.approx(getattr(exact, figure), rel=1e-2), figure
    assert loop.l1 is None and "frequency response" in loop.why_missing("l1")
    assert not sr.evaluate(plant, 5 * np.eye(2)).stable and not sr.evaluate(ROOMS, 5 * np.eye(2)).stable


def test_it_can_be_a_scenario(plant):
    design = sr.synthesize(ROOMS, sr.H2(), structure="static", scenarios={"formula": plant})
    nominal, formula = (each.evaluation.h2_squared for each in design.scenarios)
    assert formula == pytest.approx(nominal, rel=1e-3)


def test_it_is_reported(design, tmp_path):
    sr.write_report(design, tmp_path / "report.html")
    assert f"{design.value:.6g}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_is_saved_as_its_samples(plant, design, tmp_path):
    sr.save_design(design, tmp_path)
    loaded = sr.load_design(tmp_path)
    assert isinstance(loaded.plant, sr.MeasuredPlant) and loaded.value == pytest.approx(design.value)
    np.testing.assert_allclose(loaded.plant.response, plant.frequency_response(FREQUENCIES))


def test_what_needs_a_model_is_refused(plant, design, tmp_path):
    for attempt in (
        lambda: sr.simulate(design, np.ones((3, 4))),
        lambda: sr.modes(plant),
        lambda: sr.export(plant, tmp_path / "plant.npz"),
    ):
        with pytest.raises(sr.InputError, match="needs a state-space model"):
            attempt()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"frequencies": None}, "names no frequencies"),
        ({"frequencies": FREQUENCIES[:100]}, "short of the Nyquist frequency"),
        ({"counts": {"w": 4, "u": 2, "z": 3, "y": 2}}, "must have shape"),
    ],
)
def test_a_response_that_cannot_be_sampled_is_refused(changes, words):
    with pytest.raises(sr.InputError, match=words):
        sr.synthesize(like(ROOMS, **changes), sr.H2(), structure="static")
