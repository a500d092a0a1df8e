"""The paper's problems and public benchmarks, against published values."""

import os
from pathlib import Path

import numpy as np
import pytest

import ino_tensor as ino
from ino_tensor import operators
from tests import dense

PAIRS = os.environ.get("INO_TENSOR_ARISTOFF_BANGERTH")


def mean_errors(model, count):
    """The errors of the product form in its domain, and of solved coefficients on all samples."""
    product, solved = [], []
    for seed in range(count):
        exact = ino.reference(model.problem, field := model.problem.sample(seed), tol=1e-9)
        answer = model.predict(field, method="product", outside="clip")
        product += [dense.relative(answer.u, exact)] * answer.inside
        solved += [dense.relative(model.predict(field).u, exact)]
    return np.mean(product), np.mean(solved)


@pytest.mark.parametrize("width", [None, 4])
@pytest.mark.parametrize(
    ("operator", "mean", "sigma", "limits"),
    [(operators.diffusion, 1, 0.2, (5.5e-3, 1e-4)), (operators.helmholtz, 10, 1, (6e-4, 4e-6))],
)
def test_the_papers_steady_problems(operator, mean, sigma, limits, width):
    model = ino.train(operator(ino.GaussianField(mean, sigma, 0.3, 25, width=width)), 96)
    np.testing.assert_array_less(mean_errors(model, 200), limits)


def test_log_normal_diffusion():
    model = ino.train(operators.diffusion(ino.LogNormalField(0, 0.5, 0.3, 25)), 128)
    np.testing.assert_array_less(mean_errors(model, 100), (3e-2, 2e-4))


def test_the_eigel_benchmark():
    """Eigel, Gittelson, Schwab and Zander (2014): the energy norm of the solution is 0.190116."""

    def mode(m):
        k = int(-0.5 + np.sqrt(0.25 + 2 * m))
        first = m - k * (k + 1) // 2
        return lambda x: 0.547 / m**2 * np.cos(2 * np.pi * first * x), lambda y: np.cos(2 * np.pi * (k - first) * y)

    problem = operators.diffusion(ino.AffineField(1.0, [mode(m) for m in range(1, 21)]))
    integrals = problem.lines[0].rule.matrix(False, False).sum(axis=0)
    assert np.sqrt(integrals @ ino.train(problem, 100).mean() @ integrals) == pytest.approx(0.190116, abs=2e-6)


@pytest.mark.skipif(not PAIRS, reason="INO_TENSOR_ARISTOFF_BANGERTH does not name the folder of the published pairs")
def test_the_aristoff_bangerth_pairs():
    grid = ino.Grid((33, 33), elements="linear")
    model = ino.train(operators.diffusion(ino.BlockField((8, 8), 0.1, 10, log=True), 10.0, grid=grid), 20)
    points = (np.indices((13, 13)).reshape(2, -1).T + 1) / 14
    for pair in (2, 3, 4):
        blocks, readings = (
            np.array(Path(PAIRS, name).read_text().split(), float)
            for name in (f"input.{pair}.txt", f"output.{pair}.z.txt")
        )
        answer = model.predict(ino.Cells(blocks.reshape(8, 8)), tol=1e-8)
        np.testing.assert_allclose(answer.at(points), readings.reshape(13, 13).T.ravel(), rtol=1e-6)


def test_a_manufactured_solution_with_three_kinds_of_side():
    def k(x, y):
        return 1 + 0.2 * np.sin(x + 2 * y)

    def exact(x, y):
        return np.exp(x / 2) * np.sin(2 * y) + x * y + 2

    def slopes(x, y):
        return np.exp(x / 2) * np.sin(2 * y) / 2 + y, 2 * np.exp(x / 2) * np.cos(2 * y) + x

    def source(x, y):
        along_x, along_y = slopes(x, y)
        return 3.75 * k(x, y) * np.exp(x / 2) * np.sin(2 * y) - 0.2 * np.cos(x + 2 * y) * (along_x + 2 * along_y)

    boundary = {
        "x-": ino.Dirichlet(exact),
        "y-": ino.Dirichlet(exact),
        "x+": ino.Neumann(lambda x, y: k(x, y) * slopes(x, y)[0]),
        "y+": ino.Robin(2.0, lambda x, y: k(x, y) * slopes(x, y)[1] + 2 * exact(x, y)),
    }
    grid = ino.Grid((65, 41), box=[(1, 3), (-0.5, 0.5)])
    model = ino.train(operators.diffusion(ino.GaussianField(1, 0.2, 0.5, 25), source, grid=grid, boundary=boundary), 96)
    for options, limit in (({"tol": 1e-8}, 1e-5), ({}, 1e-3), ({"method": "product"}, 1e-2)):
        assert dense.relative(model.predict(k, **options).u, dense.on_nodes(exact, grid)) < limit


def test_the_moving_source_is_near_crank_nicolson():
    problem = operators.moving_source(grid=ino.Grid((401, 51), time=True))
    model, power = ino.train(problem, 150), problem.sample(0)
    exact = ino.crank_nicolson(problem, power, 1000)
    assert dense.relative(model.predict(power, tol=1e-6).u, exact) < 1.2e-3
    assert dense.relative(model.predict(power, method="product").u, exact) < 3e-2
