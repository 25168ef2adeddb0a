"""Norms, regret, margins, modes and simulations of a given closed loop."""
