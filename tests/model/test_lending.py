"""A pool of processes lends its large results: they are views of the files that batches travel in."""

import gc
import itertools
import mmap
import multiprocessing
import os
import shutil
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import ino_tensor as ino
from ino_tensor import operators
from ino_tensor.model import batches, mapping, routes, spool, worker
from ino_tensor.model.mapping import map_ordered

pytestmark = pytest.mark.skipif(not batches.LOANS, reason="nothing is lent on this system")
SIZE = spool.LARGE // 8


def filled(value):
    return np.full(SIZE, float(value))


def is_lent(array):
    while (owner := getattr(array, "base", getattr(array, "obj", None))) is not None:
        array = owner
    return isinstance(array, mmap.mmap)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    gc.collect()
    monkeypatch.setattr(mapping, "BATCH_ITEMS", 4)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path


def test_results_that_are_let_go_are_never_copied_and_the_files_are_reused(pool, folder):
    for value, result in map_ordered(filled, range(300), pool):
        assert is_lent(result) and (result == value).all()
        assert len(list(folder.glob("*/[0-9]*"))) <= 5
    assert not list(folder.iterdir())


@pytest.mark.parametrize("keep", [lambda a: a, lambda a: a[5:].reshape(1, -1).T, memoryview, np.asmatrix])
@pytest.mark.parametrize("every", [1, 7, 100])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_any_view_of_a_kept_result_keeps_its_values_and_few_files(pool, folder, keep, every):
    kept = {}
    for value, result in map_ordered(filled, range(300), pool):
        if not value % every:
            kept[value] = keep(result)
        assert len(list(folder.glob("*/[0-9]*"))) <= 5 + batches.LOANS
    assert all((np.asarray(result) == value).all() for value, result in kept.items())


def test_the_files_fit_a_small_disk(pool, folder, monkeypatch):
    usage = shutil.disk_usage(folder)._replace(free=2**24)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr(mapping, "BATCH_ITEMS", 256)
    kept = []
    for _, result in map_ordered(np.negative, map(filled, range(500)), pool, result_bytes=8 * SIZE):
        kept.append(result[:1])
        assert sum(file.stat().st_size for file in folder.glob("*/*")) < usage.free
    np.testing.assert_array_equal(np.concatenate(kept), -np.arange(500))


def test_the_files_double_once_a_stream_has_proved_long(pool, folder, monkeypatch):
    monkeypatch.setattr(mapping, "BATCH_SECONDS", 1e9)
    monkeypatch.setattr(routes._FileRoute, "capacity", 2 * spool.LARGE)
    arrays = []
    for value, result in map_ordered(filled, range(400), pool, result_bytes=spool.LARGE):
        assert (result == value).all()
        arrays.append(max(file.stat().st_size for file in folder.glob("*/[0-9]*")) // spool.LARGE)
    assert max(arrays[:100]) == 2 and max(arrays) == 4


def test_results_kept_from_many_calls_hold_few_files(pool):
    kept = [next(map_ordered(filled, [value], pool))[1] for value in range(12)]
    assert sum(map(is_lent, kept)) == batches.LOANS
    np.testing.assert_array_equal(kept, list(map(filled, range(12))))
    kept.clear()
    assert is_lent(next(map_ordered(filled, [0], pool))[1])


def test_a_forked_child_keeps_the_result_that_its_parent_lets_go(pool, folder):
    results, (gate, opener) = map_ordered(filled, range(1, 200), pool), os.pipe()
    first = next(results)[1]
    with warnings.catch_warnings(action="ignore"):  # about forking with threads; the child takes no lock
        child = os.fork()
    if not child:
        try:
            os.read(gate, 1)
            os._exit(int((first != 1).any()))
        finally:
            os._exit(2)
    del first
    assert sum(1 for _ in itertools.islice(results, 190)) == 190
    os.write(opener, b"!")
    assert os.waitpid(child, 0)[1] == 0
    assert not list(folder.glob("*/0"))
    results.close()


def mapped_files(_=None):
    return len(worker._spools)


def test_a_worker_lets_go_of_the_files_when_they_are_removed():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        results = map_ordered(filled, range(50), pool)
        next(results)
        assert pool.submit(mapped_files).result()
        results.close()
        deadline = time.monotonic() + 30
        while pool.submit(mapped_files).result():
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_many_short_streams_leave_a_worker_few_open_files():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        counts = [count for _ in range(50) for _, count in map_ordered(mapped_files, range(3), pool)]
    assert 1 <= max(counts) <= 3


def test_a_finished_stream_lets_go_of_its_files_without_the_garbage_collector(pool):
    gc.disable()
    try:
        assert len([value for value, _ in map_ordered(filled, range(30), pool)]) == 30
        assert not batches._FILES
    finally:
        gc.enable()


def doubled_in_place(item):
    item["array"] *= 2
    return item["array"].sum()


def test_an_item_may_write_to_its_own_large_arrays(pool):
    results = map_ordered(doubled_in_place, [{"array": filled(value)} for value in range(20)], pool)
    assert [result for _, result in results] == [2 * SIZE * value for value in range(20)]


def test_large_fields_of_every_layout_are_answered_as_here(pool, folder):
    problem = operators.diffusion(ino.GaussianField(2.0, 0.1, 0.5, 6), grid=ino.Grid((150, 120), elements="linear"))
    model, smooth = ino.train(problem, rank=8), problem.sample(0)(*np.ix_(*problem.grid.axes))
    np.save(folder / "field.npy", smooth)
    rough = np.random.default_rng(0).integers(1, 3, (200, 90))
    layouts = [smooth, np.asfortranarray(smooth), smooth[::-1], smooth.astype(">f8"), smooth.astype(np.float32)]
    fields = [*layouts, np.load(folder / "field.npy", mmap_mode="r"), rough, ino.Cells(rough), np.array(2.0)] * 3
    for result, field in zip(list(model.map(fields, pool)), fields, strict=True):
        np.testing.assert_allclose(result.u, model.predict(field).u, atol=1e-12)
        np.testing.assert_array_equal(result.field, field)
        assert not result.u.flags.writeable
    bad = [np.empty((0, 3)), np.full((200, 200), np.nan), np.ma.masked_greater(smooth, 2), smooth + 0j]
    assert all(isinstance(result, ino.InputError) for result in model.map(bad, pool, errors="return"))
