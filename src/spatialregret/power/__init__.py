"""Grids with their real machines, by way of ANDES: their linear model, outages, and nonlinear simulation."""
