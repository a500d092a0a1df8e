import numpy as np
import pytest

from ino_tensor import backend
from ino_tensor.tensor.pattern import Pattern, leave_one_out

TABLES = {
    "kronecker sum": np.eye(4, dtype=int),
    "affine": np.array([[0, 1, 0, 0, 0], [1, 0, 0, 0, 0], [2, 2, 1, 0, 0], [1, 2, 0, 0, 1], [2, 1, 0, 0, 2]]),
    "full": np.random.default_rng(0).permuted(np.tile(np.arange(6)[:, None] % 3, 4), axis=0),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_sweep_matches_the_sum_over_terms_while_overlaps_change(table):
    rng = np.random.default_rng(1)
    weights, overlaps = rng.normal(size=len(table)), [rng.normal(size=(k + 1, 2)) for k in table.max(axis=0)]
    overlaps[2][0, 0] = 0.0
    pattern = Pattern(table, weights, backend.NUMPY)
    for d, coefficients in pattern.sweep(overlaps.__getitem__):
        overlaps[d] = rng.normal(size=overlaps[d].shape)
        expected = weights @ np.prod([o[k] for o, k in zip(overlaps, table.T, strict=True)], axis=0)
        np.testing.assert_allclose(np.sum(coefficients * overlaps[d], axis=0), expected)
        np.testing.assert_allclose(pattern.total(overlaps.__getitem__), expected)


def test_the_parameters_of_an_affine_field_are_lone():
    assert Pattern(TABLES["affine"], np.ones(5), backend.NUMPY).lone == [2, 3, 4]


@pytest.mark.parametrize("length", [1, 2**20], ids=["at once", "in groups"])
def test_leave_one_out_reads_changed_values(length):
    values = np.arange(11.0)
    for d, others in leave_one_out(np.ones(length), values.__getitem__, range(11)):
        assert others[0] == np.prod(np.delete(values, d))
        values[d] += 1
