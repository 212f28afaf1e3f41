import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.planning.program import Ragged

ROWS = [[3, 2, 2], [7], [4, 1, 1, 1]]


@pytest.fixture
def batch():
    arrays = [0, 2, 3, 5], [2, 3, 7, 1, 4], [2, 1, 1, 3, 1]
    return pdc.Partitions(Ragged(*map(np.array, arrays)), n=7)


def as_lists(batch):
    return [parts.tolist() for parts in batch]


def test_views_of_the_rows(batch):
    assert as_lists(batch) == ROWS
    assert batch[np.int64(-1)].tolist() == ROWS[-1]
    assert batch.num_parts.tolist() == [3, 1, 4]
    assert batch.largest.tolist() == [3, 7, 4]
    assert batch.to_array().tolist() == [[3, 2, 2, 0], [7, 0, 0, 0], [4, 1, 1, 1]]
    assert batch.multiplicities.toarray().tolist() == [
        np.bincount(parts, minlength=8).tolist() for parts in ROWS
    ]


@pytest.mark.parametrize("index", [slice(1, None), slice(None, None, -2), slice(2, 1), slice(9)])
def test_slices(batch, index):
    assert as_lists(batch[index]) == ROWS[index]
    assert batch[index].largest.tolist() == [parts[0] for parts in ROWS[index]]


def test_indices_and_masks(batch):
    assert as_lists(batch[[2, 0, 2]]) == [ROWS[2], ROWS[0], ROWS[2]]
    assert as_lists(batch[batch.largest > 3]) == ROWS[1:]
    with pytest.raises(IndexError, match="index 3"):
        batch[3]
    with pytest.raises(TypeError):
        batch[0, 1]


def test_partitions_of_zero():
    batch = pdc.integer_partitions(0).sample(2, rng=0)
    assert as_lists(batch) == [[], []]
    assert batch.largest.tolist() == batch.num_parts.tolist() == [0, 0]
    assert batch.to_array().shape == (2, 0)
    assert repr(batch) == "<Partitions: 2 of n=0\n  no parts\n  no parts>"


def test_a_huge_n_stays_small():
    batch = pdc.integer_partitions(10**9, k=10**9 - 5000).sample(10_000, rng=0)
    assert batch.multiplicities.shape == (10_000, 10**9 + 1)
    assert len(repr(batch)) < 700
    assert "(999,995,000 parts)" in repr(batch)
    with pytest.raises(ValueError, match="memory"):
        batch.to_array()
