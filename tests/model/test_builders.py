import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import spatialregret as sr
from tests.support import MATRICES, SIZES, assert_safe, changed, random_plant, response, seeds


def test_a_platoon_follows_its_equations_and_hears_only_ahead():
    plant = sr.platoon(3, dt=1e-6, drag=0.5)
    # v1, gap2, v2, gap3, v3
    expected = [
        [-0.5, 0, 0, 0, 0],
        [1, 0, -1, 0, 0],
        [0, 0, -0.5, 0, 0],
        [0, 0, 1, 0, -1],
        [0, 0, 0, 0, -0.5],
    ]
    np.testing.assert_allclose((plant.A - np.eye(5)) / 1e-6, expected, atol=1e-5)
    assert np.isinf(plant.graph.delays[0, 2]) and plant.graph.delays[2, 0] == 2
    assert_safe(plant := sr.platoon(4), sr.synthesize(plant, sr.H2(), order=5))


def test_a_thermal_network_without_leaks_is_consensus():
    graph = nx.cycle_graph(4)
    plant = sr.thermal(graph, 2.0, leak=0, dt=1e-6)
    expected = -2 * nx.laplacian_matrix(graph).toarray()
    np.testing.assert_allclose((plant.A - np.eye(4)) / 1e-6, expected, atol=1e-4)
    assert_safe(plant := sr.thermal(graph, leak=0, actuators=[0]), sr.synthesize(plant, sr.H2(), order=5))


@pytest.mark.parametrize(
    ("spec", "gains"),
    [
        ("lowpass:1", {0: 1, 1: 0.5**0.5, 5: 0}),
        ("High-pass: 1 Hz", {0: 0, 1: 0.5**0.5, 5: 1}),
        ("bandpass:1,2", {0: 0, 1: 0.5**0.5, 2: 0.5**0.5, 5: 0}),
        ("resonance:2,7", {0: 1, 2: 7, 5: 1}),
        (control.tf(3, [1, 1]), {0: 3, 5: 0}),
    ],
)
def test_a_weight_has_the_gains_it_names(spec, gains):
    plant = sr.Plant(0, 1, 1, 1, 1, dt=0.1, w_sizes=[1])  # z is w, a step later
    system = sr.weighted(plant, disturbances=spec).to_statespace()
    measured = np.abs(response(system, 0.2 * np.pi * np.array(list(gains)))[:, 0, 0])
    np.testing.assert_allclose(measured, list(gains.values()), atol=1e-9)


@given(seeds)
def test_weights_multiply_the_loop(seed):
    plant = random_plant(seed, nodes=2)
    plant = changed(plant, graph=np.ones((2, 2)), w_sizes=[1, plant.count("w") - 1])
    W, omega = control.tf([1, 0.3], [1, -0.6], 1), np.linspace(0.1, 3, 7)
    expected = response(plant.to_statespace(), omega)
    expected[:, :, :1] *= response(control.ss(W), omega)
    ours = response(sr.weighted(plant, disturbances={1: W}).to_statespace(), omega)
    np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("objective", [sr.H2(), sr.Hinf(), sr.L1(), sr.Regret, sr.PeakRegret])
def test_a_weighted_design_is_that_of_the_plant_with_the_weight_built_in(objective):
    plant = sr.thermal(sr.Graph.chain(3), dt=0.5, leak=1.0)
    weighted = sr.weighted(
        plant, states={1: 2}, inputs={2: 3}, disturbances={3: control.ss(0.5, 1, 0.7, 0, 0.5)}
    )
    parts = {name: np.array(getattr(plant, name)) for name in MATRICES}
    A, B1 = np.pad(plant.A, (0, 1)), np.pad(plant.B1, ((0, 1), (0, 0)))
    A[:3, 3], A[3, 3], B1[:, 4] = 0.7 * plant.B1[:, 4], 0.5, [0, 0, 0, 1]
    parts |= {"A": A, "B1": B1, "B2": np.pad(plant.B2, ((0, 1), (0, 0))), "D12": plant.D12 * [1, 3, 1]}
    parts |= {"C1": np.pad(plant.C1 * [2, 1, 1], ((0, 0), (0, 1))), "C2": np.eye(3, 4)}
    built = sr.Plant(**parts, **dict(zip(SIZES, ([1, 1, 2], [1] * 3, [1] * 3), strict=True)), dt=0.5)

    def value(plant):
        oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=3)
        return sr.synthesize(plant, objective(oracle) if callable(objective) else objective, order=3).value

    assert value(weighted) == pytest.approx(value(built), rel=1e-6)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"disturbances": "lopass:1"}, "Did you mean lowpass"),
        ({"disturbances": "lowpass:9"}, "below half the sampling rate, 5 Hz"),
        ({"disturbances": "bandpass:1"}, "bandpass:LOW_HZ,HIGH_HZ"),
        ({"disturbances": control.tf(1, [1, 0])}, "pole on or outside"),
        ({"states": {1: [1, 2, 3]}}, "Node 1 has 2 states, but 3 weights"),
        ({"inputs": {9: 1}}, "no node 9"),
        ({"inputs": -1}, "cannot be negative"),
    ],
)
def test_bad_weights_are_refused(five_bus, weights, message):
    with pytest.raises(sr.InputError, match=message):
        sr.weighted(five_bus, **weights)
