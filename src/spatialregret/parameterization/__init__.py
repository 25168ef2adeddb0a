"""Stabilizing gains, and the affine map from Q to the closed loop."""
