"""The loop on a set of frequencies: grids, samples, operators and peaks."""
