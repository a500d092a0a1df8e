"""Darcy flow between two pressures, through rock of log-normal permeability."""

import matplotlib.pyplot as plt
import numpy as np

import ino_tensor as ino
from ino_tensor import operators

grid = ino.Grid((65, 33), box=[(0, 2), (0, 1)])
permeability = ino.LogNormalField(mean=0.0, sigma=0.7, length=(0.6, 0.3), terms=25)
sides = {"x-": ino.Dirichlet(1.0), "x+": ino.Dirichlet(0.0), "y-": ino.Neumann(0.0), "y+": ino.Neumann(0.0)}
problem = operators.diffusion(permeability, source=0.0, grid=grid, boundary=sides)
model = ino.train(problem, rank=128)

rock = problem.sample(seed=1)
pressure = model.predict(rock)
exact = ino.reference(problem, rock)
error = np.linalg.norm(pressure.u - exact) / np.linalg.norm(exact)
print(f"relative L2 error {error:.1e}; relative energy error at most {pressure.bound.relative:.1e}")

x, y = np.meshgrid(*grid.axes, indexing="ij")
panels = {"permeability": rock(x, y), "pressure": pressure.u, "standard deviation of pressure": model.variance() ** 0.5}
figure, plots = plt.subplots(1, 3, figsize=(12, 2.2), layout="constrained")
for plot, (title, values) in zip(plots, panels.items(), strict=True):
    figure.colorbar(plot.contourf(x, y, values, 14))
    plot.set(title=title, xlabel="x", ylabel="y")
figure.savefig("darcy.png", dpi=100)
