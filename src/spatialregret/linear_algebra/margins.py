"""How far inside the unit circle a computed pole must lie to count as stable.

Rounding moves a pole on the circle to either side, so each radius is a little under 1. A design keeps a wider
margin than the verdict on it needs, so that what a solver accepts also passes the final check.
"""

# The verdict on a loop. Rounding moves a simple pole of a balanced matrix by about this much.
STABLE_RADIUS = 1 - 1e-12

# What a state-feedback or observer gain must reach. A slower mode counts as one on the circle.
GAIN_RADIUS = 1 - 1e-9

# Where integrators can meet on the circle. Rounding moves a double pole by the square root of its error.
DOUBLE_POLE_RADIUS = 1 - 1e-7
