import control
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import spatialregret as sr
from spatialregret.model.paper import paper_buses, sparse_mesh
from spatialregret.model.sparse_stability import is_stable
from spatialregret.parameterization.gains import checked_gains
from spatialregret.parameterization.local_gains import local_gains
from spatialregret.parameterization.system_level import SystemLevelResponses, output_owners
from tests.support import CASES, changed, closed_loop, random_plant, seeds, taps


@settings(max_examples=10)
@given(seeds)
def test_responses_convert_from_and_to_a_controller(seed):
    plant = changed(random_plant(seed, radius=0.5), D22=None)
    gains, (n, m), p = local_gains(plant, plant.graph), plant.B2.shape, plant.count("y")
    Q = np.random.default_rng(seed).normal(size=(3, m, p))
    responses = SystemLevelResponses.from_youla(plant, *gains, list(map(sparse.csr_array, Q)), 60)

    probed = sr.Plant(
        plant.A,
        np.eye(n, n + p),
        plant.B2,
        np.eye(n + m, n),
        plant.C2,
        None,
        np.eye(n + m, m, -n),
        np.eye(p, n + p, n),
        nodes=[1],
    )
    K = sr.Controller(plant, plant.graph.centralized(), *gains, Q).to_statespace()
    expected = taps(closed_loop(probed, control.ss(K)), 12)
    np.testing.assert_allclose([tap.toarray() for tap in responses.taps[:12]], expected, atol=1e-8)
    assert max(responses.residuals(plant)) < 1e-5 * np.abs(expected).max()
    back = [tap.toarray() for tap in SystemLevelResponses(responses.taps[:6]).to_youla(*gains)]
    np.testing.assert_allclose(back, np.pad(Q, ((0, 3), (0, 0), (0, 0))), atol=1e-8)
    assert min(SystemLevelResponses([2 * tap for tap in responses.taps[:6]]).residuals(plant)) >= 1


def test_assumption_2_gives_a_permutation_or_names_the_row(five_bus):
    rows, columns = output_owners(five_bus), np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 0, 1, 2, 3, 4])
    permuted = np.hstack([five_bus.C1, five_bus.D12])[np.argsort(rows)][:, np.argsort(columns)]
    assert not (permuted * (1 - np.kron(np.eye(5), np.ones((3, 3))))).any()
    C1 = five_bus.C1.copy()
    C1[6, 2] = -1
    with pytest.raises(sr.StructureError, match=r"row 6 .* both node 2 and node 4.*Assumption 2"):
        sr.synthesize(changed(five_bus, C1=C1), sr.L1(), method="admm")


@pytest.mark.parametrize(
    "build",
    [
        lambda: paper_buses(sparse_mesh(12)),
        lambda: sr.read_plant(CASES / "case118.m"),
        lambda: sr.read_plant(CASES / "case118.m", scheme="forward"),
        *(lambda seed=seed: random_plant(seed) for seed in range(8)),
    ],
)
def test_gains_from_neighbourhoods_stabilize_and_fit_the_graph(build):
    plant = build()
    F, L = checked_gains(plant, plant.graph, local_gains(plant, plant.graph)).dense()
    assert (
        max(
            np.abs(np.linalg.eigvals(loop)).max() for loop in (plant.A + plant.B2 @ F, plant.A + L @ plant.C2)
        )
        < 1
    )


@pytest.mark.parametrize(("radius", "stable"), [(0.9, True), (1.02, False)])
def test_the_stability_proof_for_large_matrices(radius, stable):
    # The eigenvalues of this ring are radius * (0.2 + 0.8 cos), and its rows are badly scaled.
    size = 1500
    ring = radius * sparse.diags_array(
        [0.4, 0.4, 0.2, 0.4, 0.4], offsets=[1 - size, -1, 0, 1, size - 1], shape=(size, size)
    )
    scales = np.random.default_rng(0).uniform(1, 10, size)
    assert is_stable(sparse.csr_array(ring * scales / scales[:, None])) == stable


@pytest.mark.parametrize("radius", [1 - 1e-7, 1 + 1e-7])
def test_a_large_dense_loop_is_judged_by_its_poles_however_slow_they_are(radius):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(720, 720)))[0]
    A = basis * np.linspace(0, radius, 720) @ basis.T
    assert is_stable(sparse.csr_array(A)) == (radius < 1)
