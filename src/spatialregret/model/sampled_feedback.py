"""Close a loop on samples of a plant's response, whose last channels are u and y."""

import numpy as np

from spatialregret._arrays import ComplexArray


def closed_gain(P22: ComplexArray, K: ComplexArray) -> ComplexArray:
    """From the open loop's y to the closed loop's u. Each may be a matrix or a stack."""
    return np.linalg.solve(np.eye(K.shape[-2]) - K @ P22, K)


def closed(P: ComplexArray, K: ComplexArray) -> ComplexArray:
    """The same channels, once ``K y`` is added to u."""
    m, p = K.shape[-2:]
    return P + P[..., -m:] @ closed_gain(P[..., -p:, -m:], K) @ P[..., -p:, :]
