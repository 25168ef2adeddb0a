"""The solvers: each takes a specification, and returns a controller."""
