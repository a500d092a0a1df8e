"""Training and queries for 2-D diffusion on each backend. One that is not installed is skipped."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import ino_tensor as ino
from ino_tensor.backend import to_numpy

from . import cases
from .measure import BACKENDS, require, seconds, tracked


class LargeTraining:
    params = BACKENDS
    param_names = ("backend",)
    timeout = 900
    rounds, repeat, number, warmup_time = 1, 3, 1, 0

    def setup(self, backend: str) -> None:
        require(backend)
        self.train = partial(cases.train, "diffusion", backend=backend)
        self.train()

    def time_train(self, backend: str) -> None:
        to_numpy(self.train().cp.weights)

    @tracked("ratio")
    def track_against_numpy(self, backend: str) -> float:
        return seconds(partial(self.time_train, backend), repeat=1) / seconds(partial(cases.train, "diffusion"))


class LargeAgreement:
    params = BACKENDS[1:]
    param_names = ("backend",)
    timeout = 600

    def setup(self, backend: str) -> None:
        require(backend)

    @tracked("error")
    def track_against_numpy(self, backend: str) -> float:
        """The largest relative difference of a model at 17² and rank 8 from NumPy's, with one seed."""
        problem = cases.diffusion(17)
        xi = cases.coordinates(problem, 10)
        ours, theirs = (to_numpy(ino.train(problem, 8, backend=name).evaluate(xi)) for name in ("numpy", backend))
        return float(np.abs(theirs - ours).max() / np.abs(ours).max())


class Queries:
    """Each result is brought to the host, which makes JAX finish it."""

    params = BACKENDS
    param_names = ("backend",)
    timeout = 300

    def setup(self, backend: str) -> None:
        require(backend)
        with tempfile.TemporaryDirectory() as folder:
            cases.model("diffusion").save(path := Path(folder, "model.npz"))
            self.model = ino.load(path, backend=backend)
        self.xi = self.model.backend.asarray(cases.coordinates(self.model.problem, 500))
        self.field = cases.arrays(self.model.problem, 1)[0]
        self.time_batch(backend)
        self.time_bounded(backend)

    def time_batch(self, backend: str) -> None:
        to_numpy(self.model.evaluate(self.xi))

    def time_bounded(self, backend: str) -> None:
        _ = self.model.predict(self.field).bound
