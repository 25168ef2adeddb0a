import dataclasses

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import spatialregret as sr
from tests.support import seeds


@given(seeds)
def test_delays_are_the_shortest_paths_of_networkx(seed):
    theirs = nx.gnp_random_graph(7, 0.2, seed=seed, directed=True)
    graph = sr.Graph.from_networkx(theirs)
    lengths = dict(nx.all_pairs_shortest_path_length(theirs))
    expected = [[lengths[source].get(target, np.inf) for source in theirs] for target in theirs]
    np.testing.assert_array_equal(graph.delays, expected)
    assert set(graph.to_networkx().edges) == set(theirs.edges)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, list])
def test_a_row_of_the_adjacency_lists_whom_a_node_hears(form):
    graph = sr.Graph(form([[0, 0], [-2.5, 0]]), ["a", "b"])
    assert graph.edges == (("a", "b"),)
    assert graph.delays.tolist() == [[0, np.inf], [1, 0]]


def test_watching_adds_edges_from_the_watched_node_only():
    chain = sr.Graph.chain(4)
    assert chain.watching(1).edges_beyond(chain) == ((1, 3), (1, 4))
    assert chain.with_links([(4, 1)]).edges_beyond(chain) == ((4, 1),)
    assert chain == sr.Graph.chain(4)


def test_a_centralized_graph_has_no_delay_and_differs_from_a_complete_one():
    central = sr.Graph.chain(3, directed=True).centralized()
    assert not central.delays.any()
    assert central.watching(2) == central != sr.Graph(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("adjacency", "edge"),
    [(np.tri(3), "b -> a"), (sr.Graph.chain(3).adjacency, "c -> a"), (1 - np.eye(3, k=-2), "a -> c")],
)
def test_instant_does_not_overrule_a_structure(adjacency, edge):
    with pytest.raises(sr.StructureError, match=rf"no edge {edge}\..*centralized\(\)"):
        sr.Graph(adjacency, ["a", "b", "c"], instant=True)


@pytest.mark.parametrize(
    ("adjacency", "warned"),
    [(np.ones((3, 3)), False), (1 - np.eye(3), False), (np.eye(3), True), (np.zeros((3, 3)), True)],
)
def test_instant_takes_a_complete_adjacency_and_warns_of_one_without_edges(adjacency, warned, caplog):
    graph = sr.Graph(adjacency, instant=True)
    assert graph == sr.Graph.chain(3).centralized() and graph.adjacency.all() and not graph.delays.any()
    assert ("the adjacency has no edge" in caplog.text) == warned


def test_a_centralized_graph_of_many_nodes_stores_no_edges():
    central = sr.Graph.chain(200_000).centralized()
    assert {
        central.with_links([(1, 3)]),
        central.reordered(central.nodes[::-1]).reordered(central.nodes),
    } == {central}
    with pytest.raises(sr.TooLargeError, match="200,000 nodes"):
        _ = central.adjacency


def test_labels_are_kept():
    assert sr.Graph.from_edges([(400, 20), (10, 20)]).nodes == (10, 20, 400)
    assert sr.Graph.from_networkx(nx.grid_2d_graph(1, 2)).edges == (((0, 0), (0, 1)), ((0, 1), (0, 0)))


def test_a_graph_cannot_be_changed():
    graph = sr.Graph.chain(3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        graph.nodes = (4, 5, 6)
    with pytest.raises(ValueError, match="read-only"):
        graph.delays[0, 2] = 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sr.Graph.chain(3).watching(7), "no node 7.*1, 2, 3"),
        (lambda: sr.Graph(np.ones((2, 3))), "2 x 3.*square"),
        (lambda: sr.Graph(np.eye(2), [1, 1]), "label 1 appears twice"),
        (lambda: sr.Graph(np.eye(2), [1]), "1 node labels for 2 nodes"),
        (lambda: sr.Graph.chain(3).with_links((1, 3)), "not an edge"),
        (lambda: sr.Graph.chain(3).centralized().with_links([(1, 7)]), "no node 7"),
        (lambda: sr.Graph([[np.nan]]), "NaN"),
    ],
)
def test_bad_graphs_are_refused(build, message):
    with pytest.raises(sr.InputError, match=message):
        build()
