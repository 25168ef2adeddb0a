"""Optimization on plain arrays. Nothing here knows a plant, a file or a terminal."""
