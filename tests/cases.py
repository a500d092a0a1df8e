"""Small problems that between them use every kind of term, side and input."""

import numpy as np

import ino_tensor as ino
from ino_tensor import operators
from ino_tensor.forms import dot, dt, grad, u, v

PLANE = ino.Grid((11, 9), box=[(1, 3), (-1, 0)])
LINEAR = ino.Grid((13, 9), box=[(1, 3), (-1, 0)], elements="linear")
SPACE_TIME = ino.Grid((12, 9), box=[(0, 2), (0.5, 1)], time=True)
K = ino.GaussianField(1, 0.15, 0.9, 6)
F = ino.GaussianField(0, 3, 0.9, 6)
DIFFUSION = dot(grad(u), grad(v))
SIDES = {
    "x-": ino.Dirichlet(lambda x, y: 1 + np.sin(3 * y)),
    "x+": ino.Neumann(lambda x, y: y),
    "y+": ino.Robin(lambda x, y: 1 + x, 2.0),
}
FLUX = dict.fromkeys(["x-", "x+", "y-", "y+"], ino.Neumann(0.3))


def wavy(x, y):
    return 1.5 + np.sin(2 * x * y)


LINEAR_CASES = {
    "diffusion": lambda: operators.diffusion(K, wavy, grid=PLANE),
    "box": lambda: operators.diffusion(ino.GaussianField(1, 0.15, 0.9, 6, width=4), grid=PLANE),
    "helmholtz": lambda: operators.helmholtz(
        ino.GaussianField(5, 1, 0.9, 6), grid=PLANE, boundary={"x-": ino.Dirichlet(1)}
    ),
    "sides": lambda: operators.diffusion(K, grid=PLANE, boundary=SIDES),
    "robin": lambda: operators.diffusion(K, grid=LINEAR, boundary=FLUX | {"y-": ino.Robin(0.7, 1.0)}),
    "reaction": lambda: ino.Problem(PLANE, DIFFUSION + K * u * v - wavy * v, FLUX),
    "source": lambda: operators.diffusion(wavy, F, grid=PLANE),
    "advection": lambda: ino.Problem(PLANE, K * DIFFUSION + 9 * grad(u)[0] * v - v, {"x+": ino.Neumann(0)}),
    "inflow": lambda: ino.Problem(PLANE, K * DIFFUSION + 0.5 * grad(u)[0] * v - v, {"x-": ino.Neumann(1)}),
    "swirl": lambda: ino.Problem(PLANE, K * DIFFUSION + dot((lambda x, y: -9 * y, wavy), grad(u)) * v - v, SIDES),
    "skew": lambda: ino.Problem(
        LINEAR, K * DIFFUSION + (9 * grad(u)[0] * v + 9 * u * grad(v)[0]) + ino.Cells([[9]]) * grad(u)[0] * v - v
    ),
    "random drift": lambda: ino.Problem(PLANE, DIFFUSION + K * grad(u)[1] * v - v),
    "anisotropy": lambda: ino.Problem(LINEAR, K * dot([[3, 0.9], [0.9, 0.5]] @ grad(u), grad(v)) - v),
    "heat": lambda: operators.heat(
        K, wavy, grid=SPACE_TIME, initial=np.cos, boundary={"x+": ino.Robin(1, lambda x, t: t)}
    ),
    "plate": lambda: operators.heat(
        K, grid=ino.Grid((6, 5, 4), time=True), initial=lambda x, y: x * (1 - x) * y * (1 - y)
    ),
    "capacity": lambda: ino.Problem(SPACE_TIME, K * dt(u) * v + 0.1 * DIFFUSION - v),
    "power": lambda: operators.moving_source(
        ino.GaussianField(5, 1, 0.3, 4, axes=(1,)), grid=ino.Grid((21, 9), time=True)
    ),
    "log-normal": lambda: operators.diffusion(ino.LogNormalField(0, 0.5, 0.9, 6), grid=PLANE, boundary=SIDES),
    "blocks": lambda: operators.diffusion(ino.BlockField((2, 2), 0.1, 1), grid=LINEAR),
    "log-blocks": lambda: operators.diffusion(ino.BlockField((3, 1), 0.5, 2, log=True), grid=LINEAR),
    "affine": lambda: operators.diffusion(ino.AffineField(4, [wavy, (np.sin, np.cos)]), grid=PLANE),
    "line": lambda: operators.diffusion(
        ino.GaussianField(1, 0.15, 0.5, 3), grid=ino.Grid(15), boundary={"x+": ino.Dirichlet(2)}
    ),
    "cube": lambda: operators.diffusion(
        K, grid=ino.Grid((6, 5, 4)), boundary={"z+": ino.Dirichlet(lambda x, y, z: x * y), "y-": ino.Robin(1, 1)}
    ),
}
