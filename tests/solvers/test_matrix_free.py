"""The matrix-free path, against the interior point and against dense algebra."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings

import spatialregret as sr
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.frequency.samples import Samples, reduced
from spatialregret.numerics.matrix_free.condensed import Condensed
from spatialregret.numerics.taps import TapLayout
from tests.support import assert_safe, changed, closed_loop, peak, random_plant, seeds


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@settings(max_examples=12)
@given(seeds)
def test_both_paths_agree_within_their_gaps(seed):
    plant = random_plant(seed)
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.centralized(), order=3)
    for goal, benchmark in ((sr.Hinf(), None), (sr.Regret(oracle), closed_loop(plant, oracle))):
        exact, free = (
            sr.synthesize(plant, goal, order=3, tol=0.02, method=method)
            for method in ("interior-point", "matrix-free")
        )
        assert_safe(plant, free)
        assert free.status == "optimal" and free.lower_bound <= exact.value + 1e-6 * free.floor
        assert exact.lower_bound <= free.value + 1e-6 * free.floor
        assert free.value == pytest.approx(
            peak(closed_loop(plant, free), benchmark), rel=1e-5, abs=1e-3 * free.floor
        )


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_five_buses_in_any_units(five_bus, regret_design, scale):
    plant = changed(five_bus, C1=scale * five_bus.C1, D12=scale * five_bus.D12)
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.watching(1))
    design = sr.synthesize(plant, sr.Regret(oracle), tol=0.01, method="matrix-free")
    assert design.status == "optimal" and design.lower_bound <= regret_design.value * scale**2
    assert design.value / scale**2 == pytest.approx(regret_design.value, rel=0.01)


@pytest.mark.parametrize(
    ("nodes", "options", "method"),
    [
        (5, {}, "interior-point"),
        (20, {"tol": 1e-4}, "interior-point"),
        (20, {"tol": 0.05}, "matrix-free"),
        (60, {}, "matrix-free"),
        (60, {"radius": 1}, "interior-point"),
    ],
)
def test_auto_says_what_it_chose_and_a_time_limit_keeps_a_safe_controller(nodes, options, method, caplog):
    plant = sr.thermal(sr.Graph.chain(nodes))
    with caplog.at_level(logging.INFO):
        design = sr.synthesize(plant, sr.Hinf(), time_limit=1e-9, **options)
    assert f"takes the {method} method" in caplog.text and design.status == "time_limit"
    assert_safe(plant, design)


def test_auto_counts_the_taps_of_a_preview(caplog):
    with caplog.at_level(logging.INFO):
        sr.synthesize(sr.thermal(sr.Graph.chain(14)), sr.Hinf(), order=2, preview=150, time_limit=1e-9)
    assert "takes the matrix-free method" in caplog.text


@pytest.mark.parametrize("tol", [0.02, 0.1])
def test_under_a_time_limit_a_coarse_gap_is_proven_early(five_bus, h2_oracle, regret_design, tol):
    design = sr.synthesize(five_bus, sr.Regret(h2_oracle), tol=tol, method="matrix-free", time_limit=600)
    gaps = [1 - step.lower_bound / step.value for step in design.history]
    assert any(0.2 < gap <= 0.75 for gap in gaps) and design.status == "optimal"
    assert design.lower_bound <= regret_design.value


@given(seeds)
def test_condensing_at_the_peak_keeps_the_peak(seed):
    random, layout = np.random.default_rng(seed), TapLayout(np.zeros((2, 3)), 1)
    T11, T12, T21, Fo = (complex_normal(random, 1, *shape) for shape in ((6, 5), (6, 2), (3, 5), (6, 5)))
    samples, q = (
        Samples.of(layout, np.array([0.7]), reduced(T11, T12, T21, Fo)),
        random.normal(size=layout.size),
    )
    F = (T11 + T12 @ layout.response(q, samples.phases) @ T21)[0]
    top = np.linalg.eigvalsh(F.conj().T @ F - Fo[0].conj().T @ Fo[0])[-1]
    condensed = Condensed(samples, layout)
    assert condensed.floor < top == pytest.approx(condensed.at(top).eigenvalues(layout, q).max())


@given(seeds)
def test_the_inverse_by_frequency_is_above_the_true_inverse(seed):
    random = np.random.default_rng(seed)
    delays = random.choice([0, 1, 2, np.inf], (3, 4))
    delays[0, 0] = 0
    layout, omega = TapLayout(delays, 2), random.uniform(0, np.pi, 9)
    a, b = ((X := complex_normal(random, 9, size, size + 1)) @ X.conj().swapaxes(1, 2) for size in (3, 4))
    kernel = Kernel(layout, omega, layout.phases(omega), a, b)
    M, P = (
        np.array([operator(unit) for unit in np.eye(layout.size)]) for operator in (kernel, kernel.inverse(0))
    )
    assert np.linalg.eigvals(P @ M).real.min() >= 1 - 1e-9
