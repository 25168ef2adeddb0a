"""Local search over a few gains: in state space for a start, and by Newton steps on a frequency grid."""
