"""The optima over all controllers of three problems.

The first two plants are published, and `tests/delayed_plants.py` names their authors. The figures are not
read from those papers. They come from an independent prototype in NumPy.
"""

import numpy as np
import pytest

import spatialregret as sr
from tests.delayed_plants import NEVER, platoon, three_node_chain, triangular
from tests.support import assert_safe, closed_loop, h2_squared

APART = np.abs(np.subtract.outer(range(3), range(3)))
BELOW = np.where(np.tri(5), 0, NEVER)
FEW = np.full((5, 5), NEVER)
FEW[1:, 1] = FEW[4, 4] = 0


@pytest.mark.parametrize(
    ("build", "delays", "least"),
    [
        (three_node_chain, APART + 1, 34.930407**2),
        (three_node_chain, np.ones((3, 3)), 24.236817**2),
        (three_node_chain, APART, 11.161198**2),
        (three_node_chain, 0 * APART, 8.604468**2),
        (triangular, np.zeros((5, 5)), 5.669596**2),
        (triangular, BELOW, 6.726828**2),
        (triangular, BELOW + np.tri(5, k=-1), 7.919396**2),
        (triangular, FEW, 7.008852**2),
        (platoon, 10 * APART, 0.0797068),
        (platoon, APART, 0.0785526),
    ],
)
def test_the_bound_is_the_known_optimum_and_the_design_reaches_it(build, delays, least):
    plant = build()
    design = sr.synthesize(plant, sr.H2(), graph=sr.Graph.from_delays(delays))
    assert design.global_bound == pytest.approx(least, rel=1e-6)
    assert h2_squared(closed_loop(plant, design)) == pytest.approx(least, rel=1e-3)
    assert design.value == pytest.approx(h2_squared(closed_loop(plant, design)), rel=1e-7)
    assert_safe(plant, design)


def test_the_chain_is_stabilized_on_its_own_graph():
    assert sr.synthesize(three_node_chain(), sr.H2()).value == pytest.approx(11.161198**2, rel=1e-3)


def test_a_short_order_shows_its_distance_and_auto_closes_it():
    plant = platoon().replaced(graph=sr.Graph.chain(3))
    short, grown = (sr.synthesize(plant, sr.H2(), order=order) for order in (2, "auto"))
    assert short.status == "optimal"
    assert short.global_gap == pytest.approx(1 - 0.0785526 / short.value, abs=1e-5)
    assert short.global_gap > 1e-3 >= grown.global_gap
