import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import ino_tensor as ino
from ino_tensor import baselines, operators

torch = pytest.importorskip("torch")

from ino_tensor.baselines.training import fit  # noqa: E402

SMALL = ino.Grid((17, 13))
PROBLEMS = {
    "moving source": lambda: operators.moving_source(grid=ino.Grid((201, 11), time=True)),
    "diffusion-reaction": lambda: operators.diffusion_reaction(grid=ino.Grid((17, 13), elements="linear", time=True)),
    "diffusion": lambda: operators.diffusion(grid=SMALL),
    "helmholtz": lambda: operators.helmholtz(grid=SMALL),
    "nonlinear diffusion": lambda: operators.nonlinear_diffusion(grid=ino.Grid((17, 13), elements="linear")),
    "diffusion 3-D": lambda: operators.diffusion(grid=ino.Grid((9, 7, 11))),
    "helmholtz 3-D": lambda: operators.helmholtz(grid=ino.Grid((9, 7, 11))),
    "heat 2-D": lambda: operators.heat(ino.GaussianField(1, 0.2, 0.3, 9), grid=ino.Grid((9, 7, 6), time=True)),
}


@pytest.fixture(scope="module")
def problem():
    return PROBLEMS["diffusion"]()


@pytest.fixture(scope="module")
def fno(problem):
    return baselines.train(problem, "fno", steps=200)


def mean_error(problem, predict):
    fields = [problem.sample(seed) for seed in range(8)]
    pairs = [(predict(field), ino.reference(problem, field)) for field in fields]
    return np.mean([np.linalg.norm(guess - exact) / np.linalg.norm(exact) for guess, exact in pairs])


@pytest.mark.parametrize("preset", baselines.PRESETS)
@pytest.mark.parametrize("kind", baselines.KINDS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_problem_takes_steps(name, kind, preset):
    problem = PROBLEMS[name]()
    setup = replace(baselines.choose_setup(problem, kind, preset, steps=2), batch=2)
    if (kind, preset) == ("fno", "paper"):  # the published one needs gigabytes
        setup = replace(setup, sizes=replace(setup.sizes, widths=(3,) * 5, modes=(2,) * 4, head=(4,)))
    trained = fit(problem, setup, seed=0)
    u = trained.predict(problem.sample(0))
    assert [record.step for record in trained.history] == [1, 2]
    assert all(parameter.grad.abs().max() > 0 for parameter in trained.network.parameters())
    assert (u.shape, u.dtype) == (problem.grid.nodes, np.float64)
    assert np.abs(u).max() > 0
    assert (not u[[0, -1]].any() and not u[..., 0].any()) == ((kind, preset) != ("deeponet", "paper"))


def test_fno_beats_the_mean_input_on_its_own_mesh_and_a_finer_one(problem, fno):
    floor = mean_error(problem, lambda field: ino.reference(problem, 1.0))
    assert mean_error(problem, fno.predict) < floor / 3
    finer = operators.diffusion(grid=ino.Grid((33, 41)))
    assert mean_error(finer, lambda field: fno.predict(field, problem=finer)) < floor / 3


def test_deeponet_beats_the_mean_input_on_diffusion_reaction():
    problem = operators.diffusion_reaction(grid=ino.Grid((33, 13), elements="linear", time=True))
    trained = baselines.train(problem, "deeponet", steps=300)
    assert mean_error(problem, trained.predict) < 1 / 5  # the mean input gives u = 0, whose error is 1


def test_certify_bounds_a_prediction(problem, fno):
    field = problem.sample(0)
    assert 0 < ino.certify(problem, field, fno.predict(field)).relative < 0.3


def test_predict_reads_every_kind_of_field(fno):
    def slope(x, y):
        return 1 + 0.3 * x - 0.2 * y

    table = slope(*np.ix_(np.linspace(0, 1, 5), np.linspace(0, 1, 8)))
    np.testing.assert_allclose(fno.predict(table), fno.predict(slope), atol=1e-6)
    np.testing.assert_allclose(fno.predict(ino.Cells(np.full((2, 3), 1.1))), fno.predict(1.1), atol=1e-6)


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (np.nan, {}, "nan"),
        (1e60, {}, "float32"),
        (np.ones(5), {}, "shape"),
        (1.0, {"grid": ino.Grid((9, 9), box=[(0, 2), (0, 1)])}, "same box"),
        (1.0, {"grid": (9, 9)}, "Pass a Grid"),
        (1.0, {"problem": SMALL}, "Pass a Problem"),
    ],
)
def test_predict_refuses_bad_input(fno, field, options, message):
    with pytest.raises(ino.InputError, match=message):
        fno.predict(field, **options)


def test_seed_decides_the_result_and_leaves_the_global_generator_alone(problem):
    state = torch.get_rng_state()
    first, again, other = (baselines.train(problem, "deeponet", steps=3, seed=seed).history for seed in (1, 1, 2))
    assert first == again != other
    assert torch.equal(state, torch.get_rng_state())


def test_callback_and_progress_follow_the_run(problem, capsys):
    seen = []
    trained = baselines.train(
        problem, "deeponet", steps=50, progress=True, callback=lambda step, run: seen.append((step, run.predict(1.0)))
    )
    assert [step for step, _ in seen] == [step for step, _ in trained.history] == list(range(2, 51, 2))
    assert np.array_equal(seen[-1][1], trained.predict(1.0))
    assert not np.array_equal(seen[0][1], seen[-1][1])
    assert "50/50" in capsys.readouterr().err


@pytest.mark.parametrize(("kind", "preset"), [("fno", "cpu"), ("deeponet", "paper")])
def test_an_interrupted_run_resumes_exactly(problem, kind, preset, tmp_path):
    def interrupt(step, trained):
        if step == 5:
            raise KeyboardInterrupt

    setup, path = replace(baselines.choose_setup(problem, kind, preset, steps=8), batch=3), tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        fit(problem, setup, 0, checkpoint=path, callback=interrupt)
    steps = []
    resumed = fit(problem, setup, 0, checkpoint=path, callback=lambda step, trained: steps.append(step))
    whole = fit(problem, setup, 0)
    assert steps == [6, 7, 8]
    assert resumed.history == whole.history
    assert np.array_equal(resumed.predict(1.0), whole.predict(1.0))
    assert list(tmp_path.iterdir()) == [path]


def test_a_checkpoint_of_another_run_is_refused_and_kept(problem, tmp_path):
    path = tmp_path / "run.npz"
    baselines.train(problem, "deeponet", steps=2, checkpoint=path)
    saved = path.read_bytes()
    for change, message in [
        ({"kind": "fno"}, "another kind"),
        ({"seed": 1}, "another seed"),
        ({"steps": 1}, "at step 2"),
        ({"problem": operators.helmholtz(grid=SMALL)}, "another form"),
        ({"problem": operators.diffusion(source=2.0, grid=SMALL)}, "another set of coefficients"),
    ]:
        with pytest.raises(ino.InoError, match=message):
            baselines.train(**{"problem": problem, "kind": "deeponet", "steps": 2, "checkpoint": path} | change)
    assert path.read_bytes() == saved


def test_a_damaged_or_pickled_checkpoint_is_refused(problem, tmp_path):
    path = tmp_path / "run.npz"
    baselines.train(problem, "deeponet", steps=1, checkpoint=path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"header": arrays["header"].astype(object)})
    for content in (path.read_bytes(), whole[: len(whole) // 2], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(ino.ModelFileError, match="not a readable checkpoint"):
            baselines.train(problem, "deeponet", steps=1, checkpoint=path)
    with pytest.raises(ino.ModelFileError, match="writable directory"):
        baselines.train(problem, "deeponet", checkpoint=tmp_path / "missing" / "run.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "FNO"}, "Choose from"),
        ({"preset": "gpu"}, "Choose from"),
        ({"steps": 0}, "steps is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"device": "abacus"}, "device is"),
        ({"callback": 3}, "callback is 3"),
        ({"checkpoint": 3}, "checkpoint is 3"),
        ({"problem": "diffusion"}, "Pass a Problem"),
    ],
)
def test_bad_arguments_are_refused(problem, change, message):
    with pytest.raises(ino.InputError, match=message):
        baselines.train(**{"problem": problem, "kind": "fno", "steps": 1} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": {"x-": ino.Dirichlet(1.0)}}, "x-"),
        ({"boundary": {"x+": ino.Neumann(0.0)}}, r"x\+"),
        ({"boundary": {"x+": ino.Robin(1.0, 0.0)}}, r"x\+"),
        ({"initial": lambda x: np.sin(np.pi * x)}, "initial"),
        ({"grid": ino.Grid((5, 5, 5, 5), time=True)}, "4 axes"),
    ],
)
def test_unsupported_problems_are_refused(options, message):
    problem = operators.heat(ino.GaussianField(1, 0.1, 1.0, 6), **{"grid": ino.Grid((9, 9), time=True)} | options)
    with pytest.raises(ino.InputError, match=message):
        baselines.train(problem, "fno")


def test_without_torch_the_error_names_the_extra():
    script = (
        "import sys\n"
        "class Hide:\n"
        "    def find_spec(name, *rest):\n"
        "        if name == 'torch': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Hide)\n"
        "from ino_tensor import baselines, operators\n"
        "baselines.train(operators.diffusion_reaction(), 'fno')"
    )
    last_line = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError" in last_line
    assert "ino-tensor[torch]" in last_line
