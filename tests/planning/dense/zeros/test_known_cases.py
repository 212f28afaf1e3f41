"""Point masses in problems with a known answer, and the rule of the fewest dimensions."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_discrete_law, assert_same_law, assert_uniform_cube
from tests.planning.dense.zeros.oracles import assert_evidence, count_chances

Z = pdc.ZeroInflated
HALF = Z(stats.expon(), 0.5)


def assert_patterns(x, weights):
    assert_discrete_law((x != 0).astype(int), weights)


def test_two_lines(size):
    sampler = pdc.condition([HALF] * 2, pdc.Sum(1))
    x = sampler.sample(size, rng=0)
    assert_patterns(x, {(0, 1): 1, (1, 0): 1, (1, 1): 1})
    assert_uniform_cube(x[x.all(axis=1), 0])
    assert_evidence(sampler, 0.75 / math.e)


@pytest.mark.parametrize("total", [0, (0, 0), (-1, 0)])
@pytest.mark.parametrize("method", ["auto", "hard"])
def test_a_total_of_zero_is_a_probability(total, method):
    sampler = pdc.condition([HALF] * 2, pdc.Sum(total), method=method)
    assert not sampler.sample(100, rng=0).any()
    assert_evidence(sampler, 0.25)


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_five_of_fifty(method, size):
    rules = [pdc.Sum(1), pdc.NonZero((1, 5))]
    sampler = pdc.condition([Z(stats.uniform(), 0.5)] * 50, rules, method=method)
    assert sampler.plan.proposals_per_sample < 10
    x = sampler.sample(size, rng=0)
    k, law = (
        np.count_nonzero(x, axis=1),
        [math.comb(50, k) / math.factorial(k - 1) for k in range(1, 6)],
    )
    assert_counts_match(np.bincount(k, minlength=6), [0, *law])
    assert_counts_match(
        np.bincount((x != 0)[k == 5].argmax(axis=1), minlength=50),
        special.comb(np.arange(49, -1, -1), 4),
    )
    shares = x[k == 5][x[k == 5] != 0].reshape(-1, 5)
    assert_uniform_cube(
        np.column_stack([(1 - shares[:, 0]) ** 4, (1 - shares[:, 4] / (1 - shares[:, 0])) ** 3])
    )
    assert_evidence(sampler, sum(law) / 2**50)


def test_masses_win_beside_negative_weights_and_discrete_terms(size):
    assert (
        not pdc.condition([HALF] * 40, pdc.Sum(0, np.resize([1, -1], 40))).sample(50, rng=0).any()
    )
    sampler = pdc.condition([HALF, stats.poisson(1), Z(stats.poisson(2), 0.5)], pdc.Sum(3))
    law = {
        (0, k, 3 - k): stats.poisson.pmf(k, 1) * (stats.poisson.pmf(3 - k, 2) + (k == 3)) / 4
        for k in range(4)
    }
    assert_discrete_law(sampler.sample(size, rng=0), law)
    assert_evidence(sampler, sum(law.values()))


def test_a_total_off_the_lattice_needs_a_density(size):
    p = np.linspace(0.5, 0.9, 30)
    sampler = pdc.condition([*(Z(stats.expon(), x) for x in p), stats.poisson(1)], pdc.Sum(2.5))
    x, counts, values = sampler.sample(size // 5, rng=0), np.arange(1, 31)[:, None], np.arange(3)
    law = (
        count_chances(p)[counts]
        * stats.gamma.pdf(2.5 - values, counts)
        * stats.poisson.pmf(values, 1)
    )
    cell = 3 * (np.count_nonzero(x[:, :30], axis=1) - 1) + x[:, 30].astype(int)
    assert_counts_match(np.bincount(cell, minlength=90), law)
    assert_evidence(sampler, law.sum())


def test_a_count_can_rule_the_masses_out(size):
    rules = [pdc.Sum(0), pdc.NonZero((1, 3))]
    sampler = pdc.condition([Z(stats.norm(), 0.5)] * 3, rules)
    law = {(1, 1, 1): 3**-0.5} | dict.fromkeys(itertools.permutations((0, 1, 1)), 2**-0.5)
    assert_patterns(sampler.sample(size, rng=0), law)
    assert_evidence(sampler, sum(law.values()) / 8 / math.sqrt(2 * math.pi))


def test_one_coordinate_that_meets_two_equations_wins():
    rules = [pdc.Sum(1, over=[0, 1]), pdc.Sum(1, over=[1, 2])]
    sampler = pdc.condition([HALF] * 3, rules)
    assert (sampler.sample(50, rng=0) == [0, 1, 0]).all()
    assert_evidence(sampler, 1 / 8 / math.e)


def test_two_equations_that_overlap(size):
    sampler = pdc.condition([HALF] * 3, [pdc.Sum(1, over=[0, 1]), pdc.Sum(2, over=[1, 2])])
    assert sampler.plan.method == "patterns"
    x, e = sampler.sample(size, rng=0), math.exp
    law = {(1, 0, 1): e(-3), (0, 1, 1): e(-2), (1, 1, 1): e(-2) - e(-3)}
    assert_patterns(x, law)
    assert_uniform_cube(np.expm1(x[x.all(axis=1), 1]) / math.expm1(1))
    assert_evidence(sampler, sum(law.values()) / 8)


def test_a_mean_and_a_variance(size):
    sampler = pdc.condition(
        [Z(stats.norm(), 0.4)] * 6, [pdc.Sum(1), pdc.PowerSum(3), pdc.NonZero((3, 6))]
    )
    k = np.arange(3, 7)
    law = (
        stats.binom.pmf(k, 6, 0.6) * stats.norm.pdf(1, 0, k**0.5) * stats.chi2.pdf(3 - 1 / k, k - 1)
    )
    x = sampler.sample(size // 5, rng=0)
    assert_counts_match(np.bincount(np.count_nonzero(x, axis=1)), np.r_[0, 0, 0, law])
    assert_counts_match(
        np.bincount((x == 0)[np.count_nonzero(x, axis=1) == 5].argmax(axis=1)), np.ones(6)
    )
    assert_evidence(sampler, law.sum())


@pytest.mark.parametrize("strict", [False, True])
def test_zeros_tie_in_an_order(strict, size):
    sampler = pdc.condition([HALF] * 10, [pdc.Sum(4), pdc.Ordered(strict=strict)])
    k = np.arange(1, 11)
    law = stats.gamma.pdf(4, k) / special.factorial(k) / 2**10 * (k >= 9 * strict)
    x = sampler.sample(size // 5, rng=0)
    assert (np.diff(x) >= 0).all()
    assert_counts_match(np.bincount(np.count_nonzero(x, axis=1), minlength=11), np.r_[0, law])
    assert_evidence(sampler, law.sum())


def test_groups_under_a_total_are_blocks(size):
    rules = [
        pdc.Sum(3),
        *(pdc.Sum(t, over=slice(30 * k, 30 * k + 30)) for k, t in enumerate([1, 0, 1])),
    ]
    p = np.repeat([0.9, 0.9, 0.7, 0.9], 30)
    sampler = pdc.condition(Z(stats.expon(), p), rules)
    counts = np.count_nonzero(sampler.sample(size // 5, rng=0).reshape(-1, 4, 30), axis=2)
    laws = [
        count_chances(own) * np.r_[0, stats.gamma.pdf(1, np.arange(1, 31))]
        for own in p.reshape(4, 30)
    ]
    assert not counts[:, 1].any()
    for k in 2, 3:
        assert_counts_match(
            np.bincount(counts[:, [0, k]] @ [31, 1], minlength=961), np.outer(laws[0], laws[k])
        )
    assert_evidence(sampler, 0.9**30 * math.prod(laws[k].sum() for k in (0, 2, 3)))


def test_counting_in_a_polytope(size):
    sampler = pdc.polytope(5, [pdc.Sum(2), pdc.NonZero((2, 3))], low=-1, high=3, integer=True)
    points = itertools.product(range(-1, 4), repeat=5)
    law = {x: 1 for x in points if sum(x) == 2 and 2 <= np.count_nonzero(x) <= 3}
    assert_discrete_law(sampler.sample(size, rng=0), law)


def test_densities_are_never_zero(size):
    sampler = pdc.polytope(3, [pdc.Sum(1), pdc.NonZero((2, 3))])
    assert_same_law(
        sampler.sample(size // 5, rng=0), np.random.default_rng(0).dirichlet([1] * 3, 20_000)
    )
    with pytest.raises(pdc.InfeasibleError, match="ZeroInflated"):
        pdc.polytope(3, [pdc.Sum(1), pdc.NonZero(2)])


def test_a_forecast_with_a_point_mass(size):
    sampler = pdc.condition([stats.binom(2, 0.5)] * 2, pdc.Sum(Z(stats.poisson(3), 0.4)))
    law = {
        x: stats.binom.pmf(x, 2, 0.5).prod()
        * (0.6 * stats.poisson.pmf(sum(x), 3) + 0.4 * (not any(x)))
        for x in itertools.product(range(3), repeat=2)
    }
    x = sampler.sample(size, rng=0)
    assert x.dtype == np.int64
    assert_discrete_law(x, law)
    assert_evidence(sampler, sum(law.values()))


def test_where_is_part_of_the_event(size):
    sampler = pdc.condition([HALF] * 2, pdc.Sum(1), where=lambda x: x[0] < 0.5)
    assert_patterns(sampler.sample(size, rng=0), {(0, 1): 1, (1, 1): 0.5})
    assert_evidence(sampler, 0.375 / math.e)


def test_ways_to_write_one_law():
    scales, p = np.array([1.0, 2.0, 3.0]), np.array([0.75, 0.0, 1.0])
    listed = [stats.expon(scale=scale) for scale in scales]
    forms = [
        Z(stats.expon(scale=scales), p),
        Z(listed, p),
        [Z(Z(listed[0], 0.5), 0.5), listed[1], Z(listed[2], 1)],
    ]
    first, *others = (pdc.condition(laws, pdc.Sum(2)).sample(500, rng=0) for laws in forms)
    assert all(np.allclose(x, first) for x in others)
    assert (first != 0).mean(axis=0)[1:].tolist() == [1, 0]


@pytest.mark.parametrize("second", [pdc.NonZero((0, 2)), pdc.Sum(0.5, [1, 0, 2])])
def test_seeds_workers_and_pickles(second):
    sampler = pdc.condition([HALF] * 3, [pdc.Sum(1), pickle.loads(pickle.dumps(second))])
    x = sampler.sample(300_000, rng=0, workers=1)
    assert (
        pickle.loads(pickle.dumps(sampler)).sample(200_001, rng=0, workers=2) == x[:200_001]
    ).all()
    assert (sampler.sample(7, rng=0) == x[:7]).all()


def custom(x):
    x[0] = 1.0
    return 1.0


UNEQUAL = Z(stats.expon(), np.linspace(0.1, 0.9, 30))
CROSSING = pdc.Linear([[1, -1, 0, 0, 1, 0], [0, 0, 1, -1, 0, 1], [1, 1, 1, 1, 0, 0]], [0, 0, 2])
REFUSED = {
    "from 0 to 1": (ValueError, lambda: Z(stats.expon(), 1.5)),
    "scipy law": (TypeError, lambda: Z(3, 0.5)),
    "3 entries for 2": (ValueError, lambda: pdc.condition(Z(stats.expon([0, 1]), [0.1] * 3), [])),
    "pass it alone": (ValueError, lambda: pdc.condition([UNEQUAL], [])),
    r"\[law\] \* n": (TypeError, lambda: pdc.condition(HALF, [])),
    "an integer": (ValueError, lambda: pdc.NonZero(1.5)),
    "is empty": (pdc.InfeasibleError, lambda: pdc.NonZero((3, 2))),
    "constraint 0 and constraint 1 cannot": (
        pdc.InfeasibleError,
        lambda: pdc.condition([Z(stats.uniform(), 0.5)] * 50, [pdc.Sum(6), pdc.NonZero((0, 5))]),
    ),
    "whichever": (
        pdc.InfeasibleError,
        lambda: pdc.condition(UNEQUAL, [pdc.Sum(0), pdc.NonZero(1)]),
    ),
    "cannot be met": (
        pdc.InfeasibleError,
        lambda: pdc.condition(Z(stats.pareto(2), UNEQUAL.p), pdc.Sum(0.5)),
    ),
    "positive probability": (ValueError, lambda: pdc.condition(UNEQUAL, pdc.Sum(1), method="hard")),
    "pivot cannot be given": (ValueError, lambda: pdc.condition(UNEQUAL, pdc.Sum(1), pivot=0)),
    "cannot be ZeroInflated": (
        ValueError,
        lambda: pdc.condition(UNEQUAL, pdc.Custom(custom, 0, 1)),
    ),
    "equations overlap": (
        ValueError,
        lambda: pdc.condition(UNEQUAL, [pdc.Sum(1), pdc.Sum(9.5, np.arange(30))]),
    ),
    "only touches": (
        ValueError,
        lambda: pdc.condition([Z(stats.norm(), 0.5)] * 4, [pdc.Sum(3), pdc.PowerSum(3)]),
    ),
    "unlike surfaces": (ValueError, lambda: pdc.condition([HALF] * 6, CROSSING)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    error, call = REFUSED[words]
    with pytest.raises(error, match=words):
        call()


def test_a_gross_sum_that_equals_the_net_keeps_one_dimension(size):
    rules = [pdc.Sum(1), pdc.PowerSum(1, 1, absolute=True)]
    sampler = pdc.condition([Z(stats.laplace(), 0.5)] * 2, rules)
    assert_patterns(sampler.sample(size, rng=0), {(0, 1): 2, (1, 0): 2, (1, 1): 1})
    assert_evidence(sampler, 5 / 16 / math.e)


def test_a_net_and_a_gross_sum(size):
    rules = [pdc.Sum(1), pdc.PowerSum(3, 1, absolute=True), pdc.NonZero((0, 3))]
    sampler = pdc.condition([Z(stats.laplace(), 0.5)] * 4, rules)
    x = sampler.sample(size, rng=0)
    signs = np.column_stack([(x > 0).sum(axis=1), (x < 0).sum(axis=1)])
    law = {(1, 1): 12 / 4, (2, 1): 12 * 2 / 8, (1, 2): 12 / 8}
    assert_discrete_law(signs, law)
    assert_evidence(sampler, sum(law.values()) / 32 * math.exp(-3))


@pytest.mark.parametrize(
    "rules",
    [
        [pdc.Ordered([0, 1]), pdc.Ordered([1, 0])],
        [pdc.Sum((0, 1), [1, -1]), pdc.Sum((-1, 0), [1, -1])],
    ],
)
def test_intervals_that_pinch_a_density_leave_the_masses(rules):
    sampler = pdc.condition([HALF] * 2, rules)
    assert not sampler.sample(1000, rng=0).any()
    assert_evidence(sampler, 0.25)


@pytest.mark.parametrize("ends", [[(0, np.inf), (-np.inf, 0)], [(0, 1), (-1, 0)]])
def test_the_same_beside_two_equations(ends):
    rules = [pdc.Sum(own, [1, -1], over=[0, 1]) for own in ends]
    rules += [pdc.Sum(1, over=[0, 2, 3]), pdc.Sum(2, over=[1, 3, 4])]
    sampler = pdc.condition([HALF] * 2 + [stats.expon()] * 3, rules)
    assert not sampler.sample(1000, rng=0)[:, :2].any()
    assert_evidence(sampler, (math.exp(-2) - math.exp(-3)) / 4)


def test_a_value_that_underflows_is_not_taken_for_a_point_mass(size):
    # A quarter of this gamma lies below the least float.
    tiny, usual = stats.gamma(0.002), stats.gamma(2)
    laws = [pdc.ZeroInflated(tiny, 0.1), *[pdc.ZeroInflated(usual, 0.5)] * 2]
    x = pdc.condition(laws, pdc.Linear([[1, 1, 1], [1, 2, 3]], [1, 2.2])).sample(size, rng=0)
    edges = np.r_[0, np.geomspace(1e-300, 0.4, 20_000)]
    middles = (edges[1:] + edges[:-1]) / 2
    masses = 0.9 * np.diff(tiny.cdf(edges)) + 0.1 * (edges[:-1] == 0)
    masses *= usual.pdf(0.8 - 2 * middles) * usual.pdf(0.2 + middles)
    without_second = 0.9 * tiny.pdf(0.4) * usual.pdf(0.6) / 2
    cells = np.searchsorted(edges[1::4000], x[x[:, 1] > 0, 0])
    weights = np.bincount(np.searchsorted(edges[1::4000], middles), masses)
    assert_counts_match([*np.bincount(cells), np.sum(x[:, 1] == 0)], [*weights, without_second])


@pytest.mark.parametrize("method", ["auto", "dsh"])
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("pivot", [stats.norm(), stats.t(3), stats.uniform(-0.5, 0.5)])
@pytest.mark.parametrize("law", [stats.expon(scale=3), stats.geom(0.3)])
def test_zeros_that_put_a_density_exactly_on_zero_keep_their_weight(law, pivot, ordered, method):
    rules = [pdc.Sum(0), *[pdc.Ordered([0, 1])] * ordered]
    x = pdc.condition([Z(law, 0.5)] * 2 + [pivot], rules, method=method).sample(20_000, rng=0)
    rng = np.random.default_rng(0)
    pairs = law.rvs((400_000, 2), random_state=rng) * (rng.random((400_000, 2)) < 0.5)
    chances = pivot.pdf(-pairs.sum(axis=1)) / pivot.pdf(0)
    kept = (rng.random(len(pairs)) < chances) & ((pairs[:, 0] <= pairs[:, 1]) | (not ordered))
    if pairs[kept].any():
        assert_same_law(x[:, :2], pairs[kept])
    else:
        assert not x.any()


def test_a_pattern_whose_values_nearly_all_underflow_keeps_its_weight(size):
    laws = [Z(stats.gamma(1e-6), 0.5), Z(stats.expon(), 0.5), Z(stats.expon(), 0.5)]
    x = pdc.condition(laws, [pdc.Sum(1), pdc.NonZero(2)]).sample(size // 10, rng=0)
    # Each pair has about the density of an exponential, or of a gamma(2), at 1.
    assert_patterns(x[:, 1:], {(1, 0): 1, (0, 1): 1, (1, 1): 1})


@pytest.mark.parametrize("each", [False, True])
def test_a_count_forbids_the_zero_that_an_equation_would_give_a_density(each, size):
    laws, total = [stats.poisson(2), Z(stats.norm(), 0.5)], pdc.Each(range(12)) if each else 2
    x = pdc.condition(laws, [pdc.Sum(total), pdc.NonZero(1, over=[1])]).sample(size // 10, rng=0)
    weights = {(k, 2 - k): laws[0].pmf(k) * stats.norm.pdf(2 - k) for k in range(12) if k != 2}
    assert_discrete_law((x[:, 2] if each else x).round(9), weights)


def test_a_count_that_the_equations_contradict_is_refused():
    with pytest.raises(pdc.InfeasibleError):
        pdc.condition([HALF] * 2, [pdc.Linear([[1, 1], [1, 2]], [1, 1]), pdc.NonZero(2)])


def test_a_part_at_a_corner_has_its_evidence():
    wide = Z(stats.uniform(-1, 2), 0.6)
    rules = [pdc.Sum(0.1, [0.1] * 3), pdc.Sum((1.75, 2.25), [-1, 2, 0])]
    rules += [
        pdc.Sum((0, np.inf), over=[0, 2]),
        pdc.NonZero(1, over=[0, 1]),
        pdc.Ordered([0, 2, 1]),
    ]
    sampler = pdc.condition([wide, Z(stats.uniform(), 0.3), wide], rules, method="dsh")
    # The middle one is 1 by itself, or the last is flat below 1/8.
    expected = math.log(0.6 * 0.7 * (0.6 + 0.4 / 16) / 0.1)
    assert sampler.diagnose(20_000, rng=0).log_evidence == pytest.approx(expected, abs=0.02)
