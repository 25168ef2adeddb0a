"""Margins, delays and losses, against the judge's own code and against loops that are made to fail."""

import json
import logging

import control
import numpy as np
import pytest
from hypothesis import given, settings

import spatialregret as sr
from campaign.channels import FullLoop
from tests.delayed_plants import NEVER, dense_plant
from tests.margins import judged, least_margin
from tests.solvers.fixed_structure.blocks import Resonator
from tests.support import closed_loop, random_plant, response, seeds

LINKED = [[0, 1, NEVER], [2, 0, 1], [NEVER, 1, 0]]


def tuned(seed, radius=1.02):
    return sr.synthesize(dense_plant(seed, radius=radius, delays=LINKED), sr.H2(), structure="filters:1")


def is_stable(plant, K):
    return np.abs(np.linalg.eigvals(closed_loop(plant, K).A)).max() < 1


@settings(max_examples=4)
@given(seeds)
def test_each_margin_is_that_of_the_judge(seed):
    plant = random_plant(seed)
    design = sr.synthesize(plant, sr.H2(), order=1)
    loop, found = judged(plant, design), design.robustness
    for side, single in (("inputs", found.single_input), ("measurements", found.single_measurement)):
        assert getattr(found, side).alpha == pytest.approx(loop.margin(side), rel=2e-3)
        own = np.abs(loop.centred(side, loop.grid(points=1000)).diagonal(0, 1, 2))
        assert single.alpha == pytest.approx(1 / own.max(), rel=1e-3)


def test_the_five_bus_h2_design_has_its_known_margin(five_bus):
    """A prototype in NumPy found 0.258, and that one more sample of delay makes the loop unstable."""
    found = sr.synthesize(five_bus, sr.H2()).robustness
    assert found.inputs.alpha == pytest.approx(0.258, abs=1e-3)
    assert 0 < found.delay.seconds < five_bus.dt


@pytest.mark.parametrize("side", ["inputs", "measurements"])
@pytest.mark.parametrize("seed", [1, 4])
def test_an_error_just_past_the_margin_makes_three_channels_unstable(seed, side):
    design = tuned(seed)
    P, (A, B, C, D) = design.plant.to_statespace(), design.controller.realization()
    _, error = judged(design.plant, design).worst_error(side)
    error = getattr(design.robustness, side).alpha * error / np.abs(error)

    def is_stable_under(d):
        factors = (1 - d / 2) / (1 + d / 2)
        K = (
            (A, B, factors[:, None] * C, factors[:, None] * D)
            if side == "inputs"
            else (A, B * factors, C, D * factors)
        )
        return FullLoop((P.A, P.B, P.C, P.D), K).stable

    assert is_stable_under(0.99 * error)
    assert not is_stable_under(1.01 * error)


@pytest.mark.parametrize("gain", [0.03, 0.05, 0.11])
def test_the_delay_margin_of_one_loop_is_its_phase_margin_over_its_crossover(gain):
    """For an integrator, the loop gain ``gain / (z - 1)`` crosses 1 where ``2 sin(omega / 2) = gain``."""
    found = sr.evaluate(sr.Plant(1, 1, 1, 1, dt=0.5), [[-gain]]).robustness
    omega = 2 * np.arcsin(gain / 2)
    assert found.delay.seconds == pytest.approx(0.5 * (np.pi - omega) / 2 / omega, rel=1e-6)


def test_the_delay_margin_of_several_loops_is_the_first_delay_that_does_harm():
    A = np.array([[1, 0.01, 0], [0, 0.99, 0.02], [0.01, 0, 1]])
    plant, K = (
        sr.Plant(A, np.eye(3), np.eye(3), np.eye(3)),
        -np.array([[0.1, 0.03, 0], [-0.05, 0.08, 0], [0, 0.02, 0.06]]),
    )
    steps = sr.evaluate(plant, K).robustness.delay.seconds

    def bears(delay):
        line, through = control.ss(control.tf(1, np.eye(1, delay + 1)[0], 1)), control.ss([], [], [], 1, 1)
        ones = [
            control.append(*(line if each == late else through for each in range(3))) for late in range(3)
        ]
        return all(
            is_stable(plant, each * K) and is_stable(plant, K * each)
            for each in [*ones, control.append(line, line, line)]
        )

    assert bears(int(steps))
    assert not bears(int(steps) + 1)


def test_a_loop_whose_gain_is_under_one_bears_any_delay():
    assert sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.25]]).robustness.delay.seconds == np.inf


def test_the_controllers_gains_are_those_of_its_own_response():
    design = tuned(1)
    gains = np.linalg.norm(
        response(design.controller.to_statespace(), np.linspace(0, np.pi, 2000)), 2, axis=(1, 2)
    )
    assert design.robustness.peak_gain == pytest.approx(gains.max(), rel=1e-3)
    assert design.robustness.high_frequency_gain == pytest.approx(gains[-1], rel=1e-6)
    assert (
        sr.synthesize(sr.thermal(sr.Graph.chain(2)), sr.H2(), structure="pi").robustness.peak_gain == np.inf
    )


def test_the_fatal_losses_of_blocks_are_those_of_the_eigenvalues():
    verdicts = []
    for seed in (1, 4, 6):
        design = tuned(seed)
        nodes, edges = design.plant.nodes, design.graph.edges
        lost = {f"link {a} -> {b}": {(b, a)} for a, b in edges} | {"all links": {(b, a) for a, b in edges}}
        lost |= {f"sensor y_{a}": {(b, a) for b in nodes} for a in nodes}
        lost |= {f"actuator u_{b}": {(b, a) for a in nodes} for b in nodes}
        found = design.robustness
        fatal = {*found.lost_links.fatal, *found.lost_sensors.fatal, *found.lost_actuators.fatal}
        for name, pairs in lost.items():
            loop = judged(
                design.plant,
                design,
                lambda u, y, delay, pairs=pairs: None if (int(u[2:]), int(y[2:])) in pairs else delay,
            )
            verdicts.append(loop.stable)
            assert loop.stable == (name not in fatal), (seed, name)
    assert 5 < sum(verdicts) < len(verdicts) - 5


def test_a_cut_link_also_stops_what_it_relays():
    """Node 3 alone can act on an unstable state that only node 1 sees."""
    graph = sr.Graph.from_edges([(1, 2), (2, 3), (3, 2)])
    plant = sr.Plant(
        1.05,
        1,
        1,
        [[1], [0]],
        1,
        D12=[[0], [1]],
        graph=graph,
        x_sizes=(1, 0, 0),
        u_sizes=(0, 0, 1),
        y_sizes=(1, 0, 0),
    )
    design = sr.synthesize(plant, sr.H2(), structure="static")
    assert design.robustness.lost_links.fatal == ("all links", "link 1 -> 2", "link 2 -> 3")


def test_the_fatal_losses_of_a_convex_design_are_those_of_its_nodes(five_bus):
    design = sr.synthesize(five_bus, sr.Hinf(), order=2)
    found, w = design.robustness, np.random.default_rng(0).normal(size=(1500, five_bus.count("w")))
    assert found.lost_links.tried == found.lost_links.total == 9
    for edge in five_bus.graph.edges[:4]:
        run = sr.simulate(design, w, cuts={edge: 0})
        assert (run.diverged or np.abs(run.z).max() > 1e4) == (
            "link {} -> {}".format(*edge) in found.lost_links.fatal
        )
    K = design.controller.to_statespace()
    for index, name in enumerate(five_bus.signal_names("y")):
        assert is_stable(five_bus, K * np.diag(np.arange(5) != index)) == (
            f"sensor {name}" not in found.lost_sensors.fatal
        )


def test_a_pi_that_loses_its_sensor_is_out_of_service_and_not_unstable():
    rooms = sr.thermal(sr.Graph.chain(2))
    design = sr.synthesize(rooms, sr.H2(), graph=np.eye(2), structure="pi")
    assert design.robustness.lost_sensors.fatal == design.robustness.lost_actuators.fatal == ()


def test_margins_do_not_depend_on_units():
    plant, K = dense_plant(3, radius=0.9), -0.05 * np.eye(3) + 0.02
    u, y = np.array([1e-4, 1, 1e3]), np.array([1e5, 1e-2, 1])
    other = sr.Plant(plant.A, plant.B1, plant.B2 / u, plant.C1, y[:, None] * plant.C2)
    first, second = sr.evaluate(plant, K).robustness, sr.evaluate(other, u[:, None] * K / y).robustness
    assert (second.inputs.alpha, second.measurements.alpha) == pytest.approx(
        (first.inputs.alpha, first.measurements.alpha), rel=1e-3
    )


def test_a_large_loop_is_sampled_and_says_so():
    """Its nodes are alike and apart, so each has the margin ``1 / |0.4 / (z - 0.5) - 1 / 2|`` at -1."""
    count = 60
    plant = sr.Plant(0.9 * np.eye(count), *3 * [np.eye(count)])
    found = sr.evaluate(plant, -0.4 * np.eye(count)).robustness
    assert "12 of 60 inputs" in found.caveat
    assert found.inputs.alpha == pytest.approx(1 / (0.5 + 0.4 / 1.5))
    assert found.delay is None


def test_a_sparse_loop_has_the_sampled_margin_of_the_dense_one():
    rooms = sr.thermal(sr.Graph.chain(50), dt=0.3)
    design = sr.synthesize(rooms, sr.H2(), order=1, radius=1, method="sparse")
    dense = sr.evaluate(rooms, design.controller.to_statespace()).robustness
    assert "frequencies" in design.robustness.caveat
    assert design.robustness.inputs.alpha == pytest.approx(dense.inputs.alpha, rel=0.02)


def test_a_low_margin_is_warned_of_and_written_down(five_bus, caplog, tmp_path):
    worn = sr.Plant(1.5, 1, 0.8, 1)
    with caplog.at_level(logging.WARNING, "spatialregret.margins"):
        design = sr.synthesize(sr.Plant(1.5, 1, 1, 1), sr.H2(), structure="static", scenarios={"worn": worn})
    assert "disk margin at the inputs is only" in caplog.text
    assert all(words in caplog.text for words in (" Hz, in u_1", "--min-disk-margin"))

    sr.save_design(design, tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    margins = [each["margins"]["inputs"] for each in result["scenarios"]]
    assert margins == pytest.approx(
        [judged(each, design).margin("inputs") for each in (design.plant, worn)], rel=1e-3
    )
    assert result["margins"]["losses"]["sensors"] == {"unstable": ["sensor y_1"], "tried": 1, "of": 1}
    assert any("disk margin" in each for each in result["warnings"])


@pytest.mark.parametrize("block", ["filters:1", Resonator()], ids=["filters", "resonator"])
def test_the_margin_after_a_failure_is_the_judges_and_above_its_cheap_bound(block):
    plant = dense_plant(1, radius=0.8, delays=LINKED)
    design = sr.synthesize(plant, sr.H2(), structure=block, tol=0.05)
    found, failures = (
        design.robustness,
        sr.Survival(losses=["links", "sensors"], max_latency=3).failures(plant, plant.graph),
    )
    floors, margins = (
        [measure(each) for each in failures] for measure in (found.least_margin_after, found.margin_after)
    )
    assert all(floor <= margin for floor, margin in zip(floors, margins, strict=True))
    assert max(floors) > 0
    assert [margin for margin, _ in found.worst_failures(failures, 3)] == sorted(margins)[:3]

    late = next(each for each in failures if each.name == "sensor y_1 lost, links at 3000 ms")
    loop = judged(plant, design, lambda u, y, delay: None if y == "y_1" else 3 * (delay > 0))
    assert found.margin_after(late) == pytest.approx(least_margin(loop, 100), rel=3e-3)
