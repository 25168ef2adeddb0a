"""A design around the same grid with other latencies."""

import numpy as np
import pytest

import spatialregret as sr
from tests.model.test_other_links import h2_squared, static_loop
from tests.power.cases import all_links, grid

STATIC = sr.Structure("static")


def delays(own, link):
    return np.where(np.eye(4), own, link)


def late(**latencies):
    return grid("kundur", **latencies)


@pytest.fixture(scope="module", params=["links of the design", "links of the plant"])
def design(request):
    plant = grid("kundur")
    graph = all_links(plant)
    if request.param == "links of the plant":
        plant = plant.replaced(graph=graph)
    return sr.synthesize(plant, sr.H2(), graph=graph, structure=STATIC, tol=0.05)


@pytest.mark.parametrize(
    ("latencies", "own", "link"),
    [
        ({"own_latency_ms": 200}, 6, 3),
        ({"latency_ms": 400}, 1, 12),
        ({"own_latency_ms": 0, "latency_ms": 30}, 1, 3),
    ],
)
def test_the_longer_latency_counts(design, latencies, own, link):
    loop = static_loop(late(**latencies), design.controller.gains[:, :, 0], delays(own, link))
    assert sr.evaluate(late(**latencies), design).spectral_radius == pytest.approx(np.abs(loop.poles()).max())


def test_an_outage_keeps_the_designs_links(design):
    other = sr.outage(grid("kundur"), "7:8")
    loop = static_loop(other, design.controller.gains[:, :, 0], delays(1, 3))
    assert sr.evaluate(other, design).spectral_radius == pytest.approx(np.abs(loop.poles()).max())


def test_a_design_serves_a_slow_scenario_and_one_without_links():
    plant = grid("kundur").replaced(graph=all_links(grid("kundur")))
    others = [late(own_latency_ms=100, latency_ms=200), plant.replaced(graph=grid("kundur").graph)]
    design = sr.synthesize(plant, sr.H2(), structure=STATIC, scenarios=others, tol=0.05)
    tables = delays(1, 3), delays(3, 6), delays(1, np.inf)
    expected = [h2_squared(static_loop(plant, design.controller.gains[:, :, 0], each)) for each in tables]
    assert [each.value for each in design.scenarios] == pytest.approx(expected, rel=1e-5)


def test_the_nonlinear_run_has_the_other_grids_latencies(design):
    slow = late(own_latency_ms=100, latency_ms=200)
    run = sr.simulate_grid(design, 0.5, loads=[(7, 0.0, 0.05)], plant=slow, limit=10)
    gains, y = design.controller.gains[:, :, 0], np.pad(run.y, ((6, 0), (0, 0)))
    own = np.diag(gains.diagonal())
    assert np.abs(run.u).max() > 0
    assert run.u == pytest.approx(y[3:-3] @ own + y[:-6] @ (gains - own).T, abs=1e-12)
