"""Damp two coupled masses from a noisy frequency response, with no model."""

import control
import matplotlib.pyplot as plt
import numpy as np

import spatialregret as sr

# The rig, from forces to speeds. The design sees only the samples, which are 1% off at random.
dt, eye = 0.2, np.eye
A = np.block([[0 * eye(2), eye(2)], [np.array([[-2, 1], [1, -2]]), -0.1 * eye(2)]])
rig = control.c2d(control.ss(A, eye(4, 2, -2), eye(2, 4, 2), 0), dt)
omega = np.geomspace(0.05, np.pi / dt, 500)
samples = rig(np.exp(1j * omega * dt)) * np.random.default_rng(0).normal(1, 0.01, (2, 2, len(omega)))

measured = sr.MeasuredPlant(control.frd(samples, omega, dt=dt), noise=0.05, input_cost=1.0, nodes=[1, 2])
design = sr.synthesize(measured, sr.H2(), structure="filters:1")
loop = control.feedback(rig, design.controller.to_statespace(), sign=1)  # the controller is u = K y
print(f"The rig's slowest pole moves from {max(abs(rig.poles())):.3f} to {max(abs(loop.poles())):.3f}.")

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.loglog(omega, abs(samples[0, 0]), ".", markersize=3, label="measured, without control")
ax.loglog(omega, abs(loop(np.exp(1j * omega * dt))[0, 0]), label="the rig, with the design")
ax.set(xlabel="frequency (rad/s)", ylabel="gain from force to speed, at mass 1")
ax.legend()
figure.savefig("measured_responses.png")
