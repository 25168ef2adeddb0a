"""Two other ways to tune gains: BFGS on python-control's norms, and iterated convex programs in CVXPY.

Each yields its iterates. ``realize`` makes a controller of the gains, linearly, and ``oracle`` is a closed
loop.
"""

import contextlib
import time
from collections.abc import Callable

import control
import cvxpy as cp
import numpy as np
from scipy import optimize

Realize = Callable[[np.ndarray], control.StateSpace]
Visit = Callable[[np.ndarray], bool]  # hears of each iterate, and says whether to stop

_UNSTABLE = 1e12


def by_bfgs(
    plant: control.StateSpace,
    realize: Realize,
    x: np.ndarray,
    oracle: control.StateSpace | None,
    omega: np.ndarray,
    visit: Visit,
    seconds: float,
) -> None:
    """SciPy's BFGS, with its own finite differences. python-control has no regret, so that is on a grid."""
    theirs, deadline = (
        None if oracle is None else _energy(_response(oracle, omega)),
        time.monotonic() + seconds,
    )

    def cost(x: np.ndarray) -> float:
        if time.monotonic() > deadline:
            raise TimeoutError
        loop = plant.lft(realize(x))
        if theirs is None:
            return min(control.norm(loop, 2, print_warning=False) ** 2, _UNSTABLE)
        if np.abs(loop.poles()).max() >= 1:
            return _UNSTABLE
        return np.linalg.eigvalsh(_energy(_response(loop, omega)) - theirs).max()

    def callback(x: np.ndarray) -> None:
        if visit(x):
            raise StopIteration

    with contextlib.suppress(TimeoutError):
        optimize.minimize(cost, x, method="BFGS", callback=callback)


def by_convex_programs(
    plant: control.StateSpace,
    realize: Realize,
    x: np.ndarray,
    oracle: control.StateSpace | None,
    omega: np.ndarray,
    visit: Visit,
    seconds: float,
) -> None:
    """The method of Karimi and Kammer (Automatica, 2017), with a fixed denominator, for a general plant.

    With ``Phi = (I - K P22) P12^+`` and ``M = Phi P11 + K P21``, the energy is ``M* (Phi Phi*)^-1 M`` plus a
    constant. Each program replaces ``Phi Phi*`` by its tangent at the last iterate, which lies under it.
    """
    deadline, P = time.monotonic() + seconds, _response(plant, omega)
    units = np.stack([_response(realize(unit), omega) for unit in np.eye(len(x))], axis=-1)
    (m, p), weights = units.shape[1:3], np.gradient(omega) / np.pi
    P11, P12, P21, P22 = P[:, :-p, :-m], P[:, :-p, -m:], P[:, -p:, :-m], P[:, -p:, -m:]
    inverse, w = np.linalg.pinv(P12), P11.shape[2]
    rest = _energy(P11 - P12 @ inverse @ P11) - (0.0 if oracle is None else _energy(_response(oracle, omega)))
    while (left := deadline - time.monotonic()) > 0:
        gains, level, constraints, cost = cp.Variable(len(x)), cp.Variable(), [], 0.0
        for k in range(len(omega)):
            K = cp.reshape(units[k].reshape(m * p, -1) @ gains, (m, p), order="C")
            last = inverse[k] - units[k] @ x @ P22[k] @ inverse[k]
            whiten = np.linalg.inv(np.linalg.cholesky(last @ last.conj().T))
            M = whiten @ inverse[k] @ P11[k] + whiten @ K @ (P21[k] - P22[k] @ inverse[k] @ P11[k])
            back = inverse[k] @ (whiten @ last).conj().T
            half = whiten @ back - whiten @ K @ (P22[k] @ back)
            if oracle is None:
                top = cp.Variable((w, w), hermitian=True)
                cost += weights[k] * cp.real(cp.trace(top))
            else:
                top, cost = level * np.eye(w) - rest[k], level
            constraints.append(cp.bmat([[top, M.H], [M, half + half.H - np.eye(m)]]) >> 0)
        cp.Problem(cp.Minimize(cost), constraints).solve(cp.SCS, eps=1e-4, time_limit_secs=left)
        if gains.value is None or visit(x := gains.value):
            return


def _response(system: control.StateSpace, omega: np.ndarray) -> np.ndarray:
    return np.moveaxis(system(np.exp(1j * omega), squeeze=False), -1, 0)


def _energy(response: np.ndarray) -> np.ndarray:
    return response.conj().swapaxes(1, 2) @ response
