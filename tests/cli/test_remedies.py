"""A refusal names its true cause, and a change that helps."""

import re

import numpy as np
import pytest

import spatialregret as sr
from spatialregret import _memory
from spatialregret.errors import in_option_words
from spatialregret.power.engine import bundled_case
from tests.power.cases import grid
from tests.solvers.fixed_structure.plants import quadruple_tank
from tests.support import closed_loop, peak

ROOMS = sr.thermal(sr.Graph.chain(3))


def refusal(monkeypatch, free, plant, **options):
    monkeypatch.setattr(_memory, "available_bytes", lambda: free)
    with pytest.raises(sr.TooLargeError) as refused:
        sr.synthesize(plant, sr.H2(), **options)
    return in_option_words(str(refused.value)).partition("is free. ")[2]


def options_in(text):
    return set(re.findall(r"--[a-z-]+", text))


def delayed(plant, steps):
    return sr.Graph.from_delays(steps * (1 - np.eye(len(plant.nodes))), plant.nodes)


@pytest.mark.parametrize("structure", ["static", "filters"])
def test_a_long_delay_is_named(monkeypatch, structure):
    advice = refusal(monkeypatch, 8e9, ROOMS, graph=delayed(ROOMS, 9000), structure=structure)
    assert "9,000 steps" in advice and options_in(advice) - {"--dt"} == {"--network"}


def test_a_long_delay_on_a_grid_names_the_latency(monkeypatch):
    plant = grid("kundur")
    advice = refusal(monkeypatch, 8e9, plant, graph=delayed(plant, 9000), structure="static")
    assert options_in(advice) == {"--latency-ms", "--rate"}


def test_a_long_delay_in_a_convex_design_is_named(monkeypatch):
    graph = sr.Graph.from_delays(np.full((3, 3), 90_000), ROOMS.nodes)
    advice = refusal(monkeypatch, 8e9, ROOMS, graph=graph)
    assert "90,000 steps" in advice and not options_in(advice) & {"--method", "--radius", "--structure"}


def test_many_scenarios_are_named(monkeypatch):
    advice = refusal(monkeypatch, 1e8, ROOMS, structure="static", scenarios=[ROOMS] * 200)
    assert "201 plants" in advice and options_in(advice) == {"--scenario"}


def test_relayed_links_and_long_filters_are_named_where_they_are_the_cause(monkeypatch):
    advice = refusal(monkeypatch, 5e9, sr.thermal(sr.Graph.chain(40)), structure="filters")
    assert options_in(advice) == {"--direct", "--structure"} and "Any one" in advice


def test_two_causes_are_both_named(monkeypatch):
    advice = refusal(
        monkeypatch, 1e8, ROOMS, graph=delayed(ROOMS, 9000), structure="static", scenarios=[ROOMS] * 200
    )
    assert "all of these" in advice and options_in(advice) - {"--dt"} == {"--network", "--scenario"}


def test_a_plant_that_is_too_large_by_itself_is_named(monkeypatch):
    advice = refusal(monkeypatch, 1e8, sr.thermal(sr.Graph.chain(200)), structure="static")
    assert "smaller model" in advice and not options_in(advice)


@pytest.fixture(scope="module")
def cap():
    """One that a slow PI keeps, and one at the default rate does not."""
    slow, usual = (
        sr.synthesize(quadruple_tank(), sr.Hinf(), structure="pi", **options).value
        for options in ({"integral_time": 5000.0}, {})
    )
    assert slow < 0.99 * usual
    return (slow + usual) / 2


def test_a_pi_under_a_cap_slows_its_integrators(cap):
    plant = quadruple_tank()
    design = sr.synthesize(plant, sr.H2(), structure="pi", caps=sr.Caps(hinf_squared=cap))
    assert "had to be slowed" in design.warnings[-1] and peak(closed_loop(plant, design)) <= cap * (1 + 1e-6)


def test_a_stated_integral_time_that_breaks_a_cap_is_told_one_that_works(cap):
    options = {"structure": "pi", "caps": sr.Caps(hinf_squared=cap)}
    with pytest.raises(sr.InfeasibleError, match="Slower integrators") as refused:
        sr.synthesize(quadruple_tank(), sr.H2(), integral_time=60.0, **options)
    seconds = float(re.search(r"integral_time=([^`]*)", str(refused.value))[1])
    assert (
        sr.synthesize(quadruple_tank(), sr.H2(), integral_time=seconds, **options).evaluation.hinf_squared
        <= cap
    )


def test_ranking_the_nodes_of_a_grid_with_machines_names_only_that_option(cli):
    case = bundled_case("kundur/kundur.raw"), "--dynamics", bundled_case("kundur/kundur_full.dyr")
    error = cli("links --nodes", *map(str, case)).err.splitlines()[-1]
    assert "with its machines" in error and options_in(error) == {"--nodes"}


@pytest.mark.parametrize(
    "given", ["--structure static", "--min-damping 0.1", "--objective hinf", "--delay 3"]
)
def test_ranking_nodes_names_the_option_that_was_given(cli, given):
    assert options_in(cli(f"links five.npz --nodes {given}").err) == options_in(given)


def test_a_loop_whose_states_are_the_plants_does_not_blame_the_controller(monkeypatch):
    plant = sr.thermal(sr.Graph.chain(300))
    monkeypatch.setattr(_memory, "available_bytes", lambda: 1e7)
    with pytest.raises(sr.TooLargeError, match=r"closed loop of 300 states.*smaller model"):
        sr.evaluate(plant, np.zeros((300, 300)))
