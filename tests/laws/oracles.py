"""The law of two variables given their sum, by quadrature of scipy's own densities."""

import warnings

import numpy as np
from scipy import special

from tests.kit import assert_counts_match
from tests.planning.dense.oracles import assert_evidence, is_discrete

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
SHARES = np.r_[1e-3, 0.01, np.linspace(0, 1, 17)[1:-1], 0.99, 0.999]


def quietly(function, *arguments):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return function(*arguments)


def support(law):
    """scipy gives `pearson3` the whole line, although its density ends."""
    if getattr(getattr(law, "dist", None), "name", "") != "pearson3":
        return law.support()
    end = law.mean() - 2 * law.std() / law.args[0]
    return (end, np.inf) if law.args[0] > 0 else (-np.inf, end)


def quadrature_rule(law, places, width, edges):
    """Nodes and weights over a law's support, graded towards `places` and cut at `edges`."""
    low, high = support(law)
    places = np.unique([place for place in places if np.isfinite(place)])
    if is_discrete(law):
        nodes = np.arange(max(low, min(places) - 3000), min(high, max(places) + 3000) + 1)
        return np.ceil(nodes), np.ones(len(nodes))
    places = np.union1d(places, [end for end in (low, high) if np.isfinite(end)])
    steps = width * 2.0 ** np.r_[-42:-6:2, -6:24, 24:100:2]
    cuts = np.r_[edges, places, (places[:, None] + np.r_[steps, -steps]).ravel()]
    cuts = np.unique(np.clip(cuts, low, high))
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


def log_density(law, x):
    values = quietly(law.logpmf if is_discrete(law) else law.logpdf, x)
    return np.where(np.isfinite(values), values, -np.inf)


def quantiles(law, shares, middle, width):
    """Roughly, and without the quantile function, which may fail far out."""
    if is_discrete(law):
        return law.ppf(shares)
    x, weights = quadrature_rule(law, [middle], width, [])
    below = np.cumsum(weights * np.exp(log_density(law, x)))
    return x[np.searchsorted(below / below[-1], shares)]


def assert_pair(sampler, first, second, total, size, bulk, width):
    """The first of two coordinates has its law given the event, and the evidence is right.

    `bulk` holds a central point of each law. A total of the form (t, inf) is a half-line.
    """
    edge = total[0] if isinstance(total, tuple) else total
    # Cells come from other rows than those that are counted.
    edges = np.unique(np.quantile(sampler.sample(2000, rng=0)[:, 0], SHARES, method="nearest"))
    ends = np.array([bulk[1], *support(second)])
    x, weights = quadrature_rule(first, [bulk[0], 0.0, edge, *(edge - ends)], width, edges)
    if isinstance(total, tuple):
        log_masses = quietly(second.logsf, edge - x)
    else:
        log_masses = log_density(second, total - x)
    log_masses[log_masses > -np.inf] += log_density(first, x[log_masses > -np.inf])
    expected = np.bincount(
        np.searchsorted(edges, x), weights * np.exp(log_masses - log_masses.max()), len(edges) + 1
    )
    rows = sampler.sample(size, rng=1)
    counts = np.bincount(np.searchsorted(edges, rows[:, 0]), minlength=len(edges) + 1)
    if expected.max() < (1 - 40 / size) * expected.sum():
        assert_counts_match(counts, expected)
    else:
        assert counts[np.argmax(expected)] > size - 100
    assert_evidence(sampler, special.logsumexp(log_masses, b=weights), size, slack=10 / size + 1e-4)
