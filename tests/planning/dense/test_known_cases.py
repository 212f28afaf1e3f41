"""Inputs that people bring, with their known answers, and the paper's figures."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_discrete_law, assert_mean, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, enumerate_law


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_four_normals_given_their_sum(method, size):
    x = pdc.condition([stats.norm()] * 4, pdc.Sum(3), method=method).sample(size, rng=1) - 3 / 4
    assert_mean(np.c_[x, x**2, x[:, 0] * x[:, 1:].T[0]], [0] * 4 + [3 / 4] * 4 + [-1 / 4])


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_nine_squared_normals_are_uniform_on_the_sphere(method, size):
    x = pdc.condition([stats.norm()] * 9, pdc.PowerSum(0.4), method=method).sample(size // 2, rng=2)
    np.testing.assert_allclose((x**2).sum(axis=1), 0.4, rtol=1e-14)
    first = stats.beta(4, 4).cdf((1 + x[:, 0] / 0.4**0.5) / 2)
    last = stats.beta(3.5, 3.5).cdf((1 + x[:, 8] / np.sqrt(0.4 - x[:, 0] ** 2)) / 2)
    assert_uniform_cube(np.c_[first, last, np.arctan2(x[:, 1], x[:, 7]) / (2 * np.pi) + 0.5])


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_gammas_of_a_tiny_shape(method, size):
    x = pdc.condition([stats.gamma(1e-4)] * 4, pdc.Sum(1), method=method).sample(size, rng=3)
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-15)
    edges = np.array([1e-250, 1e-100, 1e-10, 0.5])
    chances = np.diff(stats.beta(1e-4, 3e-4).cdf(edges), prepend=0, append=1)
    for column in x.T:
        assert_counts_match(np.bincount(np.searchsorted(edges, column)), chances)


def test_a_total_a_hair_from_poles_at_one_is_sampled_or_refused(size):
    x = pdc.condition([stats.arcsine()] * 4, pdc.Sum(4 - 2**-30)).sample(size, rng=22)
    shares = stats.beta(0.5, 1.5).cdf((1 - x[:, 0]) * 2**30)
    assert_counts_match(np.histogram(shares, 10, (0, 1))[0], np.ones(10))
    with pytest.raises(ValueError, match="no exact method"):
        pdc.condition([stats.arcsine()] * 4, pdc.Sum(4 - 2**-39))


def test_a_tiny_law_keeps_its_digits_beside_a_large_loc(size):
    laws = [stats.uniform(1e7, 1), stats.beta(2, 2), stats.expon(0, 1e-17)]
    x = pdc.condition(laws, pdc.Sum(1e7 + 1.5, [1, 1, -1])).sample(size, rng=23)
    assert_uniform_cube(np.c_[laws[2].cdf(x[:, 2]), 2 * laws[1].cdf(x[:, 1]) - 1])


def test_two_lognormals_far_in_the_tail(size):
    laws = [stats.lognorm(1), stats.lognorm(0.5, scale=2)]
    assert_mean(pdc.condition(laws, pdc.Sum(30)).sample(size, rng=4)[:, 0], 27.425, rounding=5e-4)


@pytest.mark.parametrize("total", [400.0, 1e7])
def test_one_big_term_makes_up_a_heavy_tail(total, size):
    first, second = stats.pareto(1.5), stats.pareto(1.5, scale=2)
    sampler = pdc.condition([first, second], pdc.Sum((total, math.inf)))
    assert sampler.plan.method == "ladder"
    x = sampler.sample(size, rng=13)

    def mass(low, high):
        def integrand(log_x):
            return np.exp(log_x) * first.pdf(np.exp(log_x)) * second.sf(total - np.exp(log_x))

        return integrate.quad(integrand, np.log(low), np.log(high), epsabs=0)[0]

    edges = np.r_[1, 1.5, 3, 10, total / 2, total - 2, total * np.array([1.5, 3, 30, 1e12])]
    chances = [mass(low, high) for low, high in itertools.pairwise(edges)]
    assert_counts_match(np.histogram(x[:, 0], edges)[0], chances)
    # Given the first, the second is its own law beyond what is left.
    rest = second.sf(x[:, 1]) / second.sf(total - x[:, 0])
    assert_uniform_cube(np.c_[rest, stats.rankdata(x[:, 0]) / size])
    assert_evidence(sampler, np.log(sum(chances)))


def test_poissons_of_mean_zero_stay_zero(size):
    x = pdc.condition(stats.poisson([0, 2, 0, 1]), pdc.Sum(4)).sample(size, rng=5)
    assert_discrete_law(x, {(0, k, 0, 4 - k): stats.binom.pmf(k, 4, 2 / 3) for k in range(5)})


def test_the_pivot_of_three_betas_is_like_the_others(size):
    # Dividing by the mode instead of the density there gives the pivot a mean of 0.425.
    x = pdc.condition([stats.beta(2, 5)] * 3, pdc.Sum(1), method="dsh").sample(size, rng=6)
    assert_mean(x, 1 / 3)


def test_fractional_values_and_weights_are_summed_exactly(size):
    coin = stats.rv_discrete(values=([0.1, 0.25, 0.4], [0.5, 0.3, 0.2]))
    laws, weights = [coin, coin, coin, stats.binom(3, 0.5, loc=0.5)], np.array([1, 2, 3, 0.3])
    values = [0.1, 0.25, 0.4, 0.5, 1.5, 2.5, 3.5]
    exact = enumerate_law(laws, values, lambda x: abs(weights @ x - 1.95) < 1e-9)
    assert_discrete_law(pdc.condition(laws, pdc.Sum(1.95, weights)).sample(size, rng=7), exact)


def test_a_total_added_up_from_fractions_meets_its_step():
    event = pdc.Sum(0.1 + 0.2 - 0.3, [0.1, 0.2, -0.3])
    x = pdc.condition([stats.poisson(2)] * 3, event).sample(100, rng=0)
    assert not (x @ [1, 2, -3]).any()


def test_irrational_weights_take_an_interval(size):
    laws, weights = [stats.poisson(1)] * 3, np.sqrt([2, 3, 5])
    exact = enumerate_law(laws, range(8), lambda x: 7 <= weights @ x <= 8)
    assert_discrete_law(pdc.condition(laws, pdc.Sum((7, 8), weights)).sample(size, rng=8), exact)


@pytest.mark.parametrize("weights", [[math.log(3)] * 4, [math.pi, math.e] * 2])
@pytest.mark.parametrize("total", [(0, math.inf), (-5, 0)])
def test_sums_on_a_closed_end_count_whatever_their_rounding(weights, total, size):
    laws, weights = [stats.binom(2, 0.5)] * 8, np.r_[weights, np.negative(weights)]
    exact = enumerate_law(laws, range(3), lambda x: total[0] <= round(weights @ x, 9) <= total[1])
    sampler = pdc.condition(laws, pdc.Sum(total, weights))
    assert_discrete_law(sampler.sample(size, rng=18), exact)
    assert_evidence(sampler, math.log(sum(exact.values())))


def test_weights_with_an_irrational_factor_in_common_meet_a_single_total(size):
    event = pdc.Sum(5 * math.pi, np.pi * np.array([1, 2, 0.5]))
    laws = [stats.poisson(2)] * 3
    exact = enumerate_law(laws, range(11), lambda x: x @ [2, 4, 1] == 10)
    assert_discrete_law(pdc.condition(laws, event).sample(size, rng=19), exact)


def test_a_pivot_that_many_discrete_terms_put_on_the_end_of_its_reach(size):
    n, coin = 2000, stats.bernoulli(0.9995)
    event = pdc.Sum(0.1 * n + 0.3, [1] + [0.1] * n)
    x = pdc.condition([stats.norm(), *[coin] * n], event, method="dsh").sample(size // 20, rng=20)
    zeros = np.arange(30)
    weights = stats.binom.pmf(zeros, n, 0.0005) * stats.norm.pdf(0.3 + 0.1 * zeros)
    assert_counts_match(np.bincount(n - x[:, 1:].sum(axis=1).astype(int), minlength=30), weights)


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
def test_untilted_tables_keep_to_the_total(method, size):
    laws = [stats.rv_discrete(values=([0, 10, 11], [0.5, 0.2, 0.3]))] * 3
    x = pdc.condition(laws, pdc.Sum(10), method=method, tilt=False).sample(size, rng=21)
    assert_discrete_law(x, enumerate_law(laws, [0, 10, 11], lambda x: x.sum() == 10))


def test_a_lone_power_has_the_density_of_its_term():
    at_limit = pdc.condition([stats.uniform(1, 1)], pdc.PowerSum(4.0))
    assert_evidence(at_limit, math.log(1 / 4))
    assert pdc.condition([stats.norm()], pdc.PowerSum(0)).diagnose(1).log_evidence == math.inf
    for loc in np.linspace(-30, 30, 25):
        law, root = stats.norm(loc, 20), 0.1 ** (1 / 3)
        sampler = pdc.condition([law], pdc.PowerSum(0.1, 3))
        assert_evidence(sampler, law.logpdf(root) - math.log(3 * root**2), 2000)


@pytest.mark.parametrize("power", [2, 3])
def test_every_root_of_an_integer_power_is_drawn(power, size):
    laws = [stats.skellam(2, 1), stats.randint(-3, 4), stats.binom(6, 0.4, loc=-3)]
    exact = enumerate_law(laws, range(-9, 10), lambda x: (x**power).sum() == 9)
    assert_discrete_law(pdc.condition(laws, pdc.PowerSum(9, power)).sample(size, rng=9), exact)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_roots_are_chosen_in_proportion_to_their_density(n, size):
    x = pdc.condition([stats.norm(0.7, 1)] * n, pdc.PowerSum(2.0)).sample(size, rng=10)
    # Given the sizes, the signs are independent, and each follows the ratio of two densities.
    surprise = (x > 0) - 1 / (1 + np.exp(-1.4 * np.abs(x)))
    assert_mean(np.c_[surprise, surprise[:, :-1] * surprise[:, 1:]], 0.0)


def test_coordinates_outside_the_sum_keep_their_laws(size):
    laws = [stats.expon(), stats.expon(), stats.t(3), stats.gamma(0.3), stats.pareto(0.5)]
    x = pdc.condition(laws, pdc.Sum(1, [1, 1, 0, 0, 0])).sample(size, rng=11)
    assert_uniform_cube(np.column_stack([x[:, 0], *(laws[i].cdf(x[:, i]) for i in (2, 3, 4))]))


def test_new_style_laws_match_their_classic_twins():
    new = [stats.Normal(mu=1, sigma=2), stats.Uniform(a=1, b=3), stats.Normal()]
    classic = [stats.norm(1, 2), stats.uniform(1, 2), stats.norm]
    first, second = (pdc.condition(laws, pdc.Sum(3)).sample(50, rng=0) for laws in (new, classic))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("vector", [False, True])
def test_other_new_style_laws_go_through_scipy(vector, size):
    laws = [stats.exp(stats.Normal(mu=mu)) for mu in (0.0, 1.0)]
    given = stats.exp(stats.Normal(mu=[0.0, 1.0])) if vector else laws
    x = pdc.condition(given, pdc.Sum(0, [1, -1])).sample(size // 2, rng=12)
    assert_uniform_cube(stats.norm(0, 0.5**0.5).cdf(np.log(x[:, 0])))


@pytest.mark.parametrize("family", [stats.vonmises, stats.vonmises_line])
def test_von_mises_laws_lie_on_the_turn_about_their_loc(family, size):
    x = pdc.condition([family(1, loc=3)] * 2, pdc.Sum(0, [1, -1])).sample(size // 4, rng=14)
    assert_uniform_cube(stats.vonmises_line(2, loc=3).cdf(x[:, 0]))


def test_a_wrapped_cauchy_law_keeps_its_loc_and_scale(size):
    law = stats.wrapcauchy(0.3, loc=1, scale=2)
    x = pdc.condition([law, stats.expon(), stats.expon()], pdc.Sum(1, [0, 1, 1])).sample(
        size, rng=15
    )
    assert_uniform_cube(np.c_[law.cdf(x[:, 0]), x[:, 1]])


def test_the_far_lower_tail_of_one_written_out_law(size):
    law = stats.skellam(2, 3)
    x = pdc.condition([law], pdc.Sum((-math.inf, -25))).sample(size, rng=16)
    assert_discrete_law(x, {(k,): law.pmf(k) for k in range(-60, -24)})


class Halving(stats.rv_discrete):
    """Two-sided geometric masses, which underflow 1,074 steps out."""

    def _pmf(self, k):
        return 0.5 ** np.abs(k) / (3 if self.a < 0 else 2)

    def _rvs(self, size=None, random_state=None):
        up, down = random_state.geometric(0.5, (2, *size))
        return up - (down if self.a < 0 else 1)


ONE_SIDED, TWO_SIDED = Halving(a=0)(), Halving(a=-math.inf)()


@pytest.mark.parametrize(("law", "total"), [(ONE_SIDED, 1000), (TWO_SIDED, 800)])
def test_far_totals_are_exact_while_the_masses_that_underflow_do_not_matter(law, total, size):
    x = pdc.condition([law] * 2, pdc.Sum(total)).sample(size, rng=17)
    k = np.arange(0 if law is ONE_SIDED else -40, total + 41)
    weights = 2.0 ** (total - np.abs(k) - np.abs(total - k)) * ((law is TWO_SIDED) | (k <= total))
    assert_counts_match(np.bincount(x[:, 0] - k[0], minlength=len(k)), weights)


@pytest.mark.parametrize(
    ("laws", "event"),
    [
        ([ONE_SIDED] * 2, pdc.Sum(1500)),
        ([ONE_SIDED] * 2, pdc.Sum(2146)),
        ([ONE_SIDED] * 2, pdc.Sum(5000)),
        ([TWO_SIDED] * 2, pdc.Sum(-1500)),
        ([ONE_SIDED], pdc.Sum((1070, math.inf))),
        ([ONE_SIDED, stats.norm()], pdc.Sum(1100)),
        ([ONE_SIDED] * 3, pdc.Linear([[1, 1, 0], [0, 0, 1]], [1500, 1])),
        ([ONE_SIDED] * 4, pdc.Linear([[1, 1, 0, 0], [0, 0, 1, 1]], [1500, 4])),
    ],
)
def test_totals_that_need_masses_lost_to_underflow_are_refused(laws, event):
    with pytest.raises(ValueError, match="underflow"):
        pdc.condition(laws, event)


def test_float32_stands_for_the_decimals_that_it_rounds():
    def rows(dtype):
        event = pdc.Sum((dtype(1.8), dtype(2.1)), np.array([0.1, 0.2, 0.3], dtype))
        return pdc.condition([stats.randint(1, 7)] * 3, event).sample(200, rng=0)

    np.testing.assert_array_equal(rows(np.float32), rows(np.float64))
    assert (pdc.fixed_sum(10, 1, low=np.float32(0.1)).sample(rng=0) == 0.1).all()


def test_a_grid_whose_zero_is_rounded_has_its_step(size):
    grid = np.arange(-1, 1.01, 0.1)
    laws = [stats.rv_discrete(values=(grid, np.full(21, 1 / 21)))] * 3
    exact = enumerate_law(laws, grid.tolist(), lambda x: abs(x.sum()) < 1e-9)
    assert_discrete_law(pdc.condition(laws, pdc.Sum(0)).sample(size, rng=24), exact)


def test_any_numeric_container_gives_the_same_samples():
    class Series:
        def __array__(self, dtype=None, copy=None):
            return np.array([0.5, 2.0, 1.25])

    expected = pdc.condition(stats.gamma(2, scale=[0.5, 2.0, 1.25]), pdc.Sum(4.0)).sample(10, rng=0)
    for scale in np.float32([0.5, 2, 1.25]), (0.5, 2, 1.25), Series():
        sampler = pdc.condition(stats.gamma(np.int8(2), scale=scale), pdc.Sum(np.float32(4)))
        np.testing.assert_array_equal(sampler.sample(1e1, rng=0), expected)


def test_the_speed_up_over_hard_rejection_is_one_over_the_pivots_peak():
    laws, total = [stats.poisson(mean) for mean in (2, 30, 5)], pdc.Sum(37)
    chance, peak = stats.poisson(37).pmf(37), stats.poisson(30).pmf(30)
    for method, expected in ("hard", 1 / chance), ("dsh", peak / chance):
        sampler = pdc.condition(laws, total, method=method, tilt=False)
        assert sampler.plan.pivot == (() if method == "hard" else (1,))
        assert sampler.plan.proposals_per_sample == pytest.approx(expected, rel=0.1)
        assert sampler.diagnose(200_000, rng=0).proposals_per_sample == pytest.approx(
            expected, rel=0.01
        )


def test_a_continuous_pivot_costs_its_peak_over_the_density_of_the_sum():
    sampler = pdc.condition([stats.expon()] * 10, pdc.Sum(8), method="dsh", tilt=False)
    expected = stats.expon.pdf(0) / stats.gamma(10).pdf(8)
    assert sampler.diagnose(200_000, rng=0).proposals_per_sample == pytest.approx(
        expected, rel=0.01
    )


def test_uniform_weight_accepts_every_completable_proposal():
    sampler = pdc.hypersimplex(3, 1.5, method="dsh")
    assert "uniform weight" in sampler.plan.second_half
    assert sampler.diagnose(200_000, rng=0).proposals_per_sample == pytest.approx(4 / 3, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
def test_evidence_is_right_down_to_1e_minus_100(method):
    cases = [
        ([stats.poisson(1)] * 10, 130, stats.poisson(10).logpmf(130)),
        ([stats.poisson(1)] * 10, (135, math.inf), stats.poisson(10).logsf(134)),
        ([stats.norm()] * 20, (100, math.inf), stats.norm(0, 20**0.5).logsf(100)),
        ([stats.gamma(2)] * 30, (0, 0.4), stats.gamma(60).logcdf(0.4)),
        ([stats.gamma(2)] * 30, 420, stats.gamma(60).logpdf(420)),
        ([stats.uniform()] * 40, 0.04, 39 * math.log(0.04) - math.lgamma(40)),
    ]
    for laws, total, exact in cases[: 4 if method == "hard" else None]:
        assert exact < math.log(1e-90)
        assert_evidence(pdc.condition(laws, pdc.Sum(total), method=method), exact, 5000, slack=1e-9)


@pytest.mark.parametrize(
    ("law", "share"),
    [
        (stats.uniform(), 0.5),
        (stats.uniform(), 0.25),
        (stats.beta(2, 5), 0.4),
        (stats.laplace(), 0.3),
        (stats.weibull_min(2), 3),
        (stats.rayleigh(), 1),
        (stats.poisson(3), 3),
        (stats.binom(5, 0.1), 4),
        (stats.geom(0.01), 20),
        (stats.zipf(3), 1.4),
        (stats.hypergeom(30, 10, 10), 3),
    ],
)
def test_proposals_stay_bounded_as_n_grows(law, share):
    for n in 10, 100, 1000, 10_000:
        sampler = pdc.condition([law] * n, pdc.Sum(share * n))
        assert sampler.diagnose(300, rng=0).proposals_per_sample < 7


@pytest.mark.parametrize(("law", "share"), [(stats.logistic(), 0), (stats.triang(0.3), 0.3)])
def test_proposals_stay_bounded_for_laws_drawn_through_scipy(law, share):
    for n, most in (10, 6), (100, 14), (1000, 6), (10_000, 6):
        sampler = pdc.condition([law] * n, pdc.Sum(share * n))
        assert sampler.diagnose(100, rng=0).proposals_per_sample < most
