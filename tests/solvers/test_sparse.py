"""The sparse solver and the measurements at scale, against the dense ones and plain NumPy."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import spatialregret as sr
from spatialregret.analysis import measurement_choice
from spatialregret.analysis.cross_check import disagreement
from spatialregret.analysis.sparse_measurement import SparseGains
from spatialregret.model.free_response import FreeResponse
from spatialregret.numerics.sparse.krylov import Krylov
from spatialregret.numerics.sparse.taps import Pairs
from spatialregret.parameterization.neighbourhood_gains import neighbourhood_gains
from spatialregret.solvers import choice
from tests.support import CASES

OPTIONS = {"order": 3, "radius": 2}


@pytest.fixture(scope="module")
def grid():
    return sr.read_plant(CASES / "case30.m")


@pytest.fixture(scope="module")
def oracle(grid):
    return sr.synthesize(grid, sr.H2(), graph=grid.graph.watching(30), **OPTIONS)


@pytest.fixture(scope="module")
def local(grid):
    return sr.synthesize(grid, sr.H2(), **OPTIONS)


@pytest.fixture
def all_estimated(monkeypatch):
    for name in ("EXACT_PEAK_STATES", "QUICK_PEAK_STATES", "ESTIMATED_STATES"):
        monkeypatch.setattr(measurement_choice, name, 0)
    monkeypatch.setattr("spatialregret.analysis.sparse_measurement.DENSE_STATES", 0)


def gains_of(design):
    return design.controller.F, design.controller.L


def random_controller(random, F=None):
    """A plant with every matrix full, and stabilizing gains."""
    A, B1, B2, C1, C2, D11, D12, D21, D22 = (
        random.normal(size=shape)
        for shape in ((4, 4), (4, 3), (4, 2), (5, 4), (2, 4), (5, 3), (5, 2), (2, 3), (2, 2))
    )
    plant = sr.Plant(0.2 * A, B1, B2, C1, C2, D11, D12, D21, 0.1 * D22, nodes=[1])
    F, L = 0.03 * random.normal(size=(2, 4)), 0.03 * random.normal(size=(4, 2))
    return sr.Controller(plant, plant.graph, F, L, list(0.3 * random.normal(size=(3, 2, 2))))


def closed_by_hand(controller, z):
    P, K, plant = controller.plant.to_statespace()(z), controller.to_statespace()(z), controller.plant
    outputs, w = plant.count("z"), plant.count("w")
    inner = np.linalg.solve(np.eye(len(K.T)) - P[outputs:, w:] @ K, P[outputs:, :w])
    return P[:outputs, :w] + P[:outputs, w:] @ K @ inner


@given(st.integers(0, 10_000), st.floats(0, np.pi))
def test_the_operators_are_those_of_the_closed_loop(seed, omega):
    ours = random_controller(random := np.random.default_rng(seed))
    theirs = sr.Controller(ours.plant, ours.graph, ours.F, ours.L, list(random.normal(size=(2, 2, 2))))
    gains = SparseGains(ours.plant, ours.sparse["F"], ours.sparse["L"])
    loop, z, unit = gains.loop(ours.sparse["Q"]), np.exp(1j * omega), np.eye(3, dtype=complex)
    F, Fo, factors = closed_by_hand(ours, z), closed_by_hand(theirs, z), gains.blocks.at(z)
    np.testing.assert_allclose(loop.response(factors, unit), F, rtol=1e-7, atol=1e-9)
    for their_gains in (gains, SparseGains(ours.plant, gains.F, gains.L)):  # with shared factors, and without
        excess = loop.energy(factors, their_gains.loop(theirs.sparse["Q"]))(unit)
        np.testing.assert_allclose(excess, F.conj().T @ F - Fo.conj().T @ Fo, rtol=1e-6, atol=1e-7)


def test_the_gradient_in_the_taps_is_that_of_finite_differences():
    random, z = np.random.default_rng(0), np.exp(0.7j)
    pairs = Pairs(sparse.csr_array(random.integers(4, size=(5, 6)).astype(float)), 3)
    left, right = (random.normal(size=(size, 4)).view(complex) for size in (5, 6))
    taps = random.normal(size=pairs.free.shape)
    Q = sum(tap.toarray() * z**-lag for lag, tap in enumerate(pairs.matrices(taps)))
    assert np.vdot(pairs.gradient(pairs.products(left, right), z), taps) == pytest.approx(
        2 * np.vdot(left, Q @ right).real
    )


@pytest.mark.parametrize("width", [1, 3])
def test_lanczos_finds_the_leading_eigenpairs(width):
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.normal(size=(80, 160)).view(complex))[0]
    matrix = axes * np.append(np.linspace(-1, 0, 78), [2, 3]) @ axes.conj().T
    space = Krylov(lambda block: matrix @ block, random.normal(size=(80, width)) + 0j, 60)
    assert space.grow(15)
    values, vectors = space.leading(2)
    np.testing.assert_allclose(values, [2, 3])
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-6)


@pytest.mark.parametrize(("radius", "stable"), [(0.5, True), (0.998, True), (1.0, False), (1.0005, False)])
def test_one_mode_among_hundreds_decides_stability_in_any_units(radius, stable):
    random, (cos, sin) = np.random.default_rng(2), radius * np.array([np.cos(1.0), np.sin(1.0)])
    modes = sparse.block_diag([[[cos, sin], [-sin, cos]], sparse.diags_array(random.uniform(-0.9, 0.9, 198))])
    shear = sparse.kron(sparse.eye_array(50), np.eye(4, k=2))  # its square is zero
    identity, units = sparse.eye_array(200), 10.0 ** random.uniform(-3, 3, 200)
    A = (
        (identity + shear + shear.T @ shear / 2)
        @ modes
        @ np.linalg.inv((identity + shear + shear.T @ shear / 2).toarray())
    )
    response = FreeResponse.of(sparse.csr_array(A * units / units[:, None]))
    assert response.stable is stable
    if radius == 0.998:  # it rings for some time constants, and only at its own frequency
        at, beside = response.lifetime(np.array([1.0, 2.0]))
        assert 500 < at < 5000 and beside < 200


def test_neighbourhood_gains_come_near_the_centralized_controller(grid):
    F, L = neighbourhood_gains(grid, grid.graph)
    alone = sr.evaluate(grid, sr.Controller(grid, grid.graph, F, L, [0 * grid.D22.T]))
    P = linalg.solve_discrete_are(grid.A, grid.B2, grid.C1.T @ grid.C1, grid.D12.T @ grid.D12)
    best = sr.synthesize(grid, sr.H2(), graph=grid.graph.centralized(), order=0).value
    assert np.trace(grid.B1.T @ P @ grid.B1) < best < alone.h2_squared < 1.25 * best and alone.obeys_graph


def test_on_a_stiff_grid_the_observer_averages_over_neighbours_and_survives_a_cut():
    plant = sr.swing(sr.Graph.chain(10), {(k, k + 1): 3000.0 if k % 3 else 100.0 for k in range(1, 10)})
    F, L = neighbourhood_gains(plant, plant.graph)
    controller = sr.Controller(plant, plant.graph, F, L, [0 * plant.D22.T])
    assert L[0, 1] and not F[0, 2]
    assert sr.evaluate(plant, controller).h2_squared < sr.synthesize(plant, sr.H2(), order=2).value
    assert not sr.simulate(
        controller, sr.disturbance(plant, "noise", 600), loss=0.01, cuts={(3, 4): 0}
    ).diverged


def test_neighbourhood_gains_stabilize_an_unstable_network_that_lacks_some_actuators():
    plant = sr.swing(sr.Graph.chain(12), 10.0, scheme="forward", actuators=[1, 2, 3, 5, 6, 7, 8, 9, 11, 12])
    F, L = neighbourhood_gains(plant, plant.graph)
    radii = [
        np.abs(np.linalg.eigvals(each)).max()
        for each in (plant.A, plant.A + plant.B2 @ F, plant.A + L @ plant.C2)
    ]
    assert radii[0] > 1 > max(radii[1:])


def test_estimates_are_within_their_errors_of_the_dense_figures(grid, local, oracle, request):
    exact = sr.evaluate(grid, local, oracle=oracle)
    figures = {name: getattr(exact, name) for name in ("h2_squared", "hinf_squared", "regret")}
    assert all(exact.error(name) is None for name in figures)
    request.getfixturevalue("all_estimated")
    loop = sr.evaluate(grid, local, oracle=oracle)
    for name, value in figures.items():
        assert abs(getattr(loop, name) - value) <= loop.error(name) < 3e-3 * value
    assert loop.regret <= figures["regret"] * (1 + 1e-9) and loop.l1 is loop.disk_margin is None
    np.testing.assert_allclose(loop.energies, exact.energies, rtol=0.1)
    omega = np.array([0.1, 1.0])
    np.testing.assert_allclose(loop.gains([[0, 1], [5]], omega), exact.gains([[0, 1], [5]], omega))
    np.testing.assert_allclose(loop.impulse_response(2, 30), exact.impulse_response(2, 30), atol=1e-10)


def test_a_realization_that_is_not_the_measured_one_is_caught(grid, local, all_estimated):
    controller = sr.Controller(grid, grid.graph, *gains_of(local), list(local.controller.Q))
    assert disagreement(grid, sr.evaluate(grid, controller), None) is None
    controller.sparse_realization[3].data[0] *= 1.01
    assert "off the measured one" in disagreement(grid, sr.evaluate(grid, controller), None)


def test_h2_agrees_with_the_dense_solver(grid, local):
    design = sr.synthesize(grid, sr.H2(), method="sparse", gains=gains_of(local), **OPTIONS)
    assert (design.solver, design.status, design.lower_bound) == ("sparse", "converged", None)
    assert local.lower_bound <= design.value <= local.value * (1 + 1e-3)


def test_what_an_oracles_links_are_worth_is_not_drowned_in_sampling_noise(grid, local, oracle):
    options = {"method": "sparse", "gains": gains_of(local), "tol": 0.02, **OPTIONS}
    ours, theirs = (sr.synthesize(grid, sr.H2(), graph=each.graph, **options) for each in (local, oracle))
    assert ours.value - theirs.value == pytest.approx(local.value - oracle.value, rel=0.3)


@pytest.mark.parametrize("name", ["hinf", "regret"])
def test_peaks_agree_with_the_dense_solver(five_bus, name):
    watching = sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1), **OPTIONS)
    goal = sr.Hinf() if name == "hinf" else sr.Regret(watching)
    dense = sr.synthesize(five_bus, goal, **OPTIONS)
    design = sr.synthesize(five_bus, goal, method="sparse", tol=0.02, gains=gains_of(dense), **OPTIONS)
    assert design.status == "converged" and dense.lower_bound <= design.value <= 1.02 * dense.value


def test_regret_on_a_few_directions_is_far_under_the_h2_designs(grid, local, oracle):
    design = sr.synthesize(grid, sr.Regret(oracle), solver=sr.SparseYoula(max_iterations=5))
    assert (design.status, design.settings.radius) == ("iteration_limit", 2)
    assert 0 < design.value < sr.evaluate(grid, local, oracle=oracle).regret / 2


def test_auto_takes_it_at_scale_and_every_estimate_says_so(cli, all_estimated, monkeypatch):
    monkeypatch.setattr(choice, "_SPARSE_IF_NEEDED", 0)
    monkeypatch.setattr(choice, "_SPARSE_ALWAYS", 0)
    run = cli("design case9.m --watch 9 --order 2 --tol 0.1 --out run")
    assert "order 2, radius 3" in run.out and "Figures with +- are estimates" in run.out
    result = json.loads(Path("run/result.json").read_text())
    assert (result["solver"], result["radius"]) == ("sparse", 3)
    assert set(result["errors"]) == {"h2_squared", "hinf_squared", "regret"}
    assert 'id="estimates"' in Path("run/report.html").read_text()
    assert sr.load_design("run").value == result["value"]


def test_the_headline_of_a_large_h2_design_gives_its_error(cli, all_estimated, monkeypatch):
    monkeypatch.setattr("spatialregret.synthesis.references._CENTRALIZED_STATES", 0)
    assert cli("design case9.m --objective h2 --method sparse --order 2 --tol 0.1 --out run").status == 0
    result = json.loads(Path("run/result.json").read_text())
    shown = re.search(r"That is an estimate: ([\d.]+) \+- (\d+\.\d+)", Path("run/report.html").read_text())
    assert float(shown[2]) == pytest.approx(result["errors"]["h2_squared"], rel=0.1)
    assert float(shown[1]) == pytest.approx(result["value"], abs=float(shown[2]))


def test_the_admm_warns_where_the_plant_is_far_slower_than_its_order(five_bus):
    slow = sr.swing(sr.Graph.chain(4), 10.0, scheme="forward", dt=0.005)
    fits, misfits = (
        sr.synthesize(plant, sr.H2(), method="admm", order=10, tol=0.05) for plant in (five_bus, slow)
    )
    assert not any("poor fit" in each for each in fits.warnings)
    assert any("poor fit" in each and "method='sparse'" in each for each in misfits.warnings)
    assert misfits.value > 1.5 * sr.synthesize(slow, sr.H2(), order=10).value


def test_auto_stops_the_matrix_free_method_at_a_stated_tolerance(five_bus, monkeypatch):
    monkeypatch.setitem(choice.METHODS, "auto", choice.METHODS["matrix-free"])
    design = sr.synthesize(five_bus, sr.Hinf(), order=1)
    assert (design.status, design.settings.tol) == ("optimal", 0.01) and "under 1%" in design.warnings[0]
    assert sr.synthesize(five_bus, sr.Hinf(), order=1, tol=0.02).settings.tol == 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": sr.L1()}, "only h2, hinf and regret"),
        ({"integral": [1]}, "it takes no `integral`"),
        ({"graph": sr.Graph.chain(5).centralized()}, "one hop a step"),
        ({"checkpoint": "folder"}, "takes the first two"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_reason(five_bus, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.synthesize(five_bus, **{"objective": sr.H2(), "method": "sparse"} | options)
