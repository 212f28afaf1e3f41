"""Each row's exact conditional distribution functions, which turn right rows into uniforms.

A law here is a scipy family and its parameters, each a number or an array that broadcasts to the
rows, so that every row may have a problem of its own.
"""

from itertools import pairwise

import numpy as np
from scipy import stats

from tests.kit import assert_uniform_cube

# The tanh-sinh rule on (0, 1), which copes with a pole at either end.
_STEPS = np.linspace(-3, 3, 25)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = 0.25 * np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1]
# No law here has mass further than this from a value that it has given.
_REACH = 12.0


def column(law, j, shape):
    """Coordinate j's law, with its parameters as columns."""

    def own(value):
        return np.broadcast_to(value, shape)[:, j, None]

    return law.dist(*map(own, law.args), **{name: own(value) for name, value in law.kwds.items()})


@np.errstate(divide="ignore", invalid="ignore")
def pair_masses(laws, x, i, j, weights):
    """The density's integrals below and above xᵢ, along the line where xⱼ makes up for it."""
    slope, (start, other) = -weights[i] / weights[j], x[:, [i, j]].T[:, :, None]
    ends = np.sort([(end - other) / slope for end in laws[j].support()], axis=0)
    low, high = (end - start for end in laws[i].support())
    masses = []
    for step in np.maximum(low, ends[0]), np.minimum(high, ends[1]):
        step = np.where(np.isinf(step), np.sign(step) * _REACH / max(1, abs(slope)), step)
        density = laws[i].pdf(start + step * _NODES) * laws[j].pdf(other + slope * step * _NODES)
        masses.append(np.nan_to_num(density, posinf=0.0) @ _WEIGHTS * np.abs(step[:, 0]))
    return masses


def assert_pairs_follow(laws, x, weights=None, among=None):
    """Every neighbouring pair has its law given all the rest. That fixes the law given the sum."""
    among = range(x.shape[1]) if among is None else among
    weights = np.ones(x.shape[1]) if weights is None else weights
    shares = []
    for i, j in pairwise(among):
        below, above = pair_masses(laws, x, i, j, weights)
        shares.append(below / (below + above))
    # Pairs that share no coordinate are independent.
    for disjoint in filter(None, (shares[:6:2], shares[1:6:2])):
        assert_uniform_cube(np.transpose(disjoint))


def assert_singles_follow(laws, x, ends, weights=None):
    """Every coordinate has its law given the rest, where the sum has an interval."""
    weights = np.ones(x.shape[1]) if weights is None else np.asarray(weights)
    for j, law in enumerate(laws):
        room = (ends - (x @ weights)[:, None]) / weights[j]
        tails = law.sf(x[:, [j]] + np.c_[np.sort(room, axis=1), np.zeros(len(x))])
        assert_uniform_cube((tails[:, 0] - tails[:, 2]) / (tails[:, 0] - tails[:, 1]))


def counts_to_uniforms(masses, x, ends, weights=None):
    """Rosenblatt's transform of counts from 0, by convolution, and each problem's evidence.

    `masses` is (problems, n, values), `x` is (samples, problems, n), and weights are whole.
    """
    count, n, values = masses.shape
    weights = np.ones(n, int) if weights is None else np.asarray(weights)
    length, problems = (values - 1) * weights.sum() + 1, np.arange(count)[:, None]
    sums = np.arange(length + values * weights.max())
    # chances[j][p, s] is the chance of the event, once the coordinates before j add up to s.
    chances = [1.0 * ((ends[:, :1] <= sums) & (sums <= ends[:, 1:]))]
    for j in reversed(range(n)):
        later, own = chances[0], np.zeros_like(chances[0])
        for value in range(values):
            own[:, :length] += (
                masses[:, j, value, None] * later[:, value * weights[j] :][:, :length]
            )
        chances.insert(0, own)
    jitter, uniforms = np.random.default_rng(0).random(x.shape), np.empty(x.shape)
    before = np.cumsum(x * weights, axis=2) - x * weights
    for j in range(n):
        reached = before[:, :, j, None] + weights[j] * np.arange(values)
        odds = masses[:, j] * chances[j + 1][problems, reached]
        own = np.take_along_axis(odds, x[:, :, j, None], axis=2)[:, :, 0]
        assert (own > 0).all(), "an impossible row was drawn"
        below = (odds * (np.arange(values) < x[:, :, j, None])).sum(axis=2)
        uniforms[:, :, j] = (below + own * jitter[:, :, j]) / odds.sum(axis=2)
    return uniforms.reshape(-1, n), chances[0][:, 0]


def assert_evidence(sampler, expected, size=200):
    """The measured log evidences scatter about the expected ones as their errors say."""
    found = sampler.diagnose(size, rng=1, workers=1)
    assert found.log_evidence.shape == found.log_evidence_error.shape == np.shape(expected)
    misses, errors = found.log_evidence - np.log(expected), found.log_evidence_error
    # Where nearly every proposal is accepted, the error is that of a few rejections.
    errors = np.hypot(errors, 2 / size)
    limit = stats.norm.isf(1e-7 / len(misses))
    assert (np.abs(misses) < limit * errors).all(), np.abs(misses / errors).max()
    assert abs(misses.sum()) < limit * np.linalg.norm(errors)


def assert_counts_follow(sampler, masses, ends, size, weights=None, evidence=True):
    """The whole law of a sampler of counts, and its evidence."""
    x = sampler.sample(-(-size // len(ends)), rng=0, workers=1)
    assert x.dtype == np.int64
    uniforms, chances = counts_to_uniforms(masses, x, ends, weights)
    assert_uniform_cube(uniforms[:, :4])
    if evidence:
        assert_evidence(sampler, chances)


def as_ends(totals):
    return totals if np.ndim(totals) == 2 else np.column_stack([totals, totals])
