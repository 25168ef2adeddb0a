import numpy as np
from hypothesis import given

from spatialregret.controller.controller import Controller
from spatialregret.parameterization.gains import find_gains
from spatialregret.parameterization.youla import coprime_factors, youla_blocks
from tests.support import closed_loop, random_plant, response, seeds

OMEGA = np.array([0.0, 0.3, 1.7, np.pi])


def random_controller(seed):
    """A controller with arbitrary taps, and those taps on the test frequencies."""
    plant = random_plant(seed)
    Q = 0.3 * np.random.default_rng(seed).normal(size=(seed % 4 + 1, *plant.D22.T.shape))
    controller = Controller(plant, plant.graph.centralized(), *find_gains(plant, plant.graph), Q)
    return plant, controller, np.tensordot(np.exp(-1j * np.outer(OMEGA, range(len(Q)))), Q, 1)


@given(seeds)
def test_the_loop_is_affine_in_Q(seed):
    plant, controller, Q = random_controller(seed)
    blocks = youla_blocks(plant, controller.F, controller.L)
    T11, T12, T21 = (block.frequency_response(OMEGA) for block in (blocks.T11, blocks.T12, blocks.T21))
    expected = response(closed_loop(plant, controller.to_statespace()), OMEGA)
    np.testing.assert_allclose(T11 + T12 @ Q @ T21, expected, atol=1e-8)
    np.testing.assert_allclose(controller.closed_loop(plant).frequency_response(OMEGA), expected, atol=1e-8)


@given(seeds)
def test_the_coprime_factors_meet_the_bezout_identity_and_give_plant_and_controller(seed):
    plant, controller, Q = random_controller(seed)
    factors = coprime_factors(plant, controller.F, controller.L)
    assert all(factor.stable for factor in factors)
    left, right = (factor.frequency_response(OMEGA) for factor in factors)
    np.testing.assert_allclose(left @ right, np.tile(np.eye(left.shape[1]), (len(OMEGA), 1, 1)), atol=1e-8)

    m = plant.count("u")
    Mr, Vr, Nr, Ur = right[:, :m, :m], right[:, :m, m:], right[:, m:, :m], right[:, m:, m:]
    P22 = response(plant.to_statespace(), OMEGA)[:, plant.count("z") :, plant.count("w") :]
    np.testing.assert_allclose(P22 @ Mr, Nr, atol=1e-8)
    np.testing.assert_allclose(left[:, m:, m:] @ P22, -left[:, m:, :m], atol=1e-8)
    np.testing.assert_allclose(
        response(controller.to_statespace(), OMEGA) @ (Ur + Nr @ Q), Vr + Mr @ Q, atol=1e-7
    )
