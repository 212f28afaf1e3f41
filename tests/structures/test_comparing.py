import numpy as np
import pytest

import pdcvec as pdc


@pytest.mark.parametrize("make", [pdc.integer_partitions, pdc.plane_partitions])
def test_batches_compare_sample_by_sample(make):
    left, right = make(5).sample(600, rng=0)[::2], make(5).sample(300, rng=1)
    same = [np.array_equal(a, b) for a, b in zip(left, right, strict=True)]
    assert 0 < sum(same) < len(same)
    assert (left == right).tolist() == (~(left != right)).tolist() == same
    like_first = [np.array_equal(sample, right[0]) for sample in left]
    for one in right[0], right[0].tolist(), right[:1], np.pad(right[0], (0, 2)):
        assert (left == one).tolist() == (one == left).tolist() == like_first
    assert not (left == make(4).sample(300, rng=0)).any()
    assert (make(0).sample(2) == make(0).sample(2)).tolist() == [True, True]
    assert (left[:0] == right[:0]).shape == (0,)
    assert left != "a batch"
    assert {left: 1}[left] == 1
    with pytest.raises(ValueError, match="batches of 300 and 7 samples"):
        _ = left == right[:7]
