"""Objectives, the choice of solver, and the designs that come out."""
