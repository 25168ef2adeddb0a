"""Least squares in the taps, which every other solver builds on."""
