import control
import numpy as np
import pytest
from hypothesis import given

import spatialregret as sr
from spatialregret.model.gain_masks import gain_masks
from spatialregret.parameterization.gains import find_gains
from tests.support import CASES, assert_safe, channel_hops, random_plant, seeds, taps


def spectral_radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def early_taps(plant, F, L):
    """The taps of the observer-based controller that come before the graph allows."""
    K = control.ss(plant.A + plant.B2 @ F + L @ plant.C2 + L @ plant.D22 @ F, -L, F, 0, 1)
    return taps(K, 6)[np.arange(6)[:, None, None] < channel_hops(plant, plant.graph)]


@pytest.mark.parametrize("scheme", ["semi-implicit", "forward"])
@pytest.mark.parametrize("case", ["case14", "case39", "case118"])
def test_gains_are_found_for_real_grids(case, scheme):
    plant = sr.read_plant(CASES / f"{case}.m", scheme=scheme)
    F, L = find_gains(plant, plant.graph).dense()
    assert spectral_radius(plant.A + plant.B2 @ F) < 1 and spectral_radius(plant.A + L @ plant.C2) < 1
    assert not early_taps(plant, F, L).any()


def test_gains_are_found_for_a_strongly_unstable_grid():
    synchronous = 120 * np.pi  # unit inertia and damping 2
    options = {"inertia": synchronous / 2, "damping": 2 * synchronous, "dt": 0.1, "scheme": "forward"}
    plant = sr.read_plant(CASES / "case39.m", **options)
    F, L = find_gains(plant, plant.graph).dense()
    assert spectral_radius(plant.A) > 3
    assert spectral_radius(plant.A + plant.B2 @ F) < 1 and spectral_radius(plant.A + L @ plant.C2) < 1


@given(seeds)
def test_any_gains_within_a_pair_of_masks_obey_the_graph(seed):
    random = np.random.default_rng(seed)
    for plant in (random_plant(seed, nodes=5), sr.swing(sr.Graph.chain(6))):
        for masks in gain_masks(plant, plant.graph):
            assert not early_taps(
                plant, *(random.normal(size=mask.shape) * mask.toarray() for mask in masks)
            ).any()


def test_a_slow_plant_in_companion_form_gets_gains():
    system = control.ss(control.tf([1e-8], np.poly([0.99] * 4), 1))
    plant = sr.Plant(system.A, system.B, system.B, system.C, system.C, D12=1, D21=1)
    assert_safe(plant, sr.synthesize(plant, sr.H2(), order=3))


def test_a_users_gains_are_used_as_given(five_bus, h2_oracle):
    F, L = 0.99 * h2_oracle.controller.F, 0.99 * h2_oracle.controller.L
    design = sr.synthesize(five_bus, sr.H2(), gains=(F, L), order=4)
    np.testing.assert_array_equal(design.controller.F, F)
    np.testing.assert_array_equal(design.controller.L, L)
    assert_safe(five_bus, design)


def test_a_users_gains_are_checked(five_bus, h2_oracle):
    F, L = h2_oracle.controller.F, h2_oracle.controller.L
    far = F.copy()
    far[0, 8] = 1e-3
    for gains, message in [
        ((-F, L), r"A \+ B2 F is not stable.*plus sign"),
        ((F, 0 * L), r"A \+ L C2 is not stable"),
        ((far, L), r"F\[0, 8\] carries information from node 5 to node 1"),
        ((F.T, L), "F is 10 x 5.*Transpose"),
        (F, "a pair"),
    ]:
        with pytest.raises(sr.InputError, match=message):
            sr.synthesize(five_bus, sr.H2(), gains=gains)


def test_an_unstabilizable_or_undetectable_mode_is_named():
    with pytest.raises(sr.StabilizationError, match=r"not stabilizable.*eigenvalue 2\. Add an actuator"):
        sr.synthesize(sr.Plant(2 * np.eye(2), np.eye(2), [[1], [1]], np.eye(2)), sr.H2())
    with pytest.raises(sr.StabilizationError, match=r"not detectable.*eigenvalue 3\. Add a sensor"):
        sr.synthesize(sr.Plant(np.diag([2, 3]), np.eye(2), np.eye(2), np.eye(2), [[1, 0]]), sr.H2())


def test_a_fixed_mode_is_named_and_a_link_removes_it():
    # Node 1 drives the unstable state, and only node 2 measures it.
    sizes = {"x_sizes": [1, 0], "u_sizes": [1, 0], "y_sizes": [0, 1]}
    plant = sr.Plant(1.2, 1, 1, 1, 1, **sizes)
    np.testing.assert_allclose(sr.fixed_modes(plant), [1.2])
    with pytest.raises(sr.StabilizationError, match=r"1\.2 is a decentralized fixed mode.*Add a link"):
        sr.synthesize(plant, sr.H2())
    assert_safe(plant, sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized()))


def test_a_double_integrator_has_no_fixed_mode_though_no_static_gain_stabilizes_it():
    plant = sr.Plant([[1, 1], [0, 1]], np.eye(2), [[0], [1]], np.eye(2), [[1, 0]])
    assert len(sr.fixed_modes(plant)) == 0
    assert min(spectral_radius(plant.A + gain * plant.B2 @ plant.C2) for gain in np.linspace(-3, 3, 61)) >= 1
    assert_safe(plant, sr.synthesize(plant, sr.H2()))
