"""How the error grows with the number of independent features in the input."""

import numpy as np

import ino_tensor as ino
from ino_tensor import operators

inputs = {
    "2 × 2 blocks in [0.1, 1]": ino.BlockField((2, 2), 0.1, 1),
    "8 × 8 blocks in [0.1, 10], log-uniform": ino.BlockField((8, 8), 0.1, 10, log=True),
    "Gaussian, σ = 0.2, ℓ = 0.3, S = 25": ino.GaussianField(1, 0.2, 0.3, 25),
    "Gaussian, σ = 0.2, ℓ = 0.05, S = 200": ino.GaussianField(1, 0.2, 0.05, 200),
}
print("| Input | Product form | Solved | Core | What answers `tol=1e-2` |\n|---|---|---|---|---|")
for name, field in inputs.items():
    problem = operators.diffusion(field, grid=ino.Grid((33, 33), elements="linear"))
    model, errors, answers = ino.train(problem, rank=200), [], set()
    for sample in map(problem.sample, range(10)):
        exact = ino.reference(problem, sample)
        predictions = [model.predict(sample, method=method) for method in ("product", "solved", "core")]
        misses = [prediction.u - exact for prediction in predictions]
        errors.append(np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(exact))
        answers.add(model.predict(sample, tol=1e-2).method)
    product, solved, core = np.mean(errors, axis=0)
    core = f"{core:.0e}" if predictions[-1].method == "core" else "a full solve"
    print(f"| {name} | {product:.0e} | {solved:.0e} | {core} | {' or '.join(sorted(answers))} |")
