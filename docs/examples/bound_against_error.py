"""The bounds beside the true error, for smooth samples and for rough fields far outside the training range."""

import matplotlib.pyplot as plt
import numpy as np

import ino_tensor as ino
from ino_tensor import operators

problem = operators.diffusion(grid=ino.Grid((33, 33)))
models = [ino.train(problem, rank) for rank in (6, 24, 96)]
random = np.random.default_rng(0)
families = {
    "Gaussian samples": [problem.sample(seed) for seed in range(15)],
    "8 × 8 random cells, contrast up to 100": [
        ino.Cells(s ** random.random((8, 8))) for s in np.geomspace(1.1, 100, 15)
    ],
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for (name, fields), colour in zip(families.items(), ("C0", "C1"), strict=True):
    rows = []
    for field in fields:
        exact = ino.reference(problem, field)
        for answer in [model.predict(field) for model in models] + [models[-1].predict(field, tol=1e-6)]:
            rows.append((ino.energy_norm(problem, field, answer.u - exact), answer.bound.lower, answer.bound.upper))
    error, lower, upper = np.transpose(rows)
    left.loglog(error, upper, ".", color=colour, label=name)
    right.semilogx(error, upper / error, "v", error, lower / error, "^", color=colour, markersize=3)
left.axline((1e-3, 1e-3), (1e-2, 1e-2), color="black", linewidth=0.7, label="bound = error")
left.set(xlabel="true error in the energy norm", ylabel="upper bound")
left.legend()
right.axhline(1, color="black", linewidth=0.7)
right.set(xlabel="true error in the energy norm", ylabel="upper (▼) and lower (▲) bound / error")
figure.savefig("bound_against_error.png", dpi=100)
