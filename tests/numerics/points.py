"""A small random problem for the matrix-free method."""

import numpy as np

from spatialregret.numerics.frequency.samples import Samples, reduced
from spatialregret.numerics.matrix_free.smoothed import SmoothedIterate, SmoothedPeak
from spatialregret.numerics.taps import TapLayout


def random_point(seed, smoothing, proximal_weight=0.0):
    random, layout = np.random.default_rng(seed), TapLayout(np.array([[0, 1, 2], [1, 0, np.inf]]), 2)
    shapes = [(4, *shape) for shape in ((6, 5), (6, 2), (3, 5), (6, 5))]
    responses = (random.normal(size=shape) + 1j * random.normal(size=shape) for shape in shapes)
    samples = Samples.of(layout, random.uniform(0, np.pi, 4), reduced(*responses))
    smooth = SmoothedPeak(samples, layout, smoothing, 0.1, 3.0, samples.E0, proximal_weight)
    return SmoothedIterate(smooth, 0.1 * random.normal(size=layout.size)), random.normal(size=layout.size)
