"""Every stage heeds the time limit. The clock here counts work, so nothing depends on the machine's speed."""

from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.model.system import System
from spatialregret.numerics import monitor
from spatialregret.numerics.fixed_structure.static_loop import H2Cost, StaticLoop
from spatialregret.solvers.fixed_structure.search import MultistartSearch
from spatialregret.synthesis import run, study
from tests.solvers.fixed_structure.plants import noisy_masses
from tests.support import assert_safe, closed_loop

FLOOR = 0.3


@pytest.fixture
def clock(monkeypatch):
    """A second passes with each factorization of a loop: for its poles, its cost or its response."""
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now

    def timed(function):
        def counted(*arguments):
            clock.now += 1
            return function(*arguments)

        return counted

    monkeypatch.setattr(monitor, "time", clock)
    monkeypatch.setattr(run, "time", clock)
    monkeypatch.setattr(StaticLoop, "poles", timed(StaticLoop.poles))
    monkeypatch.setattr(H2Cost, "__init__", timed(H2Cost.__init__))
    monkeypatch.setattr(System, "from_matrices", timed(System.from_matrices))
    return clock


def slow_links(plant, delay):
    return sr.Graph.from_delays(delay * (1 - np.eye(len(plant.nodes))), plant.nodes)


def least_damping(plant, design):
    poles = closed_loop(plant, design).poles()
    s = np.log(poles[np.abs(poles.imag) > 1e-9])
    return (-s.real / np.abs(s)).min()


@pytest.mark.parametrize("limit", [1, 5, 9])
@pytest.mark.parametrize(
    ("objective", "structure"), [(sr.H2(), "static"), (sr.Hinf(), "static"), (sr.Hinf(), "filters:1")]
)
def test_long_delays_stop_near_the_limit(clock, objective, structure, limit):
    plant = sr.thermal(sr.Graph.chain(3))
    design = sr.synthesize(
        plant, objective, graph=slow_links(plant, 50), structure=structure, time_limit=limit
    )
    assert design.status == "time_limit" and clock.now <= limit + 4
    assert np.abs(closed_loop(plant, design).poles()).max() < 1


def test_stabilizing_a_large_loop_stops_at_the_limit(clock):
    plant = sr.Plant(1.5 * np.eye(3), *[np.eye(3)] * 4, nodes=[1, 2, 3])
    with pytest.raises(sr.StabilizationError, match=r"cut short.*`time_limit`"):
        sr.synthesize(plant, sr.H2(), graph=slow_links(plant, 60), structure="static", time_limit=1)
    assert clock.now <= 3


def test_a_small_unstable_loop_gets_a_controller_all_the_same(clock):
    plant = sr.Plant(1.5 * np.eye(3), *[np.eye(3)] * 4, nodes=[1, 2, 3])
    assert_safe(plant, sr.synthesize(plant, sr.H2(), structure="static", time_limit=1))


def test_a_start_comes_back_when_no_time_is_left(clock):
    plant, start = noisy_masses(2), -0.2 * np.eye(2)
    design = sr.synthesize(
        plant, sr.Hinf(), structure="static", start=start, solver=sr.FixedStructure(starts=3), time_limit=1
    )
    np.testing.assert_allclose(design.controller.gains[:, :, 0], start, atol=1e-9)


@pytest.mark.parametrize("limit", [44, 52, 66])
def test_the_floor_is_reached_first_and_kept(clock, limit):
    plant = noisy_masses(3)
    design = sr.synthesize(
        plant, sr.Hinf(), structure="static", start=np.zeros((3, 3)), caps=sr.Caps(min_damping=FLOOR),
        time_limit=limit,
    )  # fmt: skip
    assert design.status == "time_limit" and least_damping(plant, design) >= FLOOR


def test_a_floor_that_time_kept_out_of_reach_asks_for_time(clock):
    with pytest.raises(sr.InfeasibleError, match=r"cut short\. Give a longer `time_limit`"):
        sr.synthesize(
            noisy_masses(3), sr.Hinf(), structure="static", caps=sr.Caps(min_damping=FLOOR), time_limit=1
        )


def regret_study(limit):
    plant, quiet = noisy_masses(3), SimpleNamespace(iterated=lambda _: None, finished=lambda _: None)
    oracle = sr.Specification(plant, sr.H2(), plant.graph.centralized(), order=0)
    h2 = sr.Specification(plant, sr.H2(), plant.graph, structure=sr.Structure("filters", 1))
    regret = replace(h2, objective=sr.Regret(oracle), caps=sr.Caps(min_damping=FLOOR))
    asked = {"regret": regret, "h2": h2, "oracle": oracle}
    return study.run_study(asked, monitor.Budget(limit), lambda *_: nullcontext(quiet)).designs


def test_a_study_keeps_most_of_its_time_for_the_design_that_was_asked_for(clock, monkeypatch):
    searches, h2_optima = [], MultistartSearch.h2_optima
    monkeypatch.setattr(
        MultistartSearch, "h2_optima", lambda *given: searches.append(given) or h2_optima(*given)
    )
    designs = regret_study(60)
    assert designs["regret"].seconds >= 30 and clock.now <= 60 + 4 and len(searches) == 1
    assert least_damping(designs["regret"].plant, designs["regret"]) >= FLOOR


def test_a_generous_limit_gives_the_value_of_none(clock):
    assert regret_study(1e6)["regret"].value == pytest.approx(regret_study(None)["regret"].value, rel=5e-3)


def test_an_interruption_within_a_share_ends_the_whole():
    def press(*_):
        raise KeyboardInterrupt

    whole = monitor.Budget(100)
    assert monitor.Monitor(whole.share(0.5), press).step(1.0, None) == whole.spent() == "interrupted"
