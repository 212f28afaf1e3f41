import math

import numpy as np
import pytest

from pdcvec.kernels.components.partition_numbers import log_count_ratio
from pdcvec.planning.components.self_similar import partition_numbers

LARGEST = 2500


@pytest.mark.parametrize("distinct", [False, True])
def test_ratios_of_partition_numbers_have_double_precision(distinct):
    counts = np.array([1] + [0] * LARGEST, dtype=object)
    for size in range(1, LARGEST + 1):
        if distinct:
            counts[size:] = counts[size:] + counts[:-size]
        else:
            for start in range(size, LARGEST + 1, size):
                counts[start : start + size] += counts[start - size : start][: LARGEST + 1 - start]
    numbers = partition_numbers(distinct)
    for m in [*range(0, LARGEST - 200, 7), 1535, 1536]:
        exact = math.log(counts[m + 200] / counts[m])
        assert log_count_ratio(numbers, m + 200, m) == pytest.approx(exact, rel=0, abs=5e-14)
    # The search for the peak relies on log-concavity, which fails only for small m.
    assert all(counts[m] ** 2 > counts[m - 1] * counts[m + 1] for m in range(33, LARGEST))
