"""Norms, regret and worst-case disturbances of a given closed loop."""
