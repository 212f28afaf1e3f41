"""Oracles for sums with heavy tails. They use scipy's functions, and nothing of ours."""

import numpy as np
from scipy import stats

from tests.kit import LEVEL
from tests.planning.dense.oracles import SumOracle

_SCORE = stats.norm.isf(LEVEL / 200)


def assert_law_within(span, sampler, laws, total, size, weights=1.0, power=1):
    """The rows that stay within a span of x have the convolution's law, and its evidence."""
    # The lattice's error falls as its step squared, and must stay below what the sample can see.
    oracle = SumOracle(laws, total, weights, power, span, points=20 * size**0.5)
    x = sampler.sample(size, rng=1)
    sums, (low, high) = oracle.terms(x).sum(axis=1), np.broadcast_to(total, 2)
    rounding = 1e-12 * np.abs(oracle.terms(x)).sum(axis=1)
    assert ((low - rounding <= sums) & (sums <= high + rounding)).all()
    inside = ((span[0] <= x) & (x <= span[1])).all(axis=1)
    oracle.assert_law(x[inside])
    found, share = sampler.diagnose(size, rng=2), inside.mean()
    error = np.sqrt(found.log_evidence_error**2 + (1 - share) / inside.sum())
    assert abs(found.log_evidence + np.log(share) - oracle.log_evidence) < _SCORE * error + 1e-3
    return x


def conditional_monte_carlo(law, n, total, size):
    """Asmussen and Kroese's weighted rows for n copies of a law, with the largest term last.

    The mean weight is the chance of a half-line `(low, inf)`, or the density of a total.
    """
    rng = np.random.default_rng(3)
    others = law.rvs((size, n - 1), random_state=rng)
    largest, rest = others.max(axis=1), np.ravel(total)[0] - others.sum(axis=1)
    if isinstance(total, tuple):
        weights = law.sf(np.maximum(largest, rest))
        last = law.isf(weights * (1 - rng.random(size)))
    else:
        weights, last = law.pdf(rest) * (rest > largest), rest
    return np.column_stack([others, last]), n * weights


def assert_matches_weighted(sampler, rows, weights, size):
    """The evidence, and the joint cells of the two largest terms and of the sum of the rest."""
    found, mean = sampler.diagnose(size, rng=2), weights.mean()
    error = np.hypot(found.log_evidence_error, weights.std() / mean / np.sqrt(len(weights)))
    assert error < 0.03, "the estimator is too rough to test anything"
    assert abs(found.log_evidence - np.log(mean)) < _SCORE * error
    own, other = (np.sort(x, axis=1) for x in (sampler.sample(size, rng=1), rows))
    own, other = (np.column_stack([x[:, -2:], x[:, :-2].sum(axis=1)]) for x in (own, other))
    edges = np.quantile(own[:1000], [1 / 3, 2 / 3], axis=0)
    cells = [(x[:, None] > edges).sum(axis=1) @ [9, 3, 1] for x in (own[1000:], other)]
    seen = np.bincount(cells[0], minlength=27) / len(cells[0])
    expected = np.bincount(cells[1], weights, 27) / weights.sum()
    squares = np.bincount(cells[1], (weights / weights.sum()) ** 2, 27)
    variances = squares * (1 - 2 * expected) + expected**2 * squares.sum()
    variances += np.maximum(seen, expected) / len(cells[0])
    assert (np.abs(seen - expected) <= _SCORE * np.sqrt(variances))[seen > 0.005].all()
