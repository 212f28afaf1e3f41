"""Densities that are off by a constant factor."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_uniform_cube
from tests.laws.examples import custom
from tests.planning.dense.oracles import assert_evidence

GAMMA = stats.gamma(3)
MULTIPLES = {
    "too large": custom(lambda x: x * x * np.exp(-x), a=0),
    "far too large": custom(lambda x: 1e6 * GAMMA.pdf(x), a=0),
    "too large, with a cdf": custom(lambda x: 1.01 * GAMMA.pdf(x), GAMMA.cdf, a=0),
    "too small, with a cdf": custom(lambda x: GAMMA.pdf(x) / 50, GAMMA.cdf, a=0),
}


@pytest.mark.parametrize("name", MULTIPLES)
def test_a_multiple_of_a_density_stands_for_that_density(name, size):
    sampler = pdc.condition([MULTIPLES[name]] * 3, pdc.Sum(20))
    first, second, third = sampler.sample(size, rng=1).T
    shares = stats.beta(3, 6).cdf(first / 20), stats.beta(3, 3).cdf(second / (second + third))
    assert_uniform_cube(np.column_stack(shares))
    assert_evidence(sampler, stats.gamma(9).logpdf(20), 10_000)


def test_too_little_mass_cannot_be_told_from_a_spike():
    spike, asked = stats.norm(0.7123, 1e-9), []

    def with_spike(x):
        asked.append(x)
        return 0.5 * GAMMA.pdf(x) + 0.5 * spike.pdf(x)

    for pdf in with_spike, lambda x: 0.5 * GAMMA.pdf(x):
        with pytest.raises(ValueError, match=r"adds up to 0\.5 .* Divide it .* `_cdf`"):
            pdc.condition([custom(pdf, a=0), stats.norm()], pdc.Sum(1))
    # The two agree wherever they were looked at, although half of their mass differs.
    assert np.abs(np.concatenate(asked) - spike.mean()).min() > 40 * spike.std()
