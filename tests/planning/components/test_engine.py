import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from pdcvec import Partitions, Sampler
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from tests.kit import assert_counts_match, assert_mean


def block_sizes(n, k, size):
    def log_weights(sizes):
        return -gammaln(sizes + 1)

    program = plan_components(n, Family.ASSEMBLY, log_weights, concave=True, counts=(k, k))
    return Partitions(Sampler(program).sample(size, rng=1), n)


def test_a_window_far_from_the_small_sizes(size):
    """Two blocks of a huge set are the heads and the tails of fair coins."""
    n = 10**8
    larger = block_sizes(n, 2, size).largest
    edges = n // 2 + 500 * np.arange(1, 50)
    weights = np.diff(2 * stats.binom.cdf(edges, n, 0.5) - 1, prepend=0, append=1)
    assert_counts_match(np.bincount(np.searchsorted(edges, larger), minlength=50), weights)


@pytest.mark.parametrize(("n", "k"), [(10**9, 50), (10**7, 10**5)])
def test_many_blocks_of_a_huge_set_are_multinomial(n, k, size):
    """No urn is ever empty, so two points share a block with probability 1/k."""
    table = block_sizes(n, k, size // 200).multiplicities
    deviations = np.add.reduceat(table.data * (table.indices - n / k) ** 2, table.indptr[:-1])
    assert_mean(deviations, n * (1 - 1 / k))
