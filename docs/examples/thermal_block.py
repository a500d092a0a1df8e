"""Which of four conductivities decides the mean temperature of a block that is cooled on one side?"""

import matplotlib.pyplot as plt
import numpy as np

import ino_tensor as ino
from ino_tensor import operators

grid = ino.Grid((65, 65), elements="linear")  # jumps want linear elements, with the block edges on nodes
conductivity = ino.BlockField(blocks=(2, 2), low=0.1, high=1.0)
sides = {"x+": ino.Robin(coefficient=2.0, value=0.0), "y-": ino.Neumann(0.0), "y+": ino.Neumann(0.5)}
model = ino.train(operators.diffusion(conductivity, source=1.0, grid=grid, boundary=sides), rank=96)

indices = model.sobol()  # of the integral of u, from the factors and with no sampling
print("first order", indices.first.round(3), "total", indices.total.round(3))

figure, plots = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
panels = {"mean temperature": model.mean(), "standard deviation": model.variance() ** 0.5}
for plot, (title, values) in zip(plots, panels.items(), strict=False):
    figure.colorbar(plot.contourf(*grid.axes, values.T, 14))
    plot.set(title=title, xlabel="x", ylabel="y", aspect="equal")
plots[2].bar(np.arange(4) - 0.2, indices.first, 0.4, label="first order")
plots[2].bar(np.arange(4) + 0.2, indices.total, 0.4, label="total")
plots[2].set_xticks(range(4), ["lower\nleft", "upper\nleft", "lower\nright", "upper\nright"])
plots[2].set_title("Sobol indices")
plots[2].legend()
figure.savefig("thermal_block.png", dpi=100)
