"""The problems of `meeting.py`, each against an oracle."""

import numpy as np
import pytest
from scipy import signal, stats

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_mean, assert_ranks_uniform, assert_same_law
from tests.planning.dense import meeting
from tests.planning.dense.oracles import assert_evidence

STEP = 0.005


def sampler_of(name, most_proposals):
    sampler = pdc.condition(*meeting.MEETINGS[name][0])
    assert sampler.plan.proposals_per_sample < most_proposals
    return sampler


def on_grid(law, top, chance_of_zero=0.0, step=STEP):
    """The law's masses, rounded to multiples of a step."""
    masses = np.diff(law.cdf((np.arange(round(top / step) + 2) - 0.5) * step))
    return (1 - chance_of_zero) * masses + chance_of_zero * (np.arange(len(masses)) == 0)


def added(*masses):
    """The masses of a sum, on the same grid."""
    total = masses[0]
    for own in masses[1:]:
        total = signal.fftconvolve(total, own)[: len(total)].clip(0)
    return total


def assert_on_grid(values, weights, step=STEP):
    """The values follow these masses, in cells that are far wider than the grid."""
    width = max(1, round(0.25 / step))
    cells = (np.rint(values / step).astype(int)) // width
    weights = np.add.reduceat(weights, range(0, len(weights), width))
    assert_counts_match(np.bincount(cells, minlength=len(weights)), weights + 1e-12 * weights.max())


def within(low, high):
    # A cell that is centred on an end lies half inside.
    return lambda x: np.clip(0.5 + np.minimum(x - low, high - x) / STEP, 0, 1)


# Each coordinate's law and chance of zero; the groups' width, number and weight; and the total.
GROUPED = {
    "zero-inflated counts in a hierarchy": (
        stats.poisson(4),
        0.3,
        5,
        10,
        stats.poisson(14).pmf,
        140,
    ),
    "poles in a hierarchy": (stats.gamma(0.9, scale=2), 0, 4, 10, stats.norm(8, 1).pdf, 80.5),
    "point masses in a hierarchy": (stats.gamma(3.5), 0.3, 4, 10, stats.norm(10, 1).pdf, 100.5),
    "point masses in bounded groups": (stats.gamma(2), 0.3, 6, 12, within(6, 10), 96),
}


@pytest.mark.parametrize("name", GROUPED)
def test_groups_under_a_total(name, size):
    law, zero, width, count, factor, total = GROUPED[name]
    step = 1 if hasattr(law, "pmf") else STEP
    one = on_grid(law, total, zero, step)
    factors = factor(np.arange(len(one)) * step)
    group = added(*[one] * width) * factors
    others = added(*[group / group.sum()] * (count - 1))[::-1]
    sampler = sampler_of(name, 2 if step == 1 else 150)
    x = sampler.sample(size // 10, rng=1)
    # The other coordinates of its group, and the other groups, weigh a coordinate's value.
    rest = signal.correlate(factors * others, added(*[one] * (width - 1)))[len(one) - 1 :].clip(0)
    for own in x[:, :width], x[:, -width:]:
        assert_on_grid(own.sum(axis=1), group * others, step)
        assert_on_grid(own[:, 0], one * rest, step)
    assert_evidence(sampler, np.log(group @ others / step) + (count - 1) * np.log(group.sum()))


def test_rain_under_a_noisy_gauge(size):
    sampler = sampler_of("rain under a noisy gauge", 6)
    totals = added(*(on_grid(stats.gamma(0.6), 15, p) for p in np.linspace(0.6, 0.9, 12)))
    x = sampler.sample(size, rng=2).sum(axis=1)
    assert_on_grid(x, totals * stats.norm(5, 1).pdf(np.arange(len(totals)) * STEP))
    assert_mean(x, 4.354, rounding=1e-3)
    assert_evidence(sampler, -3.158)


def test_heavy_tails_beside_a_cap(size):
    one = on_grid(stats.lognorm(1), 1000)
    capped = added(*[one] * 10) * within(-1, 30)(np.arange(len(one)) * STEP)
    sampler, others = sampler_of("heavy tails beside a cap", 6), added(*[one] * 20)[::-1]
    assert_on_grid(sampler.sample(size, rng=3)[:, :10].sum(axis=1), capped * others)
    assert_evidence(sampler, np.log(capped @ others / STEP))


def test_rare_long_counts_beside_poles(size):
    counts = added(*[on_grid(meeting.RANKS, 263, 0.97, step=1)] * 159)
    weights = counts * stats.gamma(0.42 * 205, scale=2.9).pdf(263.337 - np.arange(264))
    sampler = sampler_of("rare long counts beside poles", 300)
    assert_on_grid(sampler.sample(size // 50, rng=4)[:, :159].sum(axis=1), weights, step=1)
    assert_evidence(sampler, np.log(weights.sum()))


def summaries(x):
    return np.column_stack([x.max(axis=1), (x == 0).sum(axis=1), x[:, :6].sum(axis=1), x[:, -2:]])


@pytest.mark.parametrize(
    ("name", "planted", "proposals"),
    [
        ("zero-inflated counts under Each", meeting.SALES, 5),
        ("point masses under Each, with a count", np.c_[meeting.DAYS, meeting.COUNT], 15),
        ("a total and a subtotal under Each", meeting.PARTS, 8),
        ("heavy tails under Each", meeting.LOSSES, 30),
        ("totals and counts under Each", meeting.DAYS_WITH_DRY, 40),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_simulated_rows_rank_fairly_among_those_drawn_for_their_totals(name, planted, proposals):
    draws = np.stack([summaries(x) for x in sampler_of(name, proposals).sample(4, rng=5)])
    assert_ranks_uniform(summaries(planted), draws, np.random.default_rng(5))


@pytest.mark.parametrize("kind", ["intervals", "a forecast"])
def test_point_masses_under_each_against_rejection(kind):
    sampler = sampler_of(f"point masses under Each, with {kind}", 30)
    x, draws = meeting.simulated(stats.gamma(2), 0.5, (400_000, 24), 6), sampler.sample(600, rng=6)
    if kind == "a forecast":
        chances = np.exp(-((x[:, :6].sum(axis=1) - 6) ** 2) / 8)
        x = x[np.random.default_rng(7).random(len(x)) < chances]
    # An exact total is taken to be met within a narrow window.
    window = 0.5 if kind == "intervals" else 0.15
    for row in np.argsort(meeting.DAILY)[[100, 500, 900]]:
        reference = x[np.abs(x.sum(axis=1) - meeting.DAILY[row]) < window]
        assert_same_law(summaries(draws[:, row]), summaries(reference))
