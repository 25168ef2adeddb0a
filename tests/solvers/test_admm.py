import numpy as np
import pytest
from hypothesis import given, settings

import spatialregret as sr
from spatialregret.model.paper import paper_buses, sparse_mesh
from spatialregret.numerics.admm import block, coordinator
from spatialregret.numerics.admm.partition import partition
from spatialregret.numerics.backend import LocalBackend
from tests.peers import system_level_l1
from tests.support import assert_safe, closed_loop, h2_squared, local_cost_plant, seeds, taps


@pytest.fixture(scope="module")
def design(five_bus):
    return sr.synthesize(five_bus, sr.L1(), method="admm")


def test_five_bus_l1(five_bus, design):
    assert (design.status, design.lower_bound, design.gap) == ("converged", None, None)
    assert design.value == pytest.approx(47.014, rel=2e-3)
    assert design.value == pytest.approx(
        np.abs(taps(closed_loop(five_bus, design), 400)).sum(axis=(0, 2)).max()
    )
    assert_safe(five_bus, design)


# 83.24 is from Martinelli et al. (2025).
@pytest.mark.slow
@pytest.mark.parametrize(("options", "value"), [({"order": 40}, 83.24), ({"order": 20, "radius": 3}, 88.9)])
def test_sixteen_bus_l1(options, value):
    design = sr.synthesize(sr.sixteen_bus(), sr.L1(), method="admm", **options)
    assert design.status == "converged" and design.value == pytest.approx(value, rel=3e-3)


def test_h2_agrees_with_least_squares(five_bus):
    design = sr.synthesize(five_bus, sr.H2(), method="admm", order=40)
    assert h2_squared(closed_loop(five_bus, design)) == pytest.approx(873.3, rel=3e-4)


@pytest.mark.parametrize("method", ["admm", pytest.param("auto", marks=pytest.mark.slow)])
def test_peak_regret_agrees_with_the_certified_solver(five_bus, method):
    oracle = sr.synthesize(five_bus, sr.L1(), graph=five_bus.graph.watching(1), method=method)
    design, certified = (
        sr.synthesize(five_bus, sr.PeakRegret(oracle), order=40, method=m) for m in ("admm", "auto")
    )
    assert certified.lower_bound <= design.value <= 1.01 * certified.value
    assert_safe(five_bus, design)


@pytest.mark.slow
@settings(max_examples=5)
@given(seeds)
def test_random_plants_match_highs(seed):
    plant = local_cost_plant(seed)
    delays = plant.channel_delays(plant.graph)
    design = sr.synthesize(plant, sr.L1(), method="admm", order=6)
    assert_safe(plant, design)
    assert design.value == pytest.approx(system_level_l1(plant, delays, 6)[0], rel=5e-3)


@pytest.mark.parametrize("spread", [1e-2, 1e-3])
def test_a_loop_that_needs_a_large_response_is_not_refused(spread):
    """One input tells two modes apart only by the spread of their poles."""
    A, both = np.diag([0.9, 0.9 - spread]), np.eye(2)
    plant = sr.Plant(
        A, both, np.ones((2, 1)), np.eye(3, 2), both, D12=np.eye(3, 1, -2), graph=sr.Graph.chain(1)
    )
    design = sr.synthesize(plant, sr.L1(), method="admm", order=3)
    assert_safe(plant, design)
    optimum = system_level_l1(plant, plant.channel_delays(plant.graph), 3)[0]
    assert design.value == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize("parts", [2, 3, 5, 9])
def test_the_partition_does_not_change_the_answer(five_bus, design, parts):
    split = sr.synthesize(five_bus, sr.L1(), solver=sr.ADMM(_backend=LocalBackend(parts)))
    np.testing.assert_allclose(split.controller.Q, design.controller.Q, atol=1e-6)


def test_holding_settled_nodes_still_keeps_the_optimum_in_any_partition(monkeypatch):
    chain = paper_buses(sr.Graph.chain(12))
    weights = np.where(chain.C1[:, :2].any(axis=1) | chain.D12[:, :1].any(axis=1), 3.0, 1.0)[:, None]
    plant = chain.replaced(C1=weights * chain.C1, D12=weights * chain.D12)  # so that one end sets the norm
    kept, count = [], block.Block.working_nodes
    monkeypatch.setattr(block.Block, "working_nodes", lambda *given: kept.append(count(*given)) or kept[-1])
    whole = sr.synthesize(plant, sr.L1(), order=6, method="admm")
    assert np.median(kept) < 6
    optimum = system_level_l1(plant, plant.channel_delays(plant.graph), 6)[0]
    assert whole.value == pytest.approx(optimum, rel=2e-3)
    monkeypatch.setattr(block, "_BATCH_ENTRIES", 1000)
    monkeypatch.setattr(block, "_THREADED_ENTRIES", 0)
    split = sr.synthesize(plant, sr.L1(), order=6, solver=sr.ADMM(_backend=LocalBackend(3)))
    np.testing.assert_allclose(split.controller.Q, whole.controller.Q, atol=1e-6)


def test_parts_are_even_and_compact():
    graph = sparse_mesh(16)
    parts = partition(graph.sparse_adjacency, np.ones(256), 4)
    cut = sum(parts[graph.index(source)] != parts[graph.index(target)] for source, target in graph.edges)
    assert np.ptp(np.bincount(parts)) <= 2 and cut < 0.15 * len(graph.edges)


def test_a_crashed_run_resumes_to_the_same_answer(five_bus, design, tmp_path, monkeypatch):
    def crash(step):
        if step.iteration == 20:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(coordinator, "CHECKPOINT_SECONDS", 0.05)
        sr.synthesize(five_bus, sr.L1(), checkpoint=tmp_path, progress=crash)
    assert (
        sr.synthesize(five_bus, sr.L1(), checkpoint=tmp_path, order=6).settings.order == 6
    )  # not its checkpoint
    again = sr.synthesize(five_bus, sr.L1(), checkpoint=tmp_path)
    assert len(again.history) < len(design.history) and list(tmp_path.iterdir()) == []
    np.testing.assert_allclose(again.controller.Q, design.controller.Q, atol=1e-6)


def test_the_first_iterate_is_safe_and_a_damaged_checkpoint_is_set_aside(five_bus, design, tmp_path, caplog):
    early = sr.synthesize(five_bus, sr.L1(), checkpoint=tmp_path, time_limit=1e-9)
    assert early.status == "time_limit"
    assert_safe(five_bus, early)
    (checkpoint,) = tmp_path.iterdir()
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    assert sr.synthesize(five_bus, sr.L1(), checkpoint=tmp_path).value == pytest.approx(design.value)
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "order 1 exists at node 1. Raise --order"),
        ({"order": 3}, r"order 3 exists at node \d. Raise --order"),
        ({"radius": 1}, "radius 1 exists at node 1. Raise --radius to at least 2"),
        ({"radius": 2}, r"radius 2 exists at node \d. Raise --radius"),
    ],
)
def test_an_infeasible_order_or_radius_names_the_node_and_the_remedy(five_bus, options, message):
    with pytest.raises(sr.InfeasibleError, match=message):
        sr.synthesize(five_bus, sr.L1(), method="admm", **options)
    if "order" in options:
        assert system_level_l1(five_bus, five_bus.graph.delays, options["order"])[0] is None


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (sr.Hinf(), {"method": "admm"}, "solves only h2, l1 and peak-regret"),
        (sr.L1(), {"workers": 2, "method": "interior-point"}, "only the method admm"),
        (sr.L1(), {"workers": 0}, "workers must be"),
        (sr.L1(), {"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_options_are_refused(five_bus, objective, options, message):
    with pytest.raises(sr.InputError, match=message):
        sr.synthesize(five_bus, objective, **options)


def test_a_large_design_is_measured_locally_and_correctly():
    plant, options = paper_buses(sr.Graph.chain(110)), {"method": "admm", "order": 6, "radius": 3, "tol": 0.2}
    oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.with_links([(1, 4)]), **options)
    design = sr.synthesize(plant, sr.PeakRegret(oracle), **options)
    ours, theirs = (taps(closed_loop(plant, each), 250) for each in (design, oracle))
    loop = design.evaluation
    assert loop.stable and loop.obeys_graph and loop.hinf_squared is None
    assert not sr.evaluate(plant, oracle).obeys_graph
    expected = (
        np.sum(ours**2),
        np.abs(ours).sum(axis=(0, 2)).max(),
        np.abs(ours - theirs).sum(axis=(0, 2)).max(),
    )
    assert (loop.h2_squared, loop.l1, design.value) == pytest.approx(expected, rel=1e-6)


def test_with_a_radius_nothing_is_dense_in_the_node_count(tmp_path, monkeypatch):
    for target in (
        "model.plant.densify",
        "model.graph.densify",
        "controller.controller.densify",
        "model.paths.csgraph",
    ):
        monkeypatch.setattr(f"spatialregret.{target}", None)
    plant = paper_buses(sr.Graph.chain(360))
    design = sr.synthesize(plant, sr.L1(), method="admm", order=5, radius=3, time_limit=1e-9)
    sr.save_design(design, tmp_path)
    assert sr.load_design(tmp_path).value == pytest.approx(design.value)
    assert design.controller.sparse["Q"].nnz < 60 * 360


def test_without_a_radius_a_large_network_is_refused():
    with pytest.raises(sr.TooLargeError, match="--radius"):
        sr.synthesize(paper_buses(sr.Graph.chain(20_000)), sr.L1(), method="admm")
