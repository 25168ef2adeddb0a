"""Fixed forms on published plants, against known values, python-control and the convex optimum.

`plants.py` names each plant's authors. The known values come from an independent prototype in NumPy.
"""

import control
import numpy as np
import pytest

import spatialregret as sr
from tests.solvers.fixed_structure.plants import masses, quadruple_tank, three_masses


def h2_squared(plant, K):
    return control.norm(plant.to_statespace().lft(K), 2) ** 2


@pytest.mark.parametrize(
    ("plant", "best", "bound"), [(masses, 10.134858, 9.370313), (quadruple_tank, 0.02345834, 0.02326695)]
)
def test_static_gains_without_links(plant, best, bound):
    design = sr.synthesize(plant := plant(), sr.H2(), structure="static")
    assert design.value == pytest.approx(best, rel=1e-5)
    assert design.value == pytest.approx(h2_squared(plant, design.controller.to_statespace()), rel=1e-8)
    assert (design.status, design.solver, design.lower_bound) == ("converged", "fixed-structure", None)
    assert bound * (1 - 1e-6) <= design.global_bound < design.value


def test_the_bound_is_that_of_the_closure():
    assert sr.synthesize(quadruple_tank(), sr.H2()).global_bound == pytest.approx(0.02326695, rel=1e-6)


def test_a_pi_beats_the_published_one_and_leaves_no_offset():
    plant = quadruple_tank()
    design = sr.synthesize(plant, sr.H2(), structure="pi")
    assert design.value < 0.030589
    load = np.tile([1.0, -0.5, 0, 0], (1500, 1))
    levels = sr.simulate(design, load).y
    assert np.abs(levels[-1]).max() < 1e-6 * np.abs(levels).max()


@pytest.mark.parametrize("seconds", [100.0, 300.0])  # slower than the plant's zero, at 56 s
def test_the_integral_time_sets_how_fast_an_offset_decays(seconds):
    design = sr.synthesize(quadruple_tank(), sr.H2(), structure="pi", integral_time=seconds)
    poles = quadruple_tank().to_statespace().lft(design.controller.to_statespace()).poles()
    assert -2.0 / np.log(np.abs(poles).max()) == pytest.approx(seconds, rel=0.35)


def test_the_regret_design_has_the_least_regret_on_three_masses():
    plant = three_masses()
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0)
    designs = [sr.synthesize(plant, goal) for goal in (sr.Regret(oracle), sr.H2(), sr.Hinf())]
    ours, *others = (sr.evaluate(plant, design, oracle=oracle).regret for design in designs)
    assert 0.95 * ours < designs[0].global_bound <= ours < min(others) / 2
    assert "not quadratically invariant" in designs[0].warnings[0]


@pytest.mark.parametrize("goal", [sr.H2(), sr.Hinf()], ids=lambda goal: goal.name)
def test_longer_filters_approach_the_convex_optimum(goal):
    plant = sr.weighted(sr.thermal(sr.Graph.chain(3), dt=0.3), disturbances="lowpass:0.1")
    best = sr.synthesize(plant, goal, order=30, tol=1e-5).value
    forms = ("static", "filters:1", "filters:6")
    excesses = [sr.synthesize(plant, goal, structure=form, tol=1e-4).value / best - 1 for form in forms]
    assert excesses[0] > excesses[1] > excesses[2] > -1e-5 and excesses[2] < 1e-3
