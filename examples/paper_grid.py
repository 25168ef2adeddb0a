"""The paper's five buses: imitate an oracle that watches bus 1, without its links."""

import matplotlib.pyplot as plt
import numpy as np

import spatialregret as sr

plant = sr.five_bus()
oracle = sr.synthesize(plant, sr.Hinf(), graph=plant.graph.watching(1), focus=1, tol=1e-4)
designs = {
    "regret": sr.synthesize(plant, sr.Regret(oracle), focus=1, tol=1e-4),
    "h2": sr.synthesize(plant, sr.H2()),
    "hinf": sr.synthesize(plant, sr.Hinf(), tol=1e-4),
}

steps = np.arange(251)
w = np.outer(np.cos(0.1 * steps) + np.cos(np.pi * steps / 5), [1, 0, 0, 0, 0])  # two tones at bus 1
energy = {name: np.sum(each.evaluation.response(w) ** 2, axis=1).cumsum() for name, each in designs.items()}
print(f"The regret design saves {1 - energy['regret'][-1] / energy['h2'][-1]:.0%} of the H2 design's energy.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
sr.plot_gain(designs, 1, ax=left)
for line, total in zip(left.lines, energy.values(), strict=False):
    right.plot(steps * plant.dt, total, color=line.get_color())
left.set_title("The gain from bus 1")
right.set(title="Two tones at bus 1", xlabel="time (s)", ylabel="output energy so far")
figure.savefig("paper_grid.png")
