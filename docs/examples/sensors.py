"""Recover a diffusion coefficient from 49 noisy readings of the solution."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import ino_tensor as ino
from ino_tensor import operators

problem = operators.diffusion(ino.GaussianField(mean=1.0, sigma=0.2, length=0.3, terms=25))
model = ino.train(problem, rank=96, method="block")

truth, noise, sensors = problem.sample(seed=2), 3e-4, np.s_[..., 8:-1:8, 8:-1:8]
readings = ino.reference(problem, truth)[sensors] + noise * np.random.default_rng(0).standard_normal((7, 7))


def misfit(xi):
    """The readings in units of the noise, and then xi itself, whose prior is standard normal."""
    return np.r_[(model.evaluate(xi)[sensors] - readings).ravel() / noise, xi]


def jacobian(xi):
    return np.r_[model.jacobian(xi)[sensors].reshape(25, -1).T / noise, np.eye(25)]


fit = least_squares(misfit, np.zeros(25), jacobian)
x, y = np.meshgrid(*problem.grid.axes, indexing="ij")
true, found = truth(x, y), problem.field(fit.x)(x, y)
missed = np.linalg.norm(found - true) / np.linalg.norm(true - 1.0)
print(f"{fit.nfev} evaluations; the misfit of the coefficient is {missed:.0%} of its variation")

figure, plots = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for plot, title, values in zip(plots, ("true coefficient", "recovered from the dots"), (true, found), strict=True):
    image = plot.pcolormesh(x, y, values, vmin=true.min(), vmax=true.max())
    plot.set(title=title, xlabel="x", ylabel="y", aspect="equal")
plots[1].plot(x[sensors], y[sensors], "w.")
figure.colorbar(image, ax=plots)
figure.savefig("sensors.png", dpi=100)
