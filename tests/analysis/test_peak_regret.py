import itertools

import control
import numpy as np
import pytest
from hypothesis import given
from scipy import optimize
from threadpoolctl import threadpool_limits

import spatialregret as sr
from spatialregret.analysis.peak_regret import filtered_bound
from spatialregret.analysis.peak_search import worst_peak_disturbance
from spatialregret.model.system import System
from spatialregret.numerics.monitor import Budget
from tests.support import closed_loop, random_plant, seeds


def fir_pair(seed, taps=3, outputs=2, inputs=2):
    random = np.random.default_rng(seed)
    first = random.normal(size=(taps, outputs, inputs))
    return first, first + random.choice([0.2, 1.0]) * random.normal(size=first.shape)


def fir(taps):
    return System(taps, np.zeros((0, 0)), np.zeros((0, taps.shape[2])), np.zeros((taps.shape[1], 0)))


def convolution(taps, support):
    """The matrix from a flat disturbance to the flat output."""
    times = len(taps) + support
    return sum(np.kron(np.eye(times, support + 1, -lag), tap) for lag, tap in enumerate(taps))


def search(pair, support):
    return worst_peak_disturbance(*map(fir, pair), support, Budget())


@given(seeds)
def test_algorithm_3_equals_brute_force_over_vertices(seed):
    # The maximum lies at a vertex of {(w, level): |w| <= 1, |b'w| <= level}: try every set of active faces.
    pair = fir_pair(seed, taps=2, inputs=1)
    A, B = (convolution(taps, 2) for taps in pair)
    faces = np.block(
        [
            [np.eye(3), np.zeros((3, 1))],
            [-np.eye(3), np.zeros((3, 1))],
            [B, -np.ones((8, 1))],
            [-B, -np.ones((8, 1))],
        ]
    )
    limits = np.repeat([1.0, 0.0], [6, 16])
    active = np.array(list(itertools.combinations(range(22), 4)))
    active = active[np.abs(np.linalg.det(faces[active])) > 1e-9]
    w = np.linalg.solve(faces[active], limits[active][:, :, None])[:, :3, 0].clip(-1, 1)
    expected = (np.abs(w @ A.T).max(axis=1) - np.abs(w @ B.T).max(axis=1)).max()
    assert search(pair, 2).regret == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_pruning_and_threads_lose_nothing(seed):
    pair, support = fir_pair(seed, taps=5, inputs=4), 16
    A, B = (convolution(taps, support) for taps in pair)
    faces, box = np.block([[B, -np.ones((len(B), 1))], [-B, -np.ones((len(B), 1))]]), [(-1, 1)] * B.shape[1]
    expected = max(
        -optimize.linprog([*-a, 1], faces, np.zeros(len(faces)), bounds=[*box, (0, None)]).fun for a in A
    )
    with threadpool_limits(2):
        assert search(pair, support).regret == pytest.approx(expected, rel=1e-7)


@given(seeds)
def test_the_bounds_are_ordered_and_the_disturbance_attains_the_lower(seed):
    pair = fir_pair(seed)
    witnesses = [search(pair, support) for support in (0, 1, 3, 8)]
    uppers = [filtered_bound(*map(fir, pair), window, Budget()) for window in (4, 1, 0)]
    papers = np.abs(pair[0] - pair[1]).sum(axis=(0, 2)).max()
    assert np.all(np.diff([*(witness.regret for witness in witnesses), *uppers, papers]) >= -1e-7)
    w = witnesses[-1].disturbance
    ours, theirs = (np.abs(convolution(taps, 8) @ w.ravel()).max() for taps in pair)
    assert np.abs(w).max() <= 1 and ours - theirs == pytest.approx(witnesses[-1].regret, abs=1e-12)


def test_a_delayed_oracle_leaves_no_regret_though_the_papers_bound_is_large():
    taps = fir_pair(0)[0]
    pair = np.pad(taps, ((0, 2), (0, 0), (0, 0))), np.pad(-taps[:, ::-1], ((2, 0), (0, 0), (0, 0)))
    assert search(pair, 6).regret == pytest.approx(0, abs=1e-9)
    assert filtered_bound(*map(fir, pair), 2, Budget()) == pytest.approx(0, abs=1e-7)
    assert filtered_bound(*map(fir, pair), 1, Budget()) > 0.1


@pytest.mark.parametrize("seed", range(6))
def test_the_bracket_holds_for_loops_that_never_settle_exactly(seed):
    plant = random_plant(seed, radius=0.9)
    oracle, design = (
        sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized()),
        np.zeros(plant.D22.T.shape),
    )
    bracket = sr.evaluate(plant, design, oracle=oracle).peak_regret(support=12)
    assert (
        bracket.complete
        and 0 <= bracket.lower <= bracket.upper + 1e-7
        and bracket.upper <= bracket.paper_bound
    )
    w = np.pad(bracket.disturbance, ((0, 2000), (0, 0)))
    loops = closed_loop(plant, control.ss([], [], [], design, 1)), closed_loop(plant, oracle)
    ours, theirs = (np.abs(control.forced_response(loop, inputs=w.T).outputs).max() for loop in loops)
    assert ours - theirs == pytest.approx(bracket.lower, abs=1e-8)


def test_a_time_limit_leaves_a_looser_bracket_that_still_holds(regret_design):
    loop = sr.evaluate(regret_design.plant, regret_design, oracle=regret_design.oracle)
    quick, full = loop.peak_regret(time_limit=1e-9), loop.peak_regret(support=10)
    assert not quick.complete and quick.lower <= full.lower <= full.upper <= quick.upper


def test_peak_regret_needs_an_oracle(five_bus, h2_oracle):
    with pytest.raises(sr.InputError, match="oracle="):
        sr.evaluate(five_bus, h2_oracle).peak_regret()
