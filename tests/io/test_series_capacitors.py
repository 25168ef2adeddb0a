"""Negative reactances, against series sums, Schur complements and eigenvalues."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.models.matpower import read_case
from spatialregret.io.plants import read_plant_like
from tests.support import CASES

RING = {(1, 2): 0.2, (2, 3): -0.02, (3, 4): 0.1, (4, 1): 0.3}


def stiffness(couplings, buses):
    graph = nx.Graph((*line, {"weight": coupling}) for line, coupling in couplings.items())
    return nx.laplacian_matrix(graph, buses).toarray()


def spectral_radius(plant):
    return np.abs(np.linalg.eigvals(plant.A)).max()


@pytest.fixture
def line_list(tmp_path):
    def write(reactances):
        rows = (f"{first},{second},{x}\n" for (first, second), x in reactances.items())
        (tmp_path / "lines.csv").write_text("from,to,x\n" + "".join(rows))
        return tmp_path / "lines.csv"

    return write


def test_the_middle_bus_of_a_ring_is_eliminated(line_list, caplog):
    plant = sr.read_plant(line_list(RING))
    assert plant.nodes == (1, 3, 4) and "eliminating bus 2." in caplog.text
    assert np.linalg.eigvalsh(plant.grid.K.toarray()) == pytest.approx([0, 13.0, 24.8], abs=0.05)
    np.testing.assert_allclose(
        plant.grid.K.toarray(), stiffness({(1, 3): 1 / 0.18, (3, 4): 10, (4, 1): 1 / 0.3}, [1, 3, 4])
    )
    assert spectral_radius(plant) == pytest.approx(1)


@pytest.mark.parametrize("name", ["case60nordic", "case300"])
def test_shipped_cases_with_capacitors_are_stable_and_keep_their_flows(name, caplog):
    whole, plant = read_case(CASES / f"{name}.m"), sr.read_plant(CASES / f"{name}.m")
    K, kept = stiffness(whole.couplings, whole.buses), np.isin(whole.buses, plant.nodes)
    schur = K[kept][:, kept] - K[kept][:, ~kept] @ np.linalg.solve(K[~kept][:, ~kept], K[~kept][:, kept])
    np.testing.assert_allclose(plant.grid.K.toarray(), schur, atol=1e-9)
    assert (~kept).sum() == (np.linalg.eigvalsh(K) < -1e-6).sum() > 0
    assert spectral_radius(plant) == pytest.approx(1) and "unstable" not in caplog.text


@given(st.lists(st.floats(-0.04, -0.001), min_size=1, max_size=5))
def test_capacitors_in_a_row_add_to_their_line(capacitors):
    reactances = [0.3, *capacitors]
    plant = sr.read_plant(nx.Graph((bus, bus + 1, {"x": x}) for bus, x in enumerate(reactances)))
    assert plant.nodes == (0, len(reactances))
    assert plant.grid.lines[0, 1] == pytest.approx(1 / sum(reactances))


@pytest.mark.parametrize(
    "reactances", [{(1, 2): 0.1, (2, 3): -0.2}, {(1, 2): 0.1, (2, 3): -0.1}], ids=["too much", "resonant"]
)
def test_a_negative_reactance_with_no_middle_bus_is_named(line_list, caplog, reactances):
    plant = sr.read_plant(line_list(reactances))
    assert plant.nodes == (1, 2, 3) and spectral_radius(plant) > 1.01
    assert "negative on the line 2 - 3" in caplog.text


def test_a_generator_is_never_the_middle_bus(tmp_path):
    branches = "; ".join(f"{first} {second} 0 {x} 0 0 0 0 0 0 1" for (first, second), x in RING.items())
    (tmp_path / "ring.m").write_text(f"mpc.bus = [1 3; 2 2; 3 1; 4 1];\nmpc.branch = [{branches}];")
    plant = sr.read_plant(tmp_path / "ring.m")
    assert plant.nodes == (1, 2, 4) and plant.grid.lines[1, 2] == pytest.approx(1 / 0.08)


def test_data_for_an_eliminated_bus_are_named_and_the_rest_arrive(line_list, tmp_path, caplog):
    (tmp_path / "buses.csv").write_text("bus,inertia\n1,1\n2,2\n3,3\n4,4\n")
    for options in ({"buses": tmp_path / "buses.csv"}, {"inertia": [1, 2, 3, 4]}):
        caplog.clear()
        plant = sr.read_plant(line_list(RING), **options)
        np.testing.assert_allclose(plant.grid.M * 60 * np.pi, [1, 3, 4])
        assert "ignoring the data given for bus 2: it is eliminated" in caplog.text


@pytest.mark.parametrize("option", ["--watch 2", "--link 2:4", "--state-weight 2=3"])
def test_naming_an_eliminated_bus_says_where_it_went(cli, line_list, option):
    line_list(RING)
    result = cli(f"design lines.csv {option} --out run")
    assert result.status == 2 and "Bus 2 of lines.csv is no node: it is eliminated" in result.err


def test_another_grid_keeps_the_buses_of_the_nominal_one(line_list):
    couplings = {line: 1 / x for line, x in RING.items()}
    for nominal in (sr.read_plant(line_list(RING)), sr.swing(sr.Graph.from_edges(RING), couplings)):
        np.testing.assert_allclose(read_plant_like(line_list(RING), nominal).A, nominal.A, atol=1e-9)
