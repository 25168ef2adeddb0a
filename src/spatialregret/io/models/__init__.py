"""Grids and plants, from the files and objects that users bring."""
