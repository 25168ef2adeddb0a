"""Two PI loops that do not talk, on Johansson's quadruple tank."""

import control
import matplotlib.pyplot as plt
import numpy as np

import spatialregret as sr

dt, eye = 2.0, np.eye
A = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], 2)
B = np.array([[0.7 / 28, 0], [0, 0.6 / 32], [0, 0.4 / 28], [0.3 / 32, 0]]) * [3.33, 3.35]
G = control.c2d(control.ss(A, B, 0.5 * eye(2, 4), 0), dt)
plant = sr.Plant(
    G.A,
    B1=G.B @ np.kron(eye(2), [[1, 0]]),  # w is, loop by loop, a load on the pump and the sensor's noise
    B2=G.B,
    C1=eye(4, 2) @ G.C,  # z is the two levels, and then the pumps
    C2=G.C,
    D12=0.1 * eye(4, 2, -2),
    D21=np.kron(eye(2), [[0, 0.05]]),
    dt=dt,
    graph=sr.Graph.from_edges([], [1, 2]),
)
designs = {
    "tuned PI": sr.synthesize(plant, sr.H2(), structure="pi", integral_time=60),
    "tuned gains": sr.synthesize(plant, sr.H2(), structure="static"),
}
for link in designs["tuned PI"].controller.filters:
    print(link.input, link.measurement, link.gains)

load = np.tile([1.0, 0, 0, 0], (200, 1))  # a step on pump 1
levels = {name: sr.simulate(design, load).y for name, design in designs.items()}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
for tank, ax in enumerate(axes):
    for name, y in levels.items():
        ax.plot(dt * np.arange(len(y)), y[:, tank], label=name)
    ax.set(title=f"Tank {tank + 1}, after a step load on pump 1", xlabel="time (s)")
    ax.grid(alpha=0.3)
axes[0].set_ylabel("measured level (V)")
axes[1].legend()
figure.savefig("quadruple_tank.png")
