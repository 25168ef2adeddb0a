"""A figure that is ``None`` says why, whichever way the loop is measured."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.analysis import measurement_choice
from tests.solvers.fixed_structure.plants import quadruple_tank, sampled

NORMS = {"spectral_radius", "h2_squared", "hinf_squared", "l1", "worst_gain"}
REGRETS = {"regret", "worst_regret", "peak_regret_bound"}
MARGINS = {"actuator_gain", "disk_margin", "min_damping"}
LAG = sr.Plant(0.5, 1, 1, 1)


def assert_missing(loop, expected):
    """Exactly these figures are missing, each with these words in its reason."""
    for figure in NORMS | REGRETS | MARGINS:
        reason = loop.why_missing(figure)
        assert (getattr(loop, figure) is None) == (reason is not None) == (figure in expected), figure
        assert reason is None or expected[figure] in reason, figure


def test_a_small_stable_loop_with_an_oracle_lacks_nothing():
    assert_missing(sr.evaluate(LAG, [[-0.1]], oracle=[[-0.5]]), {})


def test_without_an_oracle():
    assert_missing(sr.evaluate(LAG, [[-0.1]]), dict.fromkeys(REGRETS, "no oracle"))


def test_an_unstable_loop_has_infinite_norms_and_no_worst_case():
    loop = sr.evaluate(LAG, [[1.0]], oracle=[[-0.5]])
    assert_missing(loop, dict.fromkeys(["worst_gain", "worst_regret", "disk_margin"], "not stable"))
    assert loop.regret == loop.hinf_squared == loop.l1 == np.inf


def test_against_a_clairvoyant_oracle():
    loop = sr.evaluate(LAG, [[-0.1]], oracle=sr.clairvoyant(LAG))
    assert_missing(loop, {"peak_regret_bound": "clairvoyant"})


def test_on_samples():
    loop = sr.evaluate(sampled(quadruple_tank()), -0.1 * np.eye(2), oracle=-np.eye(2))
    need_a_model = ["spectral_radius", "l1", "peak_regret_bound", "min_damping"]
    assert_missing(loop, dict.fromkeys(need_a_model, "only by its frequency response"))


def test_on_a_loop_that_counts_as_too_large_for_dense_matrices(five_bus, monkeypatch):
    design = sr.synthesize(five_bus, sr.H2(), method="sparse", order=1, tol=0.05)
    monkeypatch.setattr(measurement_choice, "EXACT_PEAK_STATES", 0)
    monkeypatch.setattr(measurement_choice, "ESTIMATED_STATES", 0)
    expected = dict.fromkeys(["l1", *MARGINS], "too large") | dict.fromkeys(REGRETS, "no oracle")
    assert_missing(sr.evaluate(five_bus, design), expected)


def test_a_misspelled_figure_is_refused():
    with pytest.raises(sr.InputError, match="Did you mean hinf_squared"):
        sr.norms([[1.0]]).why_missing("hinf_square")
