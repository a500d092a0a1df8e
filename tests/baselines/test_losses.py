import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import NdBSpline, make_interp_spline

import ino_tensor as ino
from ino_tensor import baselines, operators
from ino_tensor.forms import dot, dt, grad, u, v

torch = pytest.importorskip("torch")

from ino_tensor.baselines.inputs import FIRST_TRAINING_SEED, training_field  # noqa: E402
from ino_tensor.baselines.losses import LOSSES  # noqa: E402

CPU = torch.device("cpu")
FIELD = ino.GaussianField(1.0, 0.2, 0.3, 12)


def skewed():
    """Mixed derivatives, advection, a varying coefficient and a load in divergence form, on a shifted oblong."""
    form = FIELD * dot(grad(u), grad(v)) + 0.4 * grad(u)[0] * grad(v)[1] + 3.0 * grad(u)[1] * v
    form = form + (lambda x, y: 5 * x * y) * (u * v) - (lambda x, y: np.sin(3 * x) * y) * grad(v)[0]
    return ino.Problem(ino.Grid((41, 49), box=[(0.5, 1.3), (-1.0, 0.5)]), form)


def strong_reaction():
    form = dt(u) * v + 0.1 * dot(grad(u), grad(v)) + 4.0 * u * u * v - FIELD * v
    return ino.Problem(ino.Grid((41, 49), box=[(0, 1), (0, 2)], time=True), form)


PROBLEMS = {
    "diffusion 1-D": lambda: operators.diffusion(ino.GaussianField(1.0, 0.2, 0.3, 6), grid=ino.Grid((65,))),
    "diffusion": lambda: operators.diffusion(grid=ino.Grid((41, 49))),
    "diffusion 3-D": lambda: operators.diffusion(grid=ino.Grid((17, 19, 21))),
    "helmholtz": lambda: operators.helmholtz(grid=ino.Grid((41, 49))),
    "nonlinear diffusion": lambda: operators.nonlinear_diffusion(beta=10.0, grid=ino.Grid((41, 49), elements="linear")),
    "diffusion-reaction": operators.diffusion_reaction,
    "moving source": lambda: operators.moving_source(grid=ino.Grid((401, 257), time=True)),
    "skewed": skewed,
    "strong reaction": strong_reaction,
}


@functools.cache
def solved(name):
    problem = PROBLEMS[name]()
    return problem, ino.reference(problem, training_field(problem, 0))


def differentiable(values):
    """Return the cubic spline through nodal values, as a function that autograd can differentiate twice."""
    knots = []
    for axis, count in enumerate(values.shape):
        line = make_interp_spline(np.linspace(0, 1, count), values, axis=axis)
        values = np.moveaxis(line.c, 0, axis)
        knots.append(line.t)
    spline, units = NdBSpline(tuple(knots), values, 3), np.eye(values.ndim, dtype=int)

    def taylor(points):
        def derivative(orders):
            return torch.tensor(spline(points.detach().numpy(), nu=orders), dtype=torch.float32)

        steps = list(zip(units, (points - points.detach()).unbind(-1), strict=True))
        first = sum(derivative(i) * a for i, a in steps)
        return derivative(0 * units[0]) + first + sum(derivative(i + j) * a * b / 2 for i, a in steps for j, b in steps)

    return taylor


@pytest.mark.parametrize(("kind", "preset"), [("fno", "cpu"), ("fno", "paper"), ("deeponet", "paper")])
@pytest.mark.parametrize("name", PROBLEMS)
def test_loss_is_small_on_the_reference_and_large_on_wrong_solutions(name, kind, preset):
    problem, reference = solved(name)
    setup = replace(baselines.choose_setup(problem, kind, preset), node_limits=None)
    loss = LOSSES[setup.loss](problem, setup, CPU)

    def norm(values):
        if setup.loss == "collocation":
            return loss.score(differentiable(values), [0]).item() ** 0.5
        score = loss.score(torch.tensor(values[None], dtype=torch.float32), loss.inputs[[0]]).item()
        return score**0.5 if setup.loss == "initial-value" else score

    # What remains on the reference is the gap between two discretizations, which a strong norm magnifies.
    assert norm(reference) < (0.01 if preset == "cpu" else 0.1) * norm(0 * reference)
    assert norm(1.5 * reference) > 5 * norm(reference)
    assert norm(reference[::-1].copy()) > 2 * norm(reference)


def test_preconditioned_loss_tracks_the_error():
    problem, reference = solved("helmholtz")
    loss = LOSSES["preconditioned"](problem, baselines.choose_setup(problem, "fno"), CPU)
    x, y = np.ix_(*problem.grid.axes)
    for waves in (1, 3, 12):
        error = 0.1 * reference.max() * np.sin(waves * np.pi * x) * np.sin(np.pi * y)
        score = loss.score(torch.tensor((reference + error)[None], dtype=torch.float32), loss.inputs[[0]])
        assert score.item() == pytest.approx(np.linalg.norm(error) / np.linalg.norm(reference), rel=0.3)


def test_a_coarse_mesh_keeps_the_heat_of_a_narrow_source():
    problem = operators.moving_source()
    setup = replace(baselines.choose_setup(problem, "fno"), node_limits=((24, 24), (11, 11)))
    load = LOSSES[setup.loss](problem, setup, CPU).residual(torch.zeros(1, 24, 11), torch.ones(1, 1, 11))
    np.testing.assert_allclose(-load[0, :, :-1].sum(0) / 23, 0.01 * np.sqrt(np.pi / 2), rtol=1e-3)


def test_published_losses_charge_for_missed_initial_and_boundary_values():
    problem = operators.heat(FIELD, 0.0, grid=ino.Grid((9, 9), time=True))  # a constant has no residual here
    fno, deeponet = (baselines.choose_setup(problem, kind, "paper") for kind in baselines.KINDS)
    assert LOSSES[fno.loss](problem, fno, CPU).score(torch.full((1, 9, 9), 2.0), torch.ones(1, 9, 1)) == 40
    collocation = LOSSES[deeponet.loss](problem, deeponet, CPU)
    assert collocation.score(differentiable(np.full((9, 9), 2.0)), [0]).item() == pytest.approx(4)


def test_training_inputs_are_not_test_samples():
    problem, _ = solved("diffusion")
    seen = {float(problem.sample(seed)(0.3, 0.6)) for seed in range(20)}
    assert FIRST_TRAINING_SEED >= 1000
    assert not seen & {float(training_field(problem, index)(0.3, 0.6)) for index in range(20)}
