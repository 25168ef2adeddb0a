"""Oracles that see ahead, and users' own."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import spatialregret as sr
from tests import peers
from tests.support import closed_loop, peak, random_plant, response


def clairvoyant_loop(plant, omega):
    """The least output at each frequency, from the open loop."""
    P, (z, w) = response(plant.to_statespace(), omega), plant.D11.shape
    return P[:, :z, :w] - P[:, :z, w:] @ np.linalg.pinv(P[:, :z, w:]) @ P[:, :z, :w]


@pytest.mark.parametrize("seed", [0, 1])
def test_regret_against_the_clairvoyant_matches_the_sdp(seed):
    plant, omega = random_plant(seed, nodes=2, radius=0.5), np.linspace(0, np.pi, 60)
    design = sr.synthesize(
        plant, sr.Regret(sr.clairvoyant(plant)), graph=plant.graph.centralized(), order=2, tol=1e-5
    )
    blocks = peers.youla_responses(plant, design.controller.F, design.controller.L, omega)
    taps = peers.free_taps(np.zeros(plant.D22.T.shape), 2)
    value, _ = peers.sdp_value(blocks, clairvoyant_loop(plant, omega), omega, taps)
    assert 1e-3 < design.value == pytest.approx(value, rel=2e-3) and design.value >= value * (1 - 1e-6)


def test_with_full_information_it_is_a_hankel_norm():
    A, B1, B2 = np.array([[0.7, 0.4], [-0.3, 0.5]]), np.array([[1.0], [0.5]]), np.array([[0.0], [1.0]])
    C1, D12 = np.eye(3, 2), np.eye(3, 1, -2)
    plant = sr.Plant(A, B1, B2, C1, np.eye(3, 2), D12=D12, D21=np.eye(3, 1, -2), x_sizes=[2])  # y = (x, w)
    # Sabag, Goel, Lale and Hassibi (2021): the regret is the Hankel norm of the LQR's anticausal part,
    # squared.
    P = linalg.solve_discrete_are(A, B2, np.eye(2), 1)
    R = 1 + B2.T @ P @ B2
    loop = A - B2 @ np.linalg.solve(R, B2.T @ P @ A)
    Z = linalg.solve_discrete_lyapunov(loop, B2 @ np.linalg.solve(R, B2.T))
    Pi = linalg.solve_discrete_lyapunov(loop.T, loop.T @ P @ B1 @ B1.T @ P @ loop)
    design = sr.synthesize(plant, sr.Regret(sr.clairvoyant(plant)), order=25, tol=1e-5)
    assert design.value == pytest.approx(np.linalg.eigvals(Z @ Pi).real.max(), rel=1e-4)


def test_more_foresight_tends_to_the_clairvoyant_cost():
    plant = sr.Plant(0.6, 1, 1, [[1], [0]], [[1], [0]], D12=[[0], [1]], D21=[[0], [1]], x_sizes=[1])
    costs = [sr.synthesize(plant, sr.H2(), preview=steps).value for steps in (0, 1, 2, 12)]
    best = np.mean(
        np.sum(np.abs(clairvoyant_loop(plant, np.linspace(0, 2 * np.pi, 256, False))) ** 2, (1, 2))
    )
    assert np.all(np.diff(costs) < 0) and costs[-1] == pytest.approx(best, rel=1e-6)


def test_a_preview_oracle_is_the_least_squares_optimum_on_its_graph():
    plant, omega = random_plant(2, nodes=3, radius=0.5), np.linspace(0, 2 * np.pi, 256, False)
    oracle = sr.synthesize(plant, sr.H2(), order=3, preview=2)
    T11, T12, T21 = peers.youla_responses(plant, oracle.controller.F, oracle.controller.L, omega)
    delays = np.repeat(np.repeat(plant.graph.delays, plant.u_sizes, 0), plant.y_sizes, 1)
    early = T11, T12 * np.exp(2j * omega)[:, None, None], T21
    offset, slopes = map(
        np.array, zip(*peers.affine_loops(early, omega, peers.free_taps(delays, 5)), strict=True)
    )
    _, residual, *_ = np.linalg.lstsq(slopes.reshape(offset.size, -1), offset.ravel())
    assert oracle.value == pytest.approx(residual[0] / len(omega), rel=1e-6)
    assert sr.synthesize(plant, sr.Regret(oracle)).status == "optimal"


def test_an_oracle_that_sees_ahead_is_saved_but_never_deployed(cli):
    assert cli("design five.npz --watch 1 --preview 2 --order 3 --out ahead").status == 0
    oracle = sr.load_design("ahead", "oracle")
    assert oracle.controller.preview == 2
    for use in (oracle.controller.to_statespace, lambda: sr.simulate(oracle, np.zeros((3, 5)))):
        with pytest.raises(sr.InputError, match="benchmark"):
            use()
    assert cli("design five.npz --oracle clairvoyant --order 3 --out all").status == 0
    for run in ("ahead", "all"):
        refusal = cli(f"export {run} --what oracle --to K.mat")
        assert refusal.status == 2 and "benchmark" in refusal.err and not Path("K.mat").exists()
        saved = json.loads(Path(run, "result.json").read_text())["value"]
        assert sr.load_design(run).evaluation.regret == pytest.approx(saved)


def test_a_users_controller_is_a_benchmark(cli, five_bus, h2_oracle):
    sr.export(h2_oracle.controller, "mine.mat")
    assert cli("design five.npz --oracle-file mine.mat --order 4 --out run").status == 0
    design = sr.load_design("run")
    assert design.value == pytest.approx(
        peak(closed_loop(five_bus, design), closed_loop(five_bus, h2_oracle))
    )
