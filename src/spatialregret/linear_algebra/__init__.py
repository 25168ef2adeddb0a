"""Lyapunov and Riccati equations, balancing and stabilization, on plain matrices."""
