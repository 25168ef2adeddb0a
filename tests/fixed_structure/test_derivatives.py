"""Every gradient and Hessian equals finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.numerics.fixed_structure.newton import Merit, value_of
from spatialregret.numerics.fixed_structure.static_loop import H2Cost
from spatialregret.numerics.monitor import Monitor
from spatialregret.solvers.fixed_structure.problem import TuningGoal, TuningProblem
from spatialregret.solvers.fixed_structure.search import MultistartSearch
from tests.delays.plants import NEVER, dense_plant

DELAYS = [[0, 2, NEVER], [1, 0, NEVER], [NEVER, 0, 1]]
GOALS = {
    "h2": TuningGoal(),
    "regret": TuningGoal(peaks=True),
    "caps": TuningGoal(peaks=True, hinf_squared=30.0, actuator_gain=0.5, h2_range=(5.0, 20.0)),
    "poles": TuningGoal(min_damping=0.5, least_decay=0.1, integral_rate=0.1),
}


def start_of(seed, structure, **options):
    plant = dense_plant(seed, radius=0.7, delays=DELAYS, feedthrough=0.3)
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=0)
    search = MultistartSearch(
        sr.Specification(plant, sr.Regret(oracle), plant.graph, **options), structure, Monitor(), 1
    )
    x = 0.02 * np.random.default_rng(seed).normal(size=search.form.size)
    return search, search.stabilized(search.form, x)


def differences(function, x, direction, step=1e-6):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@pytest.mark.parametrize("name", GOALS)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_on_the_frequency_grid(name, seed):
    search, start = start_of(seed, sr.Structure("filters", 2, washout=30.0), integral=(0,))
    problem, x = TuningProblem(search.grids(start, GOALS[name]), start.form, GOALS[name]), start.outcome.x
    if problem.at(x) is None:  # it decays too slowly to start from
        problem = TuningProblem(problem.grids, start.form, TuningGoal(min_damping=0.5, integral_rate=0.1))
    merit, direction = (
        Merit(abs(value_of(problem.at(x))), 0.3, 1.0, 0.0),
        np.random.default_rng(0).normal(size=len(x)),
    )
    gradient, hessian, _ = merit.derivatives(problem.at(x))
    slope = differences(lambda x: merit(problem.at(x)), x, direction, 1e-7)
    bend = differences(lambda x: merit.derivatives(problem.at(x))[0], x, direction)
    assert gradient @ direction == pytest.approx(slope, rel=1e-3)
    assert np.linalg.norm(hessian @ direction - bend) < 1e-2 * np.linalg.norm(bend)


@given(seed=st.integers(0, 1000), discount=st.sampled_from([1.0, 0.8]))
def test_in_state_space(seed, discount):
    search, start = start_of(seed, sr.Structure("filters", 1))
    loop, x = search.plants[0].loop(start.form), start.outcome.x
    direction = np.random.default_rng(0).normal(size=len(x))
    slope = differences(lambda x: H2Cost(loop, x, discount).value, x, direction)
    assert H2Cost(loop, x, discount).derivatives()[0] @ direction == pytest.approx(slope, rel=1e-5)
