"""What state space and samples have in common, and what only a model has."""

import copy
import pickle

import control
import numpy as np
import pytest

import spatialregret as sr
from spatialregret.model.time_base import DiscreteTime
from tests.solvers.fixed_structure.plants import quadruple_tank, sampled


@pytest.fixture(scope="module")
def samples():
    return sampled(quadruple_tank())


def test_a_model_responds_as_python_control_says(five_bus):
    omega = np.array([0.01, 0.4, 3.0])
    expected = np.moveaxis(five_bus.to_statespace()(np.exp(1j * omega)), -1, 0)
    np.testing.assert_allclose(five_bus.frequency_response(omega), expected, rtol=1e-8, atol=1e-12)


def test_an_integrator_has_no_response_at_rest():
    with pytest.raises(sr.InputError, match="has a pole at 1"):
        sr.Plant(1, 1, 1, 1).frequency_response(np.zeros(1))


def test_samples_respond_as_their_model_between_them_and_not_beyond(samples):
    between = (samples.omega[:-1] + samples.omega[1:]) / 2
    expected = quadruple_tank().frequency_response(between)
    np.testing.assert_allclose(samples.frequency_response(between), expected, atol=0.01 * abs(expected).max())
    with pytest.raises(sr.InputError, match="known only from"):
        samples.frequency_response(samples.omega[:1] / 2)


def test_samples_pass_for_a_plant_and_inherit_no_state_space(samples):
    assert isinstance(samples, sr.Plant) and issubclass(sr.MeasuredPlant, sr.Plant)
    assert sr.Plant not in sr.MeasuredPlant.__mro__
    assert not isinstance(quadruple_tank(), sr.MeasuredPlant)
    assert quadruple_tank().has_model and not samples.has_model


@pytest.mark.parametrize("part", ["A", "D22", "sparse", "to_statespace"])
def test_samples_lack_the_parts_of_a_model_and_say_why(samples, part):
    assert not hasattr(samples, part)
    with pytest.raises(sr.InputError, match="needs a state-space model"):
        getattr(samples, part)


def test_samples_survive_copying(samples):
    for other in (copy.deepcopy(samples), pickle.loads(pickle.dumps(samples))):
        assert other.same_dynamics(samples) and other.graph == samples.graph


def test_outputs_are_named_after_what_they_weigh():
    grid = sr.swing(sr.Graph.chain(2), 1.0, actuators=[2])
    assert grid.signal_names("z") == ["z_angle_1", "z_frequency_1", "z_angle_2", "z_frequency_2", "z_u_2"]
    assert sr.thermal(sr.Graph.chain(2)).signal_names("z") == ["z_x_1", "z_x_2", "z_u_1", "z_u_2"]
    assert grid.to_statespace().output_labels[:5] == ["z1", "z2", "z3", "z4", "z5"]


def test_outputs_that_mix_or_repeat_a_quantity_are_numbered():
    C1 = [[1, 1], [0, 1], [0, 2], [3, 0]]
    plant = sr.Plant(0.5 * np.eye(2), np.eye(2), np.eye(2), C1, nodes=["a", "b"])
    assert plant.signal_names("z") == ["z1", "z2", "z3", "z_x_a"]


def test_the_time_base_reads_poles_as_python_control_does():
    system = control.c2d(control.tf(25, [1, 2, 25]), 0.05)
    natural, expected_damping, poles = control.damp(system, doprint=False)
    time_base = DiscreteTime(0.05)
    hertz, damping = time_base.hertz_and_damping(poles)
    np.testing.assert_allclose(damping, expected_damping)
    np.testing.assert_allclose(2 * np.pi * hertz, natural * np.sqrt(1 - expected_damping**2))
    assert time_base.hertz(time_base.nyquist) == pytest.approx(10)
    assert time_base.is_stable(poles) and not time_base.is_stable(np.append(poles, -1))
