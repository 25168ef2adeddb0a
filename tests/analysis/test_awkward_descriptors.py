"""Sparse plants that are no grids: stiff, diffusive, free to drift, or fast beside their sampling."""

import control
import numpy as np
import pytest
from scipy import linalg

import spatialregret as sr
from spatialregret.numerics.descriptor import discs


def twins(A, B1, B2, C1, C2, dt=0.1):
    """The sparse plant, with an input cost and noise, and the dense one that python-control samples."""
    A, B1, B2, C1, C2 = (np.array(each, float) for each in (A, B1, B2, C1, C2))
    B1, C1 = np.pad(B1, ((0, 0), (0, 1))), np.pad(C1, ((0, 1), (0, 0)))
    D12, D21 = 0.3 * np.eye(len(C1))[:, -1:], 0.05 * np.eye(B1.shape[1])[-1:]
    ours = sr.DescriptorPlant(np.eye(len(A)), A, B1, B2, C1, C2, None, D12, D21, dt=dt, matrices="sparse")
    D = np.block([[np.zeros((len(C1), B1.shape[1])), D12], [D21, np.zeros((1, 1))]])
    system = control.ss(A, np.hstack([B1, B2]), np.vstack([C1, C2]), D)
    system = control.c2d(system, dt) if dt else system
    return ours, sr.Plant.from_statespace(system, inputs=1, measurements=1, graph=ours.graph)


def loop(A, B, C, dt=0.1):
    return twins(A, B, B, C, C, dt)


def rod(cells, leak):
    steps = np.diff(np.eye(cells), axis=0)
    return -steps.T @ steps - leak * np.eye(cells)


def on_cells(A, w, u, z, y, dt=0.1):
    eye = np.eye(len(A))
    return twins(A, eye[:, [w]], eye[:, [u]], eye[[z]], eye[[y]], dt)


def free_masses(count, dt=0.1):
    eye = np.eye(2 * count)
    A = np.kron([[0, 0], [10, 0.5]], rod(count, 0)) + np.eye(2 * count, k=count)
    return twins(A, eye[:, [-1]], eye[:, [count]], eye[[count - 1]], eye[[0]] + 2 * eye[[count]], dt)


def with_lag(rate):
    A = linalg.block_diag(rod(30, 0.002), -rate)
    A[30, 10] = rate
    return on_cells(A, 3, 10, 20, 30, 1.0)


STABLE = {
    "two free masses": (lambda: free_masses(2), -1.0),
    "two free masses, not sampled": (lambda: free_masses(2, 0.0), -1.0),
    "ten free masses": (lambda: free_masses(10), -1.0),
    "an insulated rod": (lambda: on_cells(rod(30, 0.0), 3, 10, 20, 10), -1.0),
    "a long rod": (lambda: on_cells(rod(320, 0.01), 3, 10, 20, 10), -1.0),
    "many equal poles": (
        lambda: on_cells(linalg.block_diag(rod(30, 0.1), -np.eye(290)), 3, 10, 12, 10),
        -1.0,
    ),
    "a fast lag": (lambda: loop([[-170]], [[170]], [[1]]), -0.9),
    "a fast oscillation": (lambda: loop([[-30, 100], [-100, -30]], [[0], [100]], [[1, 0]]), -0.5),
    "a resonance beyond Nyquist": (lambda: loop([[-3, 45], [-45, -3]], [[0], [20]], [[1, 0]]), -0.1),
    "stiff": (lambda: loop([[-1e7, 1e7], [0, -0.002]], [[0], [1]], [[1, 0]]), 0.0),
    "a rod behind a quick sensor": (lambda: with_lag(1e3), -1.0),
    "a rod behind a very quick sensor": (lambda: with_lag(1e7), -1.0),
    "two lags": (lambda: loop(np.diag([-1, -2]), [[1], [1]], [[1, 1]]), -1.0),
}


@pytest.mark.parametrize("name", STABLE)
def test_a_loop_has_the_figures_of_its_dense_twin(name):
    make, gain = STABLE[name]
    ours, theirs = (sr.evaluate(each, [[gain]]) for each in make())
    assert theirs.stable
    assert ours.stable
    assert ours.hinf_squared == pytest.approx(theirs.hinf_squared, rel=2e-3)
    assert ours.h2_squared == pytest.approx(theirs.h2_squared, rel=2e-3)


def test_a_diffusive_plant_needs_few_discs(monkeypatch):
    laid, disc = [], discs.Arnoldi.disc

    def counted(*arguments):
        laid.append(1)
        assert len(laid) < 200
        return disc(*arguments)

    monkeypatch.setattr(discs.Arnoldi, "disc", counted)
    plant = on_cells(rod(320, -1e-4), 3, 10, 20, 10)[0]
    growing = discs.growing_modes(plant.descriptor, (0.0, 30.0))
    assert np.sort(growing.real)[-1] == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_an_integrator_that_is_not_measured_is_not_stable(dt):
    eye = np.eye(30)
    plant = twins(rod(30, 0.0), eye[:, [3]], eye[:, [10]], eye[[20]], eye[[10]] - eye[[11]], dt)[0]
    assert not sr.evaluate(plant, [[-1.0]]).stable


def test_slow_growth_in_a_stiff_plant_is_not_stable():
    plant = twins(
        np.diag([-1e7, -1, 2e-3]), [[1e7], [1], [1]], [[1e7], [1], [0]], [[1, 1, 0]], [[0.1, 1, 0]]
    )[0]
    assert not sr.evaluate(plant, [[-1.0]]).stable


@pytest.mark.parametrize(
    "make",
    [
        lambda: twins(np.diag([3, -1]), [[1], [1]], [[1], [1]], [[1, 1]], [[0.5, 0.5]]),
        lambda: free_masses(2),
        lambda: with_lag(1e5),
    ],
    ids=["an unstable controller", "free masses", "a stiff rod"],
)
def test_lqg_is_that_of_the_dense_twin(make):
    ours, theirs = (sr.synthesize(each, sr.H2(), order=0).value for each in make())
    assert ours == pytest.approx(theirs, rel=2e-3)


def test_the_stand_in_for_the_hold_adds_no_mode():
    assert sr.modes(loop(np.diag([-1, -2]), [[1], [1]], [[1, 1]])[0], [[-1.0]]) == []


def test_a_fast_mode_is_that_of_the_sampled_loop():
    ours, theirs = (sr.modes(each, [[-0.5]]) for each in loop([[-2, 25], [-25, -2]], [[0], [10]], [[0, 1]]))
    assert [[mode.hertz, mode.damping] for mode in ours] == [
        pytest.approx([mode.hertz, mode.damping], rel=1e-5) for mode in theirs
    ]


def test_a_slow_pole_that_no_controller_moves_is_a_pole_of_the_loop():
    pair = twins(np.diag([-1, -0.01, -3]), [[1], [1e-3], [1]], [[1], [0], [1]], [[1, 1e-3, 1]], [[1, 0, 1]])
    assert np.abs(sr.evaluate(pair[0], [[-1.0]]).poles).max() == pytest.approx(np.exp(-0.001))


def plain(E, A, B, C):
    return sr.DescriptorPlant(E, A, B, B, C, C, nodes=[1])


@pytest.mark.parametrize("resistance", [1e-4, -1e-4])
def test_an_algebraic_equation_can_bring_the_fastest_pole(resistance):
    A = [[-1, 0, 1], [1, -1, 0], [-1, 0, -resistance]]
    plant = plain(np.diag([1.0, 1, 0]), A, [[1], [0], [0]], [[1, 1, 0]])
    assert np.sort(np.linalg.eigvals(plant.A)) == pytest.approx(sorted([-1 - 1 / resistance, -1]))


def test_the_units_of_a_state_do_not_hide_an_integrator():
    plant = plain(np.eye(2), np.diag([-1.0, 0]), [[1], [1e6]], [[1, 1e-6]])
    assert np.sort(np.linalg.eigvals(plant.A)) == pytest.approx([-1, 0], abs=1e-9)


def test_the_units_of_an_input_do_not_hide_a_direct_term():
    E, A = np.diag([1.0, 0]), [[-1, 0], [1, -1]]
    plant = sr.DescriptorPlant(E, A, B1=[[1e9], [1e9]], B2=[[1], [1]], C1=[[1, 0]], C2=[[0, 1]])
    assert plant.D22[0, 0] == pytest.approx(1.0)
