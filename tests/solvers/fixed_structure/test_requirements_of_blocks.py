"""Blocks under each kind of requirement, against SciPy's optimizer and the judge's measurements."""

import numpy as np
import pytest
from scipy import optimize

import spatialregret as sr
from tests.delayed_plants import NEVER, dense_plant
from tests.margins import judged, least_margin, wood_and_berry
from tests.support import response


def test_wood_and_berrys_column_gets_the_pi_that_slsqp_finds():
    """A prototype's SLSQP reached a sum of 20.5 at the gains that this one starts from, on ``r - y``."""
    column = wood_and_berry()
    design = sr.synthesize(
        column, sr.ChannelH2("y", "y", step=True), structure="pi", requirements=sr.MaxSensitivity(1.6)
    )
    loop = judged(column, design)
    assert design.value == pytest.approx(np.sum(loop.steps("y", "y", 3000) ** 2), rel=1e-6)
    assert loop.gains("y", "y", loop.grid(points=2000)).max() <= 1.6
    assert not design.warnings

    omega = np.pi * (np.arange(3000) + 0.5) / 3000
    G, z = response(column.to_statespace(), omega)[:, -2:, -2:], np.exp(1j * omega)[:, None, None]

    def sensitivity(gains):
        return np.linalg.inv(np.eye(2) + G * (gains[:2] + gains[2:] / 10 / (z - 1)))

    peer = optimize.minimize(
        lambda gains: 2 * 2 * np.mean(np.abs(sensitivity(gains) / (z - 1)) ** 2),
        [0.380, -0.0219, 0.129, -0.058],
        method="SLSQP",
        bounds=[(0.3, 0.5), (-0.05, 0), (0.1, 0.2), (-0.1, -0.03)],  # where the loop is stable
        constraints={
            "type": "ineq",
            "fun": lambda gains: 1.6 - np.linalg.norm(sensitivity(gains)[:1000], 2, axis=(1, 2)),
        },
    )
    assert peer.fun == pytest.approx(20.5, abs=0.01)
    assert design.value == pytest.approx(peer.fun, rel=2e-4)


def lag():
    """Three equal lags, with a disturbance at the input."""
    A = 0.8 * np.eye(3) + 0.2 * np.eye(3, k=-1)
    return sr.Plant(
        A, 0.2 * np.eye(3, 1), 0.2 * np.eye(3, 1), np.eye(2, 3, 2), np.eye(1, 3, 2), D12=[[0], [0.01]], dt=0.5
    )


def test_overshoot_and_settling_time_hold_in_a_simulation():
    asked = [sr.MaxOvershoot(0.05), sr.MaxSettlingTime(22.0)]
    free = sr.synthesize(lag(), sr.H2(), structure="pi")
    assert not any(each.compliance([free.evaluation]).is_met for each in asked)
    design = sr.synthesize(lag(), sr.H2(), structure="pi", requirements=asked)
    y = -judged(lag(), design).steps("y", "plant_y", 1000)[:, 0, 0]
    outside = np.flatnonzero(np.abs(y - 1) > 0.02)
    assert [each.value for each in design.compliance] == pytest.approx(
        [max(y.max() - 1, 0), 0.5 * (outside[-1] + 1)], abs=1e-6
    )
    assert y.max() <= 1.05
    assert 0.5 * (outside[-1] + 1) <= 22


@pytest.mark.parametrize(
    "asked",
    [
        sr.MinDiskMargin(0.9),
        sr.MinDecay(0.14),
        sr.MinDamping(0.5, band=(0.01, 0.2)),
        sr.MaxVariance(0.5, "y", "u", band=(0.3, None)),
        sr.MaxGain([(0.1, 3.0), (1.0, 0.3)], "y", "u", band=(0.5, 0.9)),
        sr.MaxOvershoot(0.1, "w", "y"),
    ],
    ids=lambda each: each.name,
)
def test_one_gain_stops_where_its_requirement_binds(asked):
    """More gain lowers H2 here, so the optimum is the root of the requirement's own figure."""
    plant, omega = lag(), np.linspace(0, np.pi, 2001)
    P = response(plant.to_statespace(), omega)[:, -1, -1]

    def excess(gain):
        loop, hertz = judged(plant, sr.evaluate(plant, [[-gain]])), omega / np.pi
        S, s = 1 / (1 + gain * P), np.log(loop.poles[loop.poles.imag > 0][0]) / plant.dt
        step = loop.steps("w", "y", 400)[:, 0, 0]
        return {
            "disk_margin": 0.9 * np.abs(S - 0.5).max() - 1,
            "min_decay": 0.14 + s.real,
            "min_damping": 0.5 + s.real / abs(s),
            "variance": np.trapezoid(np.abs(gain * S[600:]) ** 2, hertz[600:]) - 0.5,
            "gain": (np.abs(gain * S) * hertz)[1000:1801].max() - 0.3,
            "overshoot": step.max() / step[-1] - 1.1,
        }[asked.name]

    design = sr.synthesize(plant, sr.H2(), structure="static", requirements=asked, tol=1e-5)
    assert -design.controller.gains.item() == pytest.approx(optimize.brentq(excess, 0.05, 4), rel=3e-3)


def test_a_requirement_holds_only_in_the_scenarios_that_it_names():
    strong = sr.Plant(
        **{name: getattr(lag(), name) for name in ("A", "B1", "C1", "C2", "D12")}, B2=2 * lag().B2, dt=0.5
    )
    for name, plant, other in (("nominal", lag(), strong), ("strong", strong, lag())):
        asked = sr.MinDiskMargin(1.2, scenarios=name)
        design = sr.synthesize(
            lag(), sr.H2(), structure="static", scenarios={"strong": strong}, requirements=asked
        )
        assert least_margin(judged(plant, design)) == pytest.approx(1.2, rel=0.01)
        assert (least_margin(judged(other, design)) < 1.1) == (name == "nominal")
        assert design.compliance[0].where.endswith(f"in the scenario {name}")


def test_every_failure_is_survived_in_every_scenario():
    plant = dense_plant(4, nodes=2, radius=0.97, delays=[[0, 1], [1, 0]])
    other = plant.replaced(B2=1.2 * plant.B2)
    failures = [
        lambda u, y, delay: delay if u[2:] == y[2:] else None,
        lambda u, y, delay: None if (u, y) == ("u_1", "y_2") else delay,
        lambda u, y, delay: None if y == "y_1" else 3 * delay,
        lambda u, y, delay: None if u == "u_2" else delay,
        lambda u, y, delay: 2 * delay if u == "u_1" else delay,
        lambda u, y, delay: 3 * delay,
    ]

    def worst(design):
        return min(
            least_margin(judged(each, design, late), 100) for each in (plant, other) for late in failures
        )

    asked = sr.Survival(0.8, ["links", "sensors", "actuators"], max_latency=3)
    design = sr.synthesize(plant, sr.H2(), structure="static", scenarios=[other], requirements=asked)
    assert worst(sr.synthesize(plant, sr.H2(), structure="static", scenarios=[other])) < 0.7
    assert 0.8 <= design.compliance[0].value <= min(worst(design) * 1.001, 0.83)


def test_a_failure_that_nothing_survives_is_named():
    plant = sr.Plant(
        1.05, 1, 1, 1, delays=[[0, NEVER], [1, 0]], x_sizes=(1, 0), u_sizes=(0, 1), y_sizes=(1, 0)
    )
    with pytest.raises(sr.InfeasibleError, match="unstable with link 1 -> 2 lost"):
        sr.synthesize(plant, sr.H2(), structure="static", requirements=sr.Survival())


def test_measured_responses_take_a_margin_and_a_gain():
    omega = np.union1d(np.geomspace(1e-3, 0.5, 300), np.linspace(0.5, np.pi, 100))
    data = sr.MeasuredPlant(
        response(lag().to_statespace(), omega), omega / 0.5, dt=0.5, inputs=1, measurements=1
    )
    asked = [sr.MinDiskMargin(0.9), sr.MaxGain(2.0, "y", "u", band=(0.5, None))]
    ours, theirs = (
        sr.synthesize(each, sr.H2(), structure="static", requirements=asked) for each in (data, lag())
    )
    assert ours.controller.gains == pytest.approx(theirs.controller.gains, rel=5e-3)
    assert ours.robustness.delay.seconds == pytest.approx(theirs.robustness.delay.seconds, rel=0.05)


def test_an_overshoot_of_a_response_that_returns_to_zero_is_explained():
    plant = sr.Plant(0.5 * np.eye(2), np.eye(2), np.eye(2), np.eye(2), graph=np.eye(2))
    with pytest.raises(sr.InfeasibleError, match="since its final value is zero"):
        sr.synthesize(plant, sr.H2(), structure="static", requirements=sr.MaxOvershoot(0.1, "u_1", "y_2"))
