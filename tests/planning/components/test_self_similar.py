import math

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.planning.components.self_similar import (
    SelfSimilarProgram,
    log_count_ratio,
    partition_numbers,
)
from tests.kit import assert_counts_match
from tests.structures.component_oracles import (
    assert_partitions_follow,
    assert_valid,
    counts_by_largest,
    restricted_partitions,
)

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


@pytest.mark.parametrize(("n", "distinct"), [(33, False), (44, True)])
def test_several_levels_are_uniform(n, distinct, size):
    """Ranks take over only below 4, so that levels run where partitions can be enumerated."""
    sampler = pdc.Sampler(SelfSimilarProgram(n, distinct, ranked=3))
    assert sampler.plan.method == "self-similar"
    batch = pdc.Partitions(sampler.sample(5 * size, rng=1), n)
    assert_partitions_follow(batch, dict.fromkeys(restricted_partitions(n, distinct=distinct), 1))


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize(("n", "method"), [(400, "listing"), (401, "self-similar")])
def test_either_side_of_the_largest_ranks(n, method, distinct, size):
    sampler = pdc.integer_partitions(n, distinct=distinct)
    batch = sampler.sample(size, rng=2)
    assert sampler.plan.method == method
    assert_valid(batch, n)
    at_most = [0, 0, *(counts[n] for counts in counts_by_largest(n, distinct))]
    assert_counts_match(np.bincount(batch.largest, minlength=n + 1), np.diff(at_most))
    measured = sampler.diagnose(20_000, rng=3).proposals_per_sample
    assert measured == pytest.approx(sampler.plan.proposals_per_sample, rel=0.1)
