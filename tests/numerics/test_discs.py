import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from spatialregret.linear_algebra.descriptor import Descriptor, Rates
from spatialregret.numerics.descriptor.discs import growing_modes, weak_modes

BAND = 0.2 * np.pi, 5 * np.pi


def with_poles(pairs, real):
    blocks = ([[each.real, each.imag], [-each.imag, each.real]] for each in pairs)
    A = sparse.csr_array(linalg.block_diag(*blocks, np.diag(real)))
    return Descriptor.free(sparse.eye_array(A.shape[0], format="csr"), A, Rates(1e-4, 5.0, 2e3, 40.0))


def stable_poles(random):
    rates = random.uniform(0.7, 15.5, 120)
    return rates * (1j - random.uniform(0.0, 0.5, 120)), -rates


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_no_mode_is_missed_that_repeats_or_grows_fast(seed):
    pairs, real = stable_poles(random := np.random.default_rng(seed))
    pairs = np.concatenate([pairs, 4 * [-0.05 + 6j], [random.uniform(1, 20) + 9j]])
    found, ceiling = weak_modes(with_poles(pairs, real), BAND, 6)
    wanted = pairs[-pairs.real / np.abs(pairs) <= ceiling]
    assert np.sort(found.round(7)) == pytest.approx(np.sort(wanted.round(7)), abs=1e-6)


@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_growth_is_found_at_any_frequency_beside_idle_modes(seed):
    pairs, real = stable_poles(random := np.random.default_rng(seed))
    swings = np.array([0.001 + 0.05j, 0.02 + 7j, 3 + 400j]) * random.uniform(0.8, 1.2, 3)
    drifts = np.array([0.002, 4.0, 900.0]) * random.uniform(0.8, 1.2, 3)
    system = with_poles(
        np.append(pairs, swings), np.concatenate([real, drifts, np.zeros(30), np.full(30, -0.1)])
    )
    assert np.sort(growing_modes(system, BAND)) == pytest.approx(np.sort(np.append(swings, drifts)), rel=1e-6)


def test_a_repeated_mode_is_found_whole_when_the_ceiling_rises_to_it():
    pairs, real = stable_poles(np.random.default_rng(0))
    pairs = np.concatenate([pairs[-pairs.real > 0.2 * pairs.imag], [-0.01 + 6j], 3 * [-0.55 + 6j]])
    system = with_poles(pairs, np.concatenate([real, 2 * real]))
    assert weak_modes(system, BAND, 1).poles == pytest.approx([-0.01 + 6j])
    assert weak_modes(system, BAND, 2).poles == pytest.approx([-0.01 + 6j, *3 * [-0.55 + 6j]])
