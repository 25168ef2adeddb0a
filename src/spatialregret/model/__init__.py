"""Graphs, plants and the builders that make them."""
