"""The way a problem is written changes neither its law nor, but for a Jacobian, its evidence."""

import itertools
import os
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_same_law
from tests.planning.dense.oracles import assert_evidence, naive_rejection

PROBLEMS = int(os.environ.get("PDCVEC_RANDOM_PROBLEMS", "36"))
UNITS = [1, 0.1, 0.3, 1 / 3, 7, 1e-6, np.pi]
SHIFTS = [0, 0.1, -0.7, 1000.3]
VALUES = np.arange(5)
# Each has a density at both ends of its support, which are whole numbers. The last two have a
# density that rises from zero so steeply that a miss by rounding would show.
DENSITIES = [
    (stats.uniform, (), 1),
    (stats.uniform, (), 3),
    (stats.expon, (), 1),
    (stats.truncexpon, (2,), 1),
    (stats.truncnorm, (0, 2), 1),
    (stats.halfnorm, (), 2),
    (stats.halflogistic, (), 1),
    (stats.beta, (1.01, 1), 3),
    (stats.gamma, (1.01,), 1),
]


class Plain(NamedTuple):
    """A problem in whole numbers. Its continuous coordinates come first."""

    densities: list
    masses: list
    a: np.ndarray
    b: np.ndarray

    def density(self, x):
        laws = [family(*shapes, scale=scale) for family, shapes, scale in self.densities]
        return np.prod([law.pdf(column) for law, column in zip(laws, x.T, strict=True)], axis=0)

    def completed(self, rest):
        """Rows from their last coordinates. The leading square of `a` has determinant 1."""
        solved = len(self.a) if self.densities else 0
        inverse = np.rint(np.linalg.inv(self.a[:solved, :solved])) if solved else np.empty((0, 0))
        return np.c_[(self.b[:solved] - rest @ self.a[:solved, solved:].T) @ inverse.T, rest]

    def exact_law(self):
        """The law of the discrete coordinates, where they decide the others."""
        counts = np.array(list(itertools.product(VALUES, repeat=len(self.masses))))
        x, dense = self.completed(counts), len(self.densities)
        weights = np.prod([p[column] for p, column in zip(self.masses, counts.T, strict=True)], 0)
        weights = (
            weights * (self.density(x[:, :dense]) if dense else 1) * (x @ self.a.T == self.b).all(1)
        )
        return {tuple(row): w for row, w in zip(counts.tolist(), weights, strict=True) if w > 0}

    def reference(self, size):
        """Plain rejection, where some continuous coordinate is free."""
        solved, free = len(self.a), self.densities[len(self.a) :]
        pivots, rates = self._replace(densities=self.densities[:solved]), []

        def propose(rng, count):
            rest = [f.rvs(*shapes, scale=s, size=count, random_state=rng) for f, shapes, s in free]
            x = self.completed(
                np.column_stack(rest + [rng.choice(VALUES, count, p=p) for p in self.masses])
            )
            chances = pivots.density(x[:, :solved]) / 1.2**solved
            rates.append(chances.mean() * 1.2**solved)
            return x, chances

        return naive_rejection(propose, size), np.log(np.mean(rates))


def plain_problem(rng, kind):
    """The totals are those of a point whose continuous coordinates, if tied, are on ends."""
    equations = int(rng.integers(1, 3))
    dense = {"discrete": 0, "tied": equations, "mixed": equations + 1, "continuous": equations + 2}[
        kind
    ]
    masses = list(rng.dirichlet(np.full(5, 4), 0 if kind == "continuous" else equations + 2))
    densities = [DENSITIES[k] for k in rng.integers(len(DENSITIES), size=dense)]
    a = rng.choice([1, 1, 1, -1, 2], (equations, dense + len(masses)))
    a[:, :equations] = np.triu(a[:, :equations], 1) + np.eye(equations)
    point = np.r_[np.full(dense, 0 if kind == "tied" else 0.5), rng.integers(1, 4, len(masses))]
    return Plain(densities, masses, a, a @ point)


def rewritten(plain, rng):
    """A sampler for other units, origins and orders; the way back; and the log Jacobian."""
    n, dense = plain.a.shape[1], len(plain.densities)
    units = np.r_[rng.choice(UNITS, dense), rng.choice([1, 1, 0.1, 3], n - dense)]
    shifts = np.r_[rng.choice(SHIFTS, dense) * units[:dense], rng.choice(SHIFTS[:3], n - dense)]
    laws = [
        family(*shapes, loc=shift, scale=scale * unit)
        for (family, shapes, scale), unit, shift in zip(
            plain.densities, units, shifts, strict=False
        )
    ]
    for p, unit, shift in zip(plain.masses, units[dense:], shifts[dense:], strict=True):
        laws.append(stats.rv_discrete(values=(VALUES * unit + shift, p)))
    factors = rng.choice(UNITS, len(plain.a)) * rng.choice([1, -1], len(plain.a))
    a = plain.a / units * factors[:, None]
    b = plain.b * factors + a @ shifts
    if rng.random() < 0.4:
        mix = rng.choice([1, -2], len(a)) / factors
        a, b = np.r_[a, [mix @ a]], np.r_[b, mix @ b]
    order = rng.permutation(n)
    event = pdc.Sum(b[0], a[0, order]) if len(a) == 1 else pdc.Linear(a[:, order], b)
    sampler = pdc.condition([laws[k] for k in order], event)
    log_jacobian = np.log(np.abs(factors)).sum() if dense else 0.0
    return sampler, lambda x: (x[:, np.argsort(order)] - shifts) / units, log_jacobian


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_a_rewritten_problem_keeps_its_law_and_evidence(seed, size):
    rng = np.random.default_rng(seed)
    kind = ["tied", "discrete", "tied", "mixed", "tied", "continuous"][seed % 6]
    plain = plain_problem(rng, kind)
    while kind in ("tied", "discrete") and len(plain.exact_law()) < 3:
        plain = plain_problem(rng, kind)
    if kind in ("tied", "discrete"):
        exact = plain.exact_law()
        log_evidence, slack = np.log(sum(exact.values())), 1e-4
    else:
        (reference, log_evidence), slack = plain.reference(size // 20), 0.05
    for _ in range(3):
        sampler, restored, log_jacobian = rewritten(plain, rng)
        x = restored(sampler.sample(size // 10, rng=seed))
        np.testing.assert_allclose(x @ plain.a.T - plain.b, 0, atol=1e-8)
        x[:, len(plain.densities) :] = x[:, len(plain.densities) :].round()
        if kind in ("tied", "discrete"):
            assert_discrete_law(x[:, len(plain.densities) :].astype(int), exact)
        else:
            assert_same_law(x[:, len(plain.a) :], reference[:, len(plain.a) :])
        assert_evidence(sampler, log_evidence - log_jacobian, 4000, slack)


@pytest.mark.parametrize(("total", "weights"), [(0.3, [1, 0.1]), (3, [10, 1]), (-0.3, [-1, -0.1])])
def test_a_count_may_leave_an_exponential_at_zero(total, weights, size):
    sampler = pdc.condition([stats.expon(), stats.poisson(3)], pdc.Sum(total, weights))
    exact = {(0,): 0.062948, (1,): 0.208704, (2,): 0.345981, (3,): 0.382368}
    assert_discrete_law(sampler.sample(size, rng=0)[:, 1], exact)


@pytest.mark.parametrize("unit", [1, 0.1, 0.7])
@pytest.mark.parametrize("law", [stats.uniform(0, 6), stats.expon(scale=3)])
def test_no_window_of_the_digits_ends_on_a_value_of_a_lone_density(law, unit, prefer_digits, size):
    laws = [law] + [stats.poisson(1)] * 30
    sampler = pdc.condition(laws, pdc.Sum(33 * unit, unit))
    assert sampler.plan.method == "digits"
    exact = {(k,): law.pdf(33 - k) * stats.poisson.pmf(k, 30) for k in range(34)}
    assert_discrete_law(sampler.sample(size, rng=0)[:, 1:].sum(axis=1), exact)


@pytest.mark.parametrize("unit", [1, 0.1, 0.7])
@pytest.mark.parametrize("power", [1, 2])
def test_a_power_beside_counts_reaches_the_ends_of_its_support(power, unit, size):
    law = stats.uniform(-2, 4) if power == 1 else stats.uniform(1, 1)
    event = pdc.PowerSum(7 * unit, [power, 1], weights=unit, absolute=True)
    x = pdc.condition([law, stats.poisson(4)], event).sample(size, rng=0)
    terms = range(3) if power == 1 else range(1, 5)
    exact = {(7 - t,): stats.poisson.pmf(7 - t, 4) / t ** ((power - 1) / 2) for t in terms}
    assert_discrete_law(x[:, 1], exact)


@pytest.mark.parametrize(
    ("total", "weights"), [(0.4, [0.3, 0.1]), (4, [3, 1]), (0.6, [0.1, 0.2, 0.3])]
)
def test_constant_terms_make_a_certain_event(total, weights, size):
    sign = stats.rv_discrete(values=([-1, 1], [0.5, 0.5]))
    sampler = pdc.condition([sign] * len(weights), pdc.PowerSum(total, weights=weights))
    rows = itertools.product([-1, 1], repeat=len(weights))
    assert_discrete_law(sampler.sample(size, rng=0), dict.fromkeys(rows, 1))
    assert_evidence(sampler, 0.0)


def test_a_constant_term_beside_others_keeps_the_evidence():
    sign = stats.rv_discrete(values=([-0.3, 0.3], [0.4, 0.6]))
    event = pdc.PowerSum(0.7 * 0.09 * 2 + 4, weights=[0.7, 0.7, 1, 1])
    sampler = pdc.condition([sign, sign, stats.poisson(1), stats.poisson(1)], event)
    assert_evidence(sampler, np.log(2 * stats.poisson.pmf([0, 2], 1).prod()))


def test_a_plan_says_when_its_trial_found_no_sample():
    laws, event = [stats.uniform()] * 3, pdc.Sum(1.5)
    rare = pdc.condition(laws, event, where=lambda x: x[0] < 1e-9).plan
    assert rare.is_lower_bound
    assert "only a lower bound" in str(rare)
    seen = pdc.condition(laws, event, where=lambda x: x[0] < 1e-3)
    assert not seen.plan.is_lower_bound
    measured = seen.diagnose(2000, rng=0).proposals_per_sample
    assert seen.plan.proposals_per_sample == pytest.approx(measured, rel=0.5)


@pytest.mark.parametrize("unit", [1, 0.1, 0.7])
def test_a_count_may_leave_two_squares_at_zero(unit, size):
    laws = [stats.halfnorm(), stats.norm(), stats.poisson(3)]
    sampler = pdc.condition(laws, pdc.PowerSum(3 * unit, [2, 2, 1], weights=unit))
    exact = {(k,): stats.poisson.pmf(k, 3) * stats.chi2.pdf(3 - k, 2) for k in range(4)}
    assert_discrete_law(sampler.sample(size, rng=0)[:, 2], exact)
