import itertools

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialregret as sr
from tests.support import closed_loop, random_plant
from tests.uncertain import largest_energy, responses, split, under_errors

CIRCLE = np.exp(1j * np.linspace(1e-6, np.pi, 400))


def test_a_scalar_loop_has_the_figures_of_its_formula():
    """The loop is 1 / (z + 0.5 error), whose gain is worst where the error opposes z."""
    loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]]).under("inputs=0.4")
    assert loop.stability.bound == pytest.approx(0.2, rel=1e-5)
    assert loop.hinf_squared.bound == pytest.approx(1 / 0.8**2, rel=1e-4)
    assert loop.hinf_squared.found == pytest.approx(1 / 0.8**2, rel=1e-4)
    assert loop.mu.bound == pytest.approx(1.2, rel=1e-4)
    assert loop.regret is None


def test_without_control_no_error_matters():
    loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[0.0]]).under("inputs=0.4")
    assert loop.stability.bound == 0
    assert loop.hinf_squared.bound == pytest.approx(1 / 0.5**2, rel=1e-4)


def test_the_nominal_regret_design_is_ruined_by_errors_of_a_tenth(five_bus, h2_oracle, regret_design):
    P, K = split(five_bus, CIRCLE), responses(*regret_design.controller.realization(), CIRCLE)
    oracle = under_errors(P, responses(*h2_oracle.controller.realization(), CIRCLE))
    corners = itertools.product([-0.1, 0.1], repeat=5)
    worst_corner = max(largest_energy(under_errors(P, K, each), oracle) for each in corners)
    worst = regret_design.evaluation.under("inputs=0.1").regret
    assert 3500 < worst_corner <= worst.bound < 1.03 * worst_corner
    assert 0.999 * worst.bound <= worst.found <= worst.bound

    # The plant that comes back is real, and has that regret under independent code.
    points = np.append(CIRCLE, np.exp(2j * np.pi * worst.hertz * five_bus.dt))
    ours, theirs = (responses(*each.controller.realization(), points) for each in (regret_design, h2_oracle))
    F = under_errors(split(worst.plant, points), ours)
    assert largest_energy(F, under_errors(split(five_bus, points), theirs)) == pytest.approx(
        worst.found, 1e-4
    )
    assert not sr.simulate(regret_design, np.ones((50, five_bus.count("w"))), plant=worst.plant).diverged


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.floats(0.01, 0.15))
def test_no_error_beats_a_bound(seed, size):
    plant, random = random_plant(seed, nodes=2), np.random.default_rng(seed)
    design = sr.synthesize(plant, sr.H2(), order=1)
    worst = design.evaluation.under([f"inputs={size}", f"measurements={size / 2}"]).hinf_squared
    P, K = split(plant, CIRCLE), responses(*design.controller.realization(), CIRCLE)
    for _ in range(20):
        inputs, measurements = (size * np.exp(2j * np.pi * random.random(n)) for n in K.shape[1:])
        assert largest_energy(under_errors(P, K, inputs, measurements / 2)) <= worst.bound
    assert design.evaluation.hinf_squared * (1 - 1e-6) <= worst.found <= worst.bound


@pytest.mark.parametrize("size", [0.1, ((0.05, 0.05), (1.0, 0.8))])
def test_the_error_behind_mu_makes_the_loop_unstable(regret_design, size):
    stability = regret_design.evaluation.under(sr.RelativeError("measurements", size)).stability
    assert stability.found > 0.97 * stability.bound
    assert np.abs(closed_loop(stability.plant, regret_design).poles()).max() > 1


def test_errors_past_the_margin_have_no_bound():
    loop = sr.evaluate(sr.Plant(1.5, 1, 1, 1), [[-1.5]])
    assert loop.under("inputs=0.6").hinf_squared.bound == pytest.approx(100, rel=1e-3)
    worst = loop.under("inputs=0.7").hinf_squared
    assert worst.bound == worst.found == np.inf
    assert not sr.evaluate(worst.plant, [[-1.5]]).stable


def test_the_channel_that_matters_most_is_named():
    plant = sr.Plant(np.diag([0.1, 1.2, 0.3]), np.eye(3), np.eye(3), np.eye(3), nodes=["a", "b", "c"])
    loop = sr.evaluate(plant, -plant.A)
    assert loop.under("inputs=0.2").hinf_squared.matters_most == "u_b"
    only = loop.under(sr.RelativeError("inputs", 0.2, channels="u_c")).stability
    assert only.bound == pytest.approx(0.06, rel=1e-4)


def test_a_coupled_error_is_bounded_by_the_largest_singular_value(five_bus, regret_design):
    (*_, P22), K = split(five_bus, CIRCLE)[0], responses(*regret_design.controller.realization(), CIRCLE)
    peak = largest_energy(np.linalg.solve(np.eye(5) - K @ P22, K @ P22)) ** 0.5
    error = sr.RelativeError("inputs", 0.1, coupled=True)
    assert regret_design.evaluation.under(error).stability.bound == pytest.approx(0.1 * peak, rel=1e-3)


def test_a_weight_counts_the_same_as_a_system_and_as_a_block():
    s = control.tf("s")
    plain = sr.Plant(-1, 1, 1, 1, dt=0)
    whole = sr.Plant(np.diag([-1, -2]), [[1, 1], [0, 0]], [[1], [1]], [[0, -3.6], [1, 0]], [[1, 0]],
                     D12=[[2], [0]], dt=0, nodes=[1])  # fmt: skip
    ours = sr.evaluate(plain, [[-0.7]]).under(sr.RelativeError("inputs", (s + 0.2) / (0.5 * s + 1)))
    theirs = sr.evaluate(sr.complex_blocks(whole, [1]), [[-0.7]]).under()
    points = 1j * np.geomspace(1e-3, 1e3, 5000)
    sums = (0.7 * np.abs((points + 0.2) / (0.5 * points + 1)) + 1) / np.abs(points + 1.7)
    assert theirs.mu.bound == pytest.approx(sums.max(), rel=1e-4)
    assert ours.mu.bound == pytest.approx(sums.max(), rel=1e-3)
    assert ours.hinf_squared.found == pytest.approx(theirs.hinf_squared.bound, rel=5e-3)


def test_a_fitted_error_covers_other_plants_and_measured_responses():
    def lagging(pole):
        return sr.Plant([[0.5, 1 - pole], [0, pole]], [[1], [0]], [[0], [1]], [[1, 0]], [[1, 0]], nodes=[1])

    nominal, others = lagging(0.3), [lagging(0.1), lagging(0.5)]
    omega = np.linspace(0.01, np.pi, 200)
    z = np.exp(1j * omega)
    true = np.max([np.abs((1 - pole) / (z - pole) * (z - 0.3) / 0.7 - 1) for pole in (0.1, 0.5)], axis=0)
    measured = [
        sr.MeasuredPlant(each.frequency_response(omega), omega, dt=1, inputs=1, measurements=1)
        for each in others
    ]
    for error in (sr.covering_error(nominal, each) for each in (others, measured)):
        hertz, sizes = np.log(error.size).T
        fitted = np.exp(np.interp(np.log(omega / (2 * np.pi)), hertz, sizes))
        assert (true <= fitted * (1 + 1e-4)).all() and (fitted <= 1.06 * true).all()


def test_ranges_are_searched_inside_as_well_as_at_their_corners():
    ranges = sr.ParameterRanges(
        lambda a, b: sr.Plant(0.9 - (a - 0.37) ** 2, 1 + 0.01 * b, 1, 1), {"a": (0, 1), "b": (0, 1)}
    )
    worst = sr.evaluate(ranges.nominal, [[-0.1]]).under(ranges).hinf_squared
    assert worst.bound is None and worst.found == pytest.approx(1.01**2 / 0.2**2, rel=2e-3)
    assert worst.parameters["a"] == pytest.approx(0.37, abs=0.02)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("inputs", "Write inputs=0.1"),
        ("outputs=0.1", "inputs or the measurements"),
        ("inputs=-0.1", "size of an error"),
        ("inputs=nan", "size of an error"),
        (["inputs=0.1", "inputs=0.2"], "two errors"),
        (0.1, "is no uncertainty"),
        (sr.RelativeError("inputs", 0.1, channels="u_9"), "no 'u_9'"),
    ],
)
def test_bad_uncertainty_is_refused_with_the_cause(given, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]]).under(given)
