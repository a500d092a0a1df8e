import pickle

import numpy as np
import pytest
import tensorly as tl

from ino_tensor import backend
from ino_tensor.errors import InputError


def test_arrays_are_float64_on_the_device_and_find_their_backend(backend_name, device):
    be = backend.get(backend_name, device)
    for array in (be.asarray([0.1, 2]), be.asarray(np.arange(4)[::-1]), be.zeros(2), be.ones((2, 3)), be.eye(2)):
        assert array.dtype == be.xp.float64
        assert backend.of(array) is be
    assert backend.to_numpy(be.asarray([0.1]))[0] == 0.1
    assert be.asarray([1j]).dtype == be.xp.complex128
    assert be.indices([1, 2]).dtype == be.xp.int64
    assert pickle.loads(pickle.dumps(be)) is be
    assert tl.get_backend() == "numpy"


def test_arrays_cross_between_backends(backend_name):
    foreign = backend.get(backend_name).asarray([[1.0, 2.0]])
    for name in ("numpy", "torch", "jax"):
        assert backend.to_numpy(backend.get(name).asarray(foreign)).tolist() == [[1.0, 2.0]]


def test_none_follows_tensorly():
    with tl.backend_context("pytorch"):
        assert backend.get() is backend.get("torch")
    assert backend.get() is backend.NUMPY


def test_asarray_keeps_gradients():
    import jax
    import torch

    x = torch.tensor([3.0], requires_grad=True)
    (backend.of(x).asarray(x) ** 2).sum().backward()
    assert x.grad.item() == 6.0
    assert jax.jit(jax.grad(lambda y: backend.of(y).asarray(y) ** 2))(backend.get("jax").asarray(3.0)) == 6.0


def test_solve_positive_solves_or_declines(backend_name):
    be, rng = backend.get(backend_name), np.random.default_rng(0)
    root = rng.normal(size=(5, 5))
    matrix = root @ root.T + np.eye(5)
    for rhs in (rng.normal(size=5), rng.normal(size=(5, 2))):
        solution = be.solve_positive(be.asarray(matrix), be.asarray(rhs))
        np.testing.assert_allclose(matrix @ backend.to_numpy(solution), rhs, atol=1e-12)
    for bad in (matrix - 3 * np.eye(5), matrix * np.nan):
        assert be.solve_positive(be.asarray(bad), be.ones(5)) is None


@pytest.mark.parametrize(
    ("name", "device", "message"),
    [("nmpy", None, "Did you mean 'numpy'"), ("numpy", "cuda", "only 'cpu'"), ("torch", "cuda:99", "cuda:99")],
)
def test_a_bad_backend_or_device_is_named(name, device, message):
    with pytest.raises(InputError, match=message):
        backend.get(name, device)


def test_cupy_works_or_says_that_it_needs_a_gpu():
    try:
        assert backend.get("cupy").ones(1).device.id >= 0
    except InputError as error:
        assert "GPU" in str(error)


def test_without_a_cache_folder_the_array_path_runs(monkeypatch):
    def refuse(name):
        raise RuntimeError("cannot cache function 'f': no locator available for file")

    monkeypatch.setattr(backend.arrays.importlib, "import_module", refuse)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert backend.NUMPY.kernels("uncached") is None
