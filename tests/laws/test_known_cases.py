"""Laws that people bring, with their known answers."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_mean, assert_uniform_cube
from tests.laws.examples import GAPPED, custom
from tests.laws.oracles import assert_pair
from tests.planning.dense.oracles import SumOracle, assert_evidence

NORMAL = stats.Normal()


def test_ten_histograms_with_a_gap(size):
    # Three terms are in the upper bin, and what is left of the total is a sum of ten uniforms.
    exact = stats.binom.logpmf(3, 10, 0.01) + stats.irwinhall(10).logpdf(5)
    assert exact == pytest.approx(-9.941, abs=5e-4)
    sampler = pdc.condition([GAPPED] * 10, pdc.Sum(32))
    assert_evidence(sampler, exact)
    x = sampler.sample(size, rng=1)
    assert ((x > 9).sum(axis=1) == 3).all()
    SumOracle([GAPPED] * 10, 32.0).assert_law(x, sampler.plan.pivot)


@pytest.mark.parametrize(("n", "total"), [(2, 5.0), (3, 14.0)])
def test_a_total_in_a_gap_of_a_histogram_is_infeasible(n, total):
    with pytest.raises(pdc.InfeasibleError):
        pdc.condition([GAPPED] * n, pdc.Sum(total))


@pytest.mark.parametrize("bins", [500, 9000])
def test_five_fine_histograms_of_a_long_tail(bins, size):
    draws = np.random.default_rng(0).lognormal(size=10_000)
    laws = [stats.rv_histogram(np.histogram(draws, bins), density=False)] * 5
    sampler = pdc.condition(laws, pdc.Sum(30))
    x, oracle = sampler.sample(size // 4, rng=2), SumOracle(laws, 30.0, points=30_000)
    assert_mean(x, 6)
    assert (laws[0].pdf(x) > 0).all()
    assert_evidence(sampler, oracle.log_evidence, 10_000, slack=5e-3)


def test_ten_transformed_normals_far_out(size):
    sampler = pdc.condition([2 * NORMAL + 1] * 10, pdc.Sum(210))
    assert_evidence(sampler, stats.norm(10, 40**0.5).logpdf(210), slack=0)
    z = (sampler.sample(size, rng=3) - 21) / 2
    scores = np.c_[(z[:, 0] - z[:, 1]) / 2**0.5, z[:, :5].sum(axis=1) / 2.5**0.5]
    assert_uniform_cube(special.ndtr(scores))


def half_line_probability(heavy, light, start):
    below = integrate.quad(lambda y: light.pdf(y) * heavy.sf(start - y), 0, start, epsabs=0)[0]
    return below + light.sf(start)


@pytest.mark.parametrize(
    ("heavy", "light", "start", "probability"),
    [
        (stats.lomax(4), stats.gamma(5), 11.0, 0.020214),
        (stats.lomax(2.9), stats.expon(scale=5), 28.1, 0.0042106),
    ],
)
def test_a_lomax_beside_a_light_law_on_a_half_line(heavy, light, start, probability, size):
    assert half_line_probability(heavy, light, start) == pytest.approx(probability, rel=3e-5)
    sampler = pdc.condition([heavy, light], pdc.Sum((start, np.inf)))
    assert_pair(sampler, heavy, light, (start, np.inf), size // 4, (0.2, light.median()), 0.3)


def test_half_lines_of_that_whole_kind():
    rng = np.random.default_rng(0)
    for _ in range(10):
        heavy = stats.lomax(rng.uniform(1.5, 6), scale=rng.uniform(0.5, 3))
        light = stats.gamma(rng.choice([1, 2, 5]), scale=rng.uniform(0.5, 5))
        start = light.isf(10 ** rng.uniform(-3, -1))
        sampler = pdc.condition([heavy, light], pdc.Sum((start, np.inf)))
        assert_evidence(sampler, np.log(half_line_probability(heavy, light, start)), 1000)


@pytest.mark.parametrize(
    ("law", "n", "total"),
    [(stats.genlogistic(0.41), 120, -401.41), (stats.t(5), 200, 10.0), (stats.t(5), 200, 60.0)],
    ids=["genlogistic", "t", "t further out"],
)
def test_long_rows_take_a_few_proposals(law, n, total, size):
    sampler = pdc.condition([law] * n, pdc.Sum(total))
    oracle = SumOracle([law] * n, total, span=(-150, 200))
    assert sampler.diagnose(1000, rng=0).proposals_per_sample < 5
    oracle.assert_law(sampler.sample(size // 8, rng=4), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, 5000, slack=2e-3)


@pytest.mark.parametrize(("law", "total"), [(stats.landau(), -20.0), (stats.levy(), 10.0)])
def test_a_long_tail_on_one_side_leaves_a_tilt_towards_the_other(law, total, size):
    laws = [law] * 20 + [stats.norm()]
    sampler = pdc.condition(laws, pdc.Sum(total))
    assert sampler.plan.proposals_per_sample < 10
    oracle = SumOracle(laws, total, span=(-16, 25))
    oracle.assert_law(sampler.sample(size // 8, rng=12), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, 5000, slack=5e-3)


def test_three_laws_with_a_slow_density(size):
    law = stats.ksone(1000)
    x = pdc.condition([law] * 3, pdc.Sum(0.059)).sample(size // 4, rng=5)
    SumOracle([law] * 3, 0.059, span=(0, 0.059), points=100).assert_law(x)


def test_a_stable_law_is_sampled_or_soon_refused(monkeypatch, request, size):
    if not request.config.getoption("--verify"):
        monkeypatch.setattr("pdcvec.laws.scipy_law._SECONDS", 0.3)
    law, grid = stats.levy_stable(1.8, -0.5), np.linspace(-3, 9, 193)
    try:
        sampler = pdc.condition([law, stats.norm()], pdc.Sum(3))
    except pdc.TooSlowError as error:
        sampler, refusal = None, str(error)
    if sampler is None:
        assert "too slow to bound its density" in refusal
        return
    density = law.pdf(grid) * stats.norm.pdf(3 - grid)
    cells = np.lib.stride_tricks.sliding_window_view(density, 9)[::8]
    counts = np.histogram(sampler.sample(size, rng=6)[:, 0], grid[::8])[0]
    assert_counts_match(counts, integrate.simpson(cells, axis=1))


def test_a_mixture_of_a_pole_and_a_normal(size):
    gamma = stats.make_distribution(stats.gamma)(a=0.6)
    law = stats.Mixture([gamma + 2, NORMAL], weights=[0.3, 0.7])
    x = pdc.condition([law, stats.norm()], pdc.Sum(3)).sample(size, rng=7)[:, 0]
    edges = np.r_[-9, np.linspace(-1, 2, 7), 2 + 10.0 ** np.arange(-5, 0), 2.5, 3, 4, 12]
    grid = np.linspace(edges[:-1], edges[1:], 400)
    weights = np.diff(law.cdf(grid), axis=0) * stats.norm.pdf(3 - (grid[1:] + grid[:-1]) / 2)
    assert_counts_match(np.histogram(x, edges)[0], weights.sum(axis=0))


def test_poles_of_laws_with_no_formula_can_all_meet(size):
    # Squared normals are gammas of shape 1/2, and the total 0 is a sum of their poles.
    x = pdc.condition([NORMAL**2] * 6, pdc.Sum(0, [1, -1] * 3)).sample(size, rng=8)
    half = x[:, ::2].sum(axis=1)
    shares = stats.beta(0.5, 1).cdf(x[:, :2] / half[:, None])
    assert_uniform_cube(np.c_[stats.gamma(2).cdf(half), shares])


def test_a_law_given_by_its_distribution_function_alone(size):
    law = custom(cdf=lambda x: -np.expm1(-x * x), a=0)
    sampler, twin = pdc.condition([law] * 3, pdc.Sum(4)), stats.weibull_min(2)
    SumOracle([twin] * 3, 4.0).assert_law(sampler.sample(size, rng=9))


class Ramp(stats.rv_discrete):
    def _pmf(self, k):
        return (2 * k + 1) / 20_000**2

    def _cdf(self, k):
        return ((np.floor(k) + 1) / 20_000) ** 2


def test_a_wide_discrete_law_has_digits(size, monkeypatch):
    monkeypatch.setattr("pdcvec.laws.tables._MOST_ENTRIES", 0)
    laws = [Ramp(a=0, b=19_999)()] * 30
    sampler, oracle = pdc.condition(laws, pdc.Sum(300_000)), SumOracle(laws, 300_000)
    assert sampler.plan.method == "digits"
    oracle.assert_law(sampler.sample(size // 4, rng=10), sampler.plan.pivot)
    assert_evidence(sampler, oracle.log_evidence, 10_000)


def test_a_long_discrete_tail_on_a_half_line(size):
    law = stats.zipf(2)
    x = pdc.condition([law], pdc.Sum((100, np.inf))).sample(size, rng=11)[:, 0]
    edges = np.r_[100:110, 10.0 ** np.arange(3, 9), 2.0**53]
    assert_counts_match(np.histogram(x, edges)[0], -np.diff(special.zeta(2, edges)))
    with pytest.raises(ValueError, match="overflow"):
        pdc.condition([stats.zipf(1.2)] * 2, pdc.Sum((100, np.inf)))


@pytest.mark.parametrize(
    ("shape", "weight", "total"), [(1.5, 1, 5), (1.2, -0.5, -40), (1.8, 0.1, -14)]
)
def test_counts_too_long_for_float64_are_held_by_a_total(shape, weight, total, size):
    law, counts = stats.zipf(shape), np.arange(1, 151)
    sampler = pdc.condition([law, law, stats.norm()], pdc.Sum(total, [weight, weight, 1]))
    rest = total - weight * np.add.outer(counts, counts)
    weights = np.outer(law.pmf(counts), law.pmf(counts)) * stats.norm.pdf(rest)
    x = sampler.sample(size, rng=12)[:, :2].astype(int) - 1
    assert_counts_match(np.bincount(x @ [150, 1], minlength=150**2), weights.ravel())
    assert_evidence(sampler, np.log(weights.sum()), 10_000)


def test_a_density_too_long_for_float64_is_held_by_a_total(size):
    law, edges = stats.t(0.05), np.linspace(-8, 10, 91)
    sampler = pdc.condition([law, stats.norm()], pdc.Sum(1))
    weights = [
        integrate.quad(lambda x: law.pdf(x) * stats.norm.pdf(1 - x), start, start + 0.2)[0]
        for start in edges[:-1]
    ]
    assert_counts_match(np.histogram(sampler.sample(size, rng=13)[:, 0], edges)[0], weights)
    assert_evidence(sampler, np.log(sum(weights)), 10_000)


def test_a_long_discrete_tail_does_not_blur_the_pivots_of_a_system(size):
    law, bump = stats.zipf(2), stats.gamma(2)
    # The first two counts are tied to a gamma each, and the third is in both equations.
    event = pdc.Linear([[1, 0, 1, 1, 0], [0, -1, 1, 0, 1]], [9.5, 0.5])
    sampler = pdc.condition([law] * 3 + [bump] * 2, event, method="dsh", tilt=False)
    x, k = sampler.sample(size // 10, rng=13), np.arange(1, 60)
    np.testing.assert_allclose(x @ np.transpose(event.A), [event.b] * len(x), atol=1e-9)
    first, second, third = np.meshgrid(k, k, k[:9], indexing="ij")
    weights = bump.pdf(9.5 - first - third) * bump.pdf(0.5 + second - third)
    weights *= law.pmf(first) * law.pmf(second) * law.pmf(third)
    assert_counts_match(
        np.histogramdd(x[:, :3], [np.r_[1:61], np.r_[1:61], np.r_[1:11]])[0].astype(int), weights
    )
