"""Whether each output of a square process suits the input that it is paired with."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from spatialregret._arrays import FloatArray
from spatialregret.model.listing import listed
from spatialregret.model.transfer import Matrices, has_unstable_pole

_NEGLIGIBLE = 1e-6  # a relative gain; the rounding of a zero has either sign
_NAMED = 4


def relative_gains(model: Matrices, is_sampled: bool) -> FloatArray | None:
    """The relative gain array at rest; ``None`` unless the model is stable and its gain has an inverse."""
    A, B, C, D = model
    if has_unstable_pole(A, is_sampled):
        return None
    at_rest = np.eye(len(A)) - A if is_sampled else -A
    gain = D + C @ np.linalg.solve(at_rest, B)
    try:
        gains = gain * np.linalg.inv(gain).T
    except np.linalg.LinAlgError:
        return None
    return gains if np.abs(gains).max() < 1 / _NEGLIGIBLE else None


def doubt_about_pairing(model: Matrices, is_sampled: bool) -> str | None:
    """Say so if a loop's gain at rest changes its sign when the other loops close."""
    gains = relative_gains(model, is_sampled)
    if gains is None:
        return None
    reversed_loops = np.flatnonzero(gains.diagonal() < -_NEGLIGIBLE)
    if not len(reversed_loops):
        return None
    named = listed((f"loop {each + 1} ({gains[each, each]:.3g})" for each in reversed_loops), _NAMED)
    doubt = (
        f"The relative gain at rest is negative in {named}. With integral action in every loop, the process "
        "is then unstable while some loops are open."
    )
    try:
        _, order = linear_sum_assignment(np.where(gains > _NEGLIGIBLE, np.abs(gains - 1), np.inf))
    except ValueError:
        return f"{doubt} No pairing avoids that, so give a `graph` in which the loops hear each other."
    return f"{doubt} Put the model's inputs in the order {', '.join(str(each + 1) for each in order)}."
