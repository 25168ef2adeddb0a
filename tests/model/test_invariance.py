import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import spatialregret as sr
from tests.delayed_plants import NEVER, dense_plant
from tests.support import seeds


def sparse_problem(seed):
    random = np.random.default_rng(seed)
    nodes, n = random.integers(2, 5, 2)
    A, B, C, D = (
        random.normal(size=shape) * (random.random(shape) < share)
        for shape, share in (((n, n), 0.3), ((n, nodes), 0.3), ((nodes, n), 0.3), ((nodes, nodes), 0.05))
    )
    delays = random.choice([0, 1, 2, 3, 5, NEVER], (nodes, nodes))
    return sr.Plant(A, np.eye(n), B, np.eye(n), C, D22=D, delays=delays), delays


def stays_inside(plant, delays, steps=24):
    """The definition: K P K obeys the delays, for a random K that does."""
    allowed = np.arange(steps)[:, None, None] >= delays
    K = np.random.default_rng(0).normal(size=allowed.shape) * allowed
    P = [plant.D22, *(plant.C2 @ np.linalg.matrix_power(plant.A, t) @ plant.B2 for t in range(steps))]
    product = np.zeros(K.shape)
    for a, b in itertools.product(range(steps), repeat=2):
        product[a + b :] += K[a] @ P[b] @ K[: max(steps - a - b, 0)]
    return not product[~allowed].any()


@settings(max_examples=150)
@given(seeds)
def test_the_test_equals_the_definition(seed):
    plant, delays = sparse_problem(seed)
    test = sr.quadratic_invariance(plant)
    assert test.holds == stays_inside(plant, delays)
    assert np.all(test.closure.delays <= delays)
    assert stays_inside(plant, test.closure.delays)


@given(seeds)
def test_no_delay_of_the_closure_could_be_longer(seed):
    plant, delays = sparse_problem(seed)
    closure = sr.quadratic_invariance(plant).closure.delays
    for entry in map(tuple, np.argwhere(closure < delays)):
        longer = closure.copy()
        longer[entry] += 1
        assert not stays_inside(plant, longer)


def test_paths_that_cancel_do_not_count():
    B, C = [[1, 0], [1, 0], [0, 1]], [[1, 0, 0], [0.3, -0.3, 1]]
    plant = sr.Plant(0.5 * np.eye(3), np.eye(3), B, np.eye(3), C, delays=[[0, NEVER], [NEVER, 0]])
    assert sr.quadratic_invariance(plant)
    assert sr.synthesize(plant, sr.H2(), order=3).status == "optimal"


def test_a_refusal_names_the_path_and_the_link():
    plant = dense_plant(0, 2, delays=[[0, 1], [4, 0]])
    with pytest.raises(
        sr.StructureError, match=r"Node 2 needs 4 steps to hear node 1, but the plant .* 1 step"
    ):
        sr.synthesize(plant, sr.H2(), method="interior-point")
