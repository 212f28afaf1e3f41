"""A heavy tail in a group that is drawn first must not blur the total that it feeds."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_counts_match


@pytest.mark.parametrize("degrees", [1, 0.2, 0.05])
def test_one_heavy_term_in_two_equations(degrees, size):
    law, normal, event = stats.t(degrees), stats.norm(), pdc.Linear([[1, 1, 0], [1, 0, 1]], [3, 1])
    x = pdc.condition([law, normal, normal], event).sample(size // 10, rng=1)
    np.testing.assert_allclose(x @ event.A.T, [event.b] * len(x), atol=1e-9)
    grid = np.linspace(-4, 8, 12_000, endpoint=False) + 5e-4
    weights = law.pdf(grid) * normal.pdf(3 - grid) * normal.pdf(1 - grid)
    assert_counts_match(np.histogram(x[:, 0], 60, (-4, 8))[0], weights.reshape(60, -1).sum(axis=1))
