"""A design's loop in the hands of the campaign's judge, which shares no code with the package."""

import control
import numpy as np

import spatialregret as sr
from campaign.channels import FullLoop, from_entries


def judged(plant, controller, late=None):
    """``late`` maps a block's input, measurement and delay to its new delay, or to None if it is lost."""
    controller, P = getattr(controller, "controller", controller), plant.to_statespace()
    if late is None:
        return FullLoop((P.A, P.B, P.C, P.D), controller.realization())
    inputs, measurements = plant.signal_names("u"), plant.signal_names("y")
    entries = [
        (
            inputs.index(each.input),
            measurements.index(each.measurement),
            delay,
            each.numerator,
            each.denominator,
        )
        for each in controller.filters
        if (delay := late(each.input, each.measurement, each.delay)) is not None
    ]
    return FullLoop((P.A, P.B, P.C, P.D), from_entries(entries, (len(inputs), len(measurements))))


def least_margin(loop, points=300):
    return min(loop.margin(side, points) for side in ("inputs", "measurements")) if loop.stable else 0.0


def wood_and_berry():
    """The distillation column of Wood and Berry (1973), sampled each minute."""
    entries = [
        [(12.8, 16.7, 1), (-18.9, 21, 3)],
        [(6.6, 10.9, 7), (-19.4, 14.4, 3)],
    ]  # gain, lag and dead time
    z = control.tf([1, 0], 1, dt=1)
    G = [[control.ss(control.tf(k, [lag, 1]).sample(1) / z**dead) for k, lag, dead in row] for row in entries]
    G = np.kron(np.eye(2), [1, 1]) * control.append(*G[0], *G[1]) * np.tile(np.eye(2), (2, 1))
    return sr.Plant(G.A, G.B, G.B, G.C, G.C, graph=np.eye(2), x_sizes=(G.nstates, 0))
