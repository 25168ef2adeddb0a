"""A slice of the campaign, with the seeds that once showed a fault, and a check of its judge."""

import numpy as np
import pytest

import spatialregret as sr
from campaign import judge, trial
from campaign.networks import draw_network

BLOCKS = [12_604, 12_606, 12_677]
UNCERTAIN = range(13_000, 13_004)
ONCE_FAULTY = [
    11,
    28,
    47,
    75,
    90,
    137,
    191,
    215,
    245,
    299,
    442,
    505,
    543,
    1792,
    2072,
    3342,
    3786,
    4643,
    4725,
    5308,
    5865,
    8656,
    10006,
    10113,
    10280,
    11_382,
    12_349,
    12_469,
    13_020,
    13_036,
    13_048,
    13_056,
]


@pytest.mark.parametrize(
    "seed",
    [*range(1000, 1030), *range(10_100, 10_110), *range(12_000, 12_006), *BLOCKS, *UNCERTAIN, *ONCE_FAULTY],
)
def test_no_fault(seed):
    outcome = trial.run_trial(seed)
    assert outcome.verdict not in trial.FAULTS, outcome.detail


def test_the_judge_notices_a_wrong_figure_and_a_wrong_controller(monkeypatch):
    seed = next(seed for seed in range(100) if trial.run_trial(seed).verdict == "optimal")
    with monkeypatch.context() as patch:
        patch.setattr(sr.Norms, "l1", property(lambda loop: 1.001 * loop.h2_squared**0.5))
        assert trial.run_trial(seed).verdict == "false figure"

    def export_unstable(design, path):
        K = design.controller.to_statespace()
        np.savez(path, A=K.A + 3 * np.eye(len(K.A)), B=K.B, C=K.C, D=K.D)

    monkeypatch.setattr(sr, "export", export_unstable)
    assert trial.run_trial(seed).verdict == "unsafe controller"


def test_the_judge_notices_a_wrong_block_in_continuous_time(monkeypatch):
    export = sr.export

    def export_stronger(design, path, dt=None):
        export(design, path, dt=dt)
        with np.load(path) as stored:
            arrays = dict(stored)
        np.savez(path, **arrays | {name: 1.001 * arrays[name] for name in "CD"})

    monkeypatch.setattr(sr, "export", export_stronger)
    assert trial.run_trial(12_677).verdict == "false figure"


def test_the_judge_notices_an_early_tap():
    network = next(
        each for seed in range(100) if all((each := draw_network(np.random.default_rng(seed))).sizes["y"])
    )
    n, (p, m) = len(network.matrices["A"]), network.matrices["D22"].shape
    static = {"A": np.zeros((n, n)), "B": np.zeros((n, p)), "C": np.zeros((m, n)), "D": np.ones((m, p))}
    loop = judge.Loop(network, static)
    assert loop.comes_early(judge.channel_delays(network)) and not loop.comes_early(np.zeros((m, p)))
