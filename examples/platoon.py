"""Four cars with a slow radio: what does each step of latency cost?"""

import control
import matplotlib.pyplot as plt
import numpy as np

import spatialregret as sr

cars, dt, eye = 4, 0.05, np.eye
car = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1]], eye(2), 0), dt)  # position and speed
A, B = np.kron(eye(cars), car.A), np.kron(eye(cars), car.B)
gaps = np.kron(eye(cars) - eye(cars, k=-1), [[10, 0]])  # each position less that of the car ahead
plant = sr.Plant(
    A,
    B1=np.kron(eye(cars), car.B @ eye(1, 3)),  # w is, car by car, a gust and two sensors' noise
    B2=B,
    C1=eye(2 * cars, cars) @ gaps,  # z is the gaps, and then the inputs
    C2=eye(2 * cars),  # each car measures only itself
    D12=0.3 * eye(2 * cars, cars, -cars),
    D21=np.kron(eye(cars), 0.01 * eye(2, 3, 1)),
    nodes=range(1, cars + 1),
    dt=dt,
)
designs = {hop: sr.synthesize(plant, sr.H2(), graph=sr.Graph.chain(cars, delay=hop)) for hop in range(7)}
print({hop: round(design.value, 4) for hop, design in designs.items()})

latency = 1000 * dt * np.array(list(designs))
figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.plot(latency, [each.global_bound for each in designs.values()], label="no controller is below this")
ax.plot(latency, [each.value for each in designs.values()], "o", label="designs")
ax.set(xlabel="latency of one hop (ms)", ylabel="mean output power (H2 squared)")
ax.legend()
figure.savefig("platoon.png")
