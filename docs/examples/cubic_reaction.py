"""An equation that is not in the catalogue: −Δu + u³ = f, for a random source f."""

import numpy as np

import ino_tensor as ino
from ino_tensor.forms import dot, grad, u, v

f = ino.GaussianField(mean=50.0, sigma=20.0, length=0.4, terms=20)
problem = ino.Problem(ino.Grid((33, 33)), dot(grad(u), grad(v)) + u**3 * v - f * v)
model = ino.train(problem, rank=80)

source = problem.sample(seed=0)
newton = ino.reference(problem, source)
for method in ("product", "solved"):
    answer = model.predict(source, method=method)
    error = np.linalg.norm(answer.u - newton) / np.linalg.norm(newton)
    print(f"{method}: relative L2 error {error:.1e}; relative energy error at most {answer.bound.relative:.1e}")
