"""Tails too long for float64: drawn where the constraints hold them in, and refused elsewhere."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

import pdcvec as pdc
from tests.kit import assert_counts_match
from tests.planning.dense.oracles import assert_evidence

ZIPF, NORMAL, POISSON = stats.zipf(1.5), stats.norm(), stats.poisson(3)
K = np.arange(1, 10**5)

# The other laws, the event, and what these multiply the first count's mass by.
HELD = {
    "below an end": ([NORMAL], pdc.Sum((-np.inf, 10)), lambda k: NORMAL.cdf(10 - k)),
    "above an end": ([NORMAL], pdc.Sum((-9, np.inf), [-1, 1]), lambda k: NORMAL.sf(k - 9)),
    "by its like": ([ZIPF], pdc.Sum(-1, [1, -1]), lambda k: ZIPF.pmf(k + 1)),
    "by a Cauchy": ([stats.cauchy()], pdc.Sum(9), lambda k: stats.cauchy.pdf(9 - k)),
    "by equations": (
        [NORMAL] * 2,
        pdc.Linear([[1, 1, 0], [1, 0, 1]], [4, 2]),
        lambda k: NORMAL.pdf(4 - k) * NORMAL.pdf(2 - k),
    ),
    "by equations in counts": (
        [POISSON] * 2,
        pdc.Linear([[1, -1, 0], [1, 0, -1]], [1, 0]),
        lambda k: POISSON.pmf(k - 1) * POISSON.pmf(k),
    ),
}


@pytest.mark.parametrize("name", HELD)
def test_a_long_count_that_is_held_in(name, size):
    others, event, factor = HELD[name]
    sampler, weights = pdc.condition([ZIPF, *others], event), ZIPF.pmf(K) * factor(K)
    x = sampler.sample(size, rng=1)
    assert_counts_match(np.bincount(x[:, 0].astype(int) - 1, minlength=len(K)), weights)
    assert_evidence(sampler, np.log(weights.sum()), 10_000)


def test_long_counts_that_offset_each_other_beside_a_normal(size):
    sampler = pdc.condition([ZIPF, ZIPF, NORMAL], pdc.Sum(1, [1, -1, 1]))
    gaps = np.arange(-7, 10)
    weights = ZIPF.pmf(K[:, None]) * ZIPF.pmf(K[:, None] - gaps) * NORMAL.pdf(1 - gaps)
    x, edges = sampler.sample(size, rng=2), np.r_[1:10, 10, 30, 100, 1000, len(K) + 1]
    counts = np.histogram2d(x[:, 0], x[:, 0] - x[:, 1], [edges, np.r_[gaps, 10]])[0]
    assert_counts_match(counts.astype(int), np.add.reduceat(weights, edges[:-1] - 1))
    np.testing.assert_allclose(x @ [1, -1, 1], 1, atol=1e-9)


def test_counts_whose_sums_alone_could_overflow(size):
    law, event = stats.zipf(2), pdc.Linear([[3, -2, 0], [0, 5, -5]], [1, 0])
    x = pdc.condition([law] * 3, event).sample(size, rng=5)
    assert (x @ event.A.T == event.b).all()
    weights = law.pmf((1 + 2 * K) / 3) * law.pmf(K) ** 2
    assert_counts_match(np.bincount(x[:, 1] - 1, minlength=len(K)), weights)


def test_long_densities_that_offset_each_other(size):
    law, steps = stats.t(0.05), 10.0 ** np.arange(-1, 10.5, 0.5)
    sampler, edges = pdc.condition([law] * 2, pdc.Sum(1)), 0.5 + np.r_[-steps[::-1], 0, steps]
    weights = [
        integrate.fixed_quad(lambda x: law.pdf(x) * law.pdf(1 - x), start, stop, n=40)[0]
        for start, stop in pairwise(edges)
    ]
    assert_counts_match(np.histogram(sampler.sample(size, rng=3)[:, 0], edges)[0], weights)
    assert_evidence(sampler, np.log(sum(weights)), 10_000)


@pytest.mark.parametrize(
    ("shape", "start", "lost"), [(1.5, 100, 1e-7), (1.5, 10**12, 1e-2), (1.3, 100, 6e-5)]
)
def test_a_half_line_leaves_too_much_beyond_the_exact_integers(shape, start, lost):
    # No float64 holds the odd values there, and any sampler would have to round or drop them.
    assert special.zeta(shape, 2.0**53) / special.zeta(shape, start) > lost > 2.0**-44
    with pytest.raises(ValueError, match=r"exact only up to 2\*\*53"):
        pdc.condition([stats.zipf(shape)], pdc.Sum((start, np.inf)))


@pytest.mark.parametrize(("shape", "end"), [(1.5, 1e15), (2.5, np.inf)])
def test_an_upper_end_or_a_steeper_tail_leaves_nothing_there(shape, end, size):
    x = pdc.condition([stats.zipf(shape)], pdc.Sum((100, end))).sample(size, rng=4)[:, 0]
    edges = np.r_[100:110, 10.0 ** np.arange(3, 16)]
    assert_counts_match(np.histogram(x, edges)[0], -np.diff(special.zeta(shape, edges)))


@pytest.mark.parametrize(
    ("laws", "event"),
    [
        ([ZIPF, ZIPF], pdc.Sum((-np.inf, 0), [1, -1])),
        ([ZIPF, ZIPF], pdc.Sum(1e13, [1, -1])),
        ([ZIPF, 1e20 * stats.Normal()], pdc.Sum(1)),
        ([ZIPF, NORMAL], pdc.Sum((1, 1e18))),
        ([stats.t(0.05), NORMAL], pdc.Sum((1, np.inf))),
    ],
    ids=["an order", "a far total", "a wide normal", "a far end", "a half-line"],
)
def test_a_tail_that_keeps_its_weight_is_not_cut(laws, event):
    with pytest.raises(ValueError, match=r"overflow|too widely spread"):
        pdc.condition(laws, event)
