"""Outcomes that sit exactly on a tie, on 0 or on an end, where several features meet."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_discrete_law, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence

PAIR = [stats.norm(), stats.poisson(2)]


def pairs_with_sum(total, allowed):
    pairs = [(total - k, k) for k in range(20) if allowed(total - k, k)]
    return {(x, k): PAIR[0].pdf(x) * PAIR[1].pmf(k) for x, k in pairs}


@pytest.mark.parametrize("unit", [1, 0.1, 0.7, 1 / 3])
def test_a_strict_order_forbids_a_tie_that_a_count_would_give_a_density(unit):
    total = pdc.Sum(pdc.Each(np.arange(-3, 7) * unit), [unit, unit])
    x = pdc.condition(PAIR, [total, pdc.Ordered(strict=True)]).sample(3000, rng=0).round(9)
    assert (x[..., 0] < x[..., 1]).all()
    assert_discrete_law(x[:, 7], pairs_with_sum(4, lambda x, k: x < k))


def test_a_strict_order_is_not_met_by_a_corner_of_ties():
    with pytest.raises(pdc.InfeasibleError):
        pdc.polytope(3, [pdc.Sum(3), pdc.Ordered(strict=True)], high=1)


@pytest.mark.parametrize("k", [(0, 2), (1, 1), (2, 2)])
def test_a_density_that_a_count_puts_on_zero_is_counted_as_zero(k):
    sampler = pdc.condition(PAIR, [pdc.Sum(2), pdc.NonZero(k)])
    exact = pairs_with_sum(2, lambda *pair: k[0] <= np.count_nonzero(pair) <= k[1])
    assert_discrete_law(sampler.sample(10_000, rng=0).round(9), exact)
    assert_evidence(sampler, np.log(sum(exact.values())), 10_000)


@pytest.mark.parametrize("side", [1, -1])
def test_a_row_of_zeros_meets_intervals_that_end_at_zero_whatever_the_locs(side):
    laws = [stats.poisson(3, loc=-3), stats.poisson(3.1, loc=-3), stats.poisson(1, loc=-1)]
    weights, ends = np.array([np.pi, 0.1, 2**0.5]), np.c_[np.zeros(30), np.linspace(8, 12, 30)]
    x = pdc.condition(laws, pdc.Sum(pdc.Each(np.sort(side * ends)), weights)).sample(5000, rng=0)
    grid = np.indices((25,) * 3).reshape(3, -1).T - 3
    grid = grid[(side * grid @ weights >= 0) & (side * grid @ weights <= ends[15, 1])]
    masses = np.prod([law.pmf(values) for law, values in zip(laws, grid.T, strict=True)], axis=0)
    assert_discrete_law(x[:, 15], dict(zip(map(tuple, grid.tolist()), masses, strict=True)))


@pytest.mark.parametrize("total", [(-1, 0), (-np.inf, 0), (-0.25, 0.25)])
def test_rows_that_agree_on_two_values_take_no_tilts_that_offset_each_other(total):
    units, values = np.array([0.1, 1 / 3, 1 / 3]), np.arange(-1, 3)
    laws = [stats.rv_discrete(values=(values * unit, [0.25] * 4))() for unit in units]
    constraints = [
        pdc.Sum(stats.uniform(2 * (1 / 3), 2 * (1 / 3)), 1 / 3 * np.array([2, 2, -1]) / units),
        pdc.PowerSum(0.2, weights=0.1 / units**2),
        pdc.PowerSum((2.75 * np.pi, 3.25 * np.pi), weights=np.pi * np.array([1, 1, 2]) / units**2),
        pdc.Sum(tuple(np.pi * np.array(total)), np.pi / units),
    ]
    sampler = pdc.condition(laws, constraints)
    x = (sampler.sample(10_000, rng=0) / units).round(9)
    assert_discrete_law(x, {(1, 0, -1): 1, (0, 1, -1): 1})
    assert_evidence(sampler, np.log(2 / 64 * 1.5), 10_000)


def test_a_forecast_of_a_sum_that_counts_fix_gives_its_density_as_a_factor():
    forecast = stats.norm(9, 2)
    sampler = pdc.condition([stats.poisson(2)] * 3, [pdc.Sum(forecast, [2, 2, 2]), pdc.Sum(5)])
    assert_evidence(sampler, forecast.logpdf(10) + stats.poisson(6).logpmf(5), 10_000)


@pytest.mark.parametrize("unit", [0.7, 0.1])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_rounding_does_not_break_a_tie_beside_point_masses(unit, order):
    laws = [stats.norm(), pdc.ZeroInflated(stats.binom(4, 0.5), 0.2)]
    constraints = [pdc.Sum(round(6 * unit, 5), [unit, unit]), pdc.Ordered(order, strict=True)]
    x = pdc.condition(laws, constraints).sample(1000, rng=0)
    assert np.diff(x[:, order]).min() > 1


@pytest.mark.parametrize("k", [1, 2])
def test_a_density_lands_on_zero_exactly_at_the_end_of_its_range(k):
    laws = [stats.norm(), stats.binom(2, 0.5, loc=1)]
    x = pdc.condition(laws, [pdc.Sum(1), pdc.NonZero(k)]).sample(1000, rng=0)
    assert ((x[:, 1] == 1) == (k == 1)).all()
    assert (np.count_nonzero(x, axis=1) == k).all()


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (0.1, 0.3), (np.pi, -100.1)])
def test_an_order_that_only_the_ends_of_two_laws_meet_is_feasible_in_any_units(unit, shift):
    laws = [stats.uniform(k * unit + shift, wide * unit) for k, wide in [(0, 1), (1, 1), (0, 3)]]
    x = pdc.condition(laws, [pdc.Ordered([1, 0]), pdc.Sum(4 * unit + 3 * shift)]).sample(rng=0)
    assert np.allclose((x - shift) / unit, [1, 1, 2])


@pytest.mark.parametrize("constraints", [[], [pdc.Sum((1, 2))], [pdc.Sum(1)]])
def test_ordered_uniforms_need_no_tilt(constraints):
    laws, event = [stats.uniform(), stats.uniform(0, 2)] * 2, [*constraints, pdc.Ordered([1, 0, 3])]
    x, y = (
        pdc.condition(laws, event, tilt=tilt).sample(10_000, rng=tilt + 0) for tilt in (False, True)
    )
    assert_same_law(x, y)


@pytest.mark.parametrize("zero", [None, 0.3])
def test_a_density_that_counts_force_onto_its_end_keeps_its_evidence(zero):
    coin = stats.bernoulli(0.5)
    laws = [stats.expon(), coin, coin, pdc.ZeroInflated(coin, zero) if zero else coin]
    sampler = pdc.condition(laws, [pdc.Sum(2), pdc.Sum((2, 3), over=[1, 2, 3])])
    last = 0.5 * (1 - (zero or 0))
    exact = {(0, 1, 1, 0): (1 - last) / 4, (0, 1, 0, 1): last / 4, (0, 0, 1, 1): last / 4}
    assert_discrete_law(sampler.sample(10_000, rng=0).round(9), exact)
    assert_evidence(sampler, np.log(sum(exact.values())), 10_000)


def test_two_squares_keep_their_density_where_a_fixed_count_leaves_them_nothing():
    laws = [stats.norm(), stats.norm(), pdc.ZeroInflated(stats.bernoulli(0.5), 0.2)]
    sampler = pdc.condition(laws, pdc.PowerSum(1))
    densities = np.array([0.6, 0.4]) * stats.chi2(2).pdf([1, 0])
    assert_discrete_law(
        sampler.sample(10_000, rng=0)[:, 2:], {(0,): densities[0], (1,): densities[1]}
    )
    fixed = pdc.condition([*laws[:2], stats.randint(1, 2)], pdc.PowerSum(1))
    assert_evidence(fixed, stats.chi2(2).logpdf(0), 100)


def test_large_weights_that_share_an_irrational_factor_have_it_as_their_step():
    weights = np.pi * 1e6 / np.array([1 / 3, 0.1, 1])
    x = pdc.fixed_sum(3, 14e6 * np.pi, low=1, weights=weights, integer=True).sample(rng=0)
    assert x.tolist() == [1, 1, 1]


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_two_rivals_that_the_sum_makes_equal_are_drawn(method, size):
    law = stats.gamma(0.8)
    laws, rule = [law, law, stats.randint(-1, 2)], pdc.Sum(0, weights=[1, -1, 1])
    x = pdc.condition(laws, rule, method=method).sample(size, rng=0)
    weights = [law.expect(lambda x, k=k: law.pdf(x + k)) for k in (1, 0, 1)]
    assert_counts_match(np.bincount(x[:, 2].astype(int) + 1), weights)
    # Given the count, the smaller rival has the density f(t)·f(t + |count|).
    grid = np.linspace(0, 2.2, 20_001)[1:] ** 5
    for count in -1, 0, 1:
        rows = x[x[:, 2] == count]
        np.testing.assert_allclose(rows[:, 1] - rows[:, 0], count, atol=1e-13)
        below = np.cumsum(law.pdf(grid) * law.pdf(grid + abs(count)) * np.gradient(grid))
        assert_uniform_cube(np.interp(rows[:, :2].min(axis=1), grid, below / below[-1]))
