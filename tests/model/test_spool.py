"""What is dumped in a spool comes back as it would from a plain pickle."""

import pickle
import re

import numpy as np
import pytest

from ino_tensor.model.spool import BLOCK, LARGE, Spool, load

LAYOUTS = {
    "rows": lambda a: a,
    "columns": np.asfortranarray,
    "strided": lambda a: a[::-2, 1:],
    "empty": lambda a: a[:0],
    "scalar": lambda a: np.array(a[1, 1]),
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "masked": np.ma.asarray,
}


@pytest.fixture
def spool(tmp_path):
    (tmp_path / "spool").touch()
    return Spool(tmp_path / "spool")


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("rows", [3, LARGE // 4])
def test_arrays_of_every_kind_come_back(spool, layout, rows):
    values = np.random.default_rng(0).integers(0, 3, (rows, 4))
    for dtype in ("f8", ">f8", "f2", "g", ">g", "i4", "u1", "?", "c16", "M8[s]", "U2", "O", [("a", "f4")]):
        array = layout(values.astype(dtype))
        parcel, expected = spool.dump([array, array]), pickle.loads(pickle.dumps(array, protocol=5))
        for copy in (True, False):
            first, second = load(spool.memory().data, parcel, copy)
            np.testing.assert_array_equal(first, expected, strict=True)
            assert first is second and type(first) is type(expected)
            assert first.flags.writeable == expected.flags.writeable


def test_types_that_were_registered_with_pickle_come_back(spool):
    parcel = spool.dump(items := [np.negative, re.compile("a+")])
    assert load(spool.memory().data, parcel, copy=True) == items


def test_a_large_file_grows_by_whole_blocks_and_keeps_its_bytes(spool):
    rng, written = np.random.default_rng(0), {}
    for length in (100, BLOCK // 2, BLOCK // 2, 7, 3 * BLOCK + 1, LARGE, BLOCK):
        data = rng.bytes(length)
        written[spool.put(data)] = data
        assert len(spool.memory()) == (spool.end if spool.end <= BLOCK else spool.end + -spool.end % BLOCK)
    assert all(spool.path.read_bytes()[start:stop] == data for (start, stop), data in written.items())


def test_bytes_are_stored_where_a_whole_block_has_no_room(spool):
    resource = pytest.importorskip("resource")
    data, limits = np.random.default_rng(0).bytes(BLOCK + 100), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (BLOCK + 1000, limits[1]))
    try:
        start, stop = spool.put(data)
        with pytest.raises(OSError, match="too large"):
            spool.put(data)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert spool.memory()[start:stop].tobytes() == data
    assert spool.end == stop
