import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from pdcvec.kernels.components.counts import draw_count, log_mass_ratio
from pdcvec.kernels.components.source import new_source
from pdcvec.kernels.jit import kernel
from pdcvec.planning.components.laws import Laws
from pdcvec.runtime.seeds import BlockStreams
from tests.kit import assert_counts_match

LAWS = [
    (1, 1, 0.9),
    (1, -1, 3.0),
    (4, 1, 0.6),
    (2, 1, 0.995),
    (500, 1, 0.3),
    (9, -1, 0.5),
    (60, -1, 200.0),
    (1000, -1, 1.0),
    (10**45, 1, 7e-45),
    (10**45, 1, 300e-45),
]


def record_of(kinds, sign, z):
    return Laws(np.array([1]), np.array([float(kinds)]), np.log([z]), float(sign)).records()


@kernel
def fill_counts(source, laws, out):
    for i in range(len(out)):
        out[i] = draw_count(source, laws[0])


@pytest.mark.parametrize(("kinds", "sign", "z"), LAWS)
def test_draws(kinds, sign, z, size):
    counts = np.empty(size, np.int64)
    fill_counts(new_source(BlockStreams(1, 0).state()), record_of(kinds, sign, z), counts)
    if kinds > 10**9:
        law = stats.poisson(kinds * z)
    else:
        law = stats.nbinom(kinds, 1 - z) if sign > 0 else stats.binom(kinds, z / (1 + z))
    values = np.arange(2 * counts.max() + 9)
    assert_counts_match(np.bincount(counts, minlength=len(values)), law.pmf(values))


@pytest.mark.parametrize(("kinds", "sign", "z"), LAWS)
def test_mass_ratios_against_exact_arithmetic(kinds, sign, z):
    def weight(count):
        return math.comb(kinds + (count - 1) * (sign > 0), count) * Fraction(z) ** count

    (law,) = record_of(kinds, sign, z)
    mode = int(law["mode"])
    for count in {0, 1, max(0, mode - 20), max(0, mode - 1), mode + 1, mode + 90}:
        exact = float(weight(count) / weight(mode))
        assert exact <= 1 + 1e-12
        assert math.exp(log_mass_ratio(law, count)) == pytest.approx(exact, rel=1e-11, abs=0)
