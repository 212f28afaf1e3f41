"""Problems in which features meet, each with a plain neighbour that has one feature less."""

import numpy as np
from scipy import stats

from pdcvec import Each, NonZero, Sum, ZeroInflated


def groups(total, width, n):
    return [Sum(total, over=slice(start, start + width)) for start in range(0, n, width)]


def as_table(law, chance_of_zero, top):
    masses = (1 - chance_of_zero) * law.pmf(np.arange(top)) + chance_of_zero * (np.arange(top) == 0)
    return stats.rv_discrete(values=(np.arange(top), masses / masses.sum()))()


def simulated(law, chance_of_zero, shape, seed=0):
    rng = np.random.default_rng(seed)
    return law.rvs(shape, random_state=rng) * (rng.random(shape) >= chance_of_zero)


DEMAND = [*groups(stats.poisson(14), 5, 50), Sum(140)]
RAIN = ZeroInflated(stats.gamma(0.6), np.linspace(0.6, 0.9, 12))
POLES = [*groups(stats.norm(8, 1), 4, 40), Sum(80.5)]
GAUGES = [*groups(stats.norm(10, 1), 4, 40), Sum(100.5)]
BANDED = [*groups((6, 10), 6, 72), Sum(96)]
LOGNORMALS = [stats.lognorm(1)] * 30
HOURS, DAYS = [ZeroInflated(stats.gamma(2), 0.5)] * 24, simulated(stats.gamma(2), 0.5, (1000, 24))
DAYS_WITH_DRY = DAYS * (np.arange(1000) % 10 != 0)[:, None]
DAILY, COUNT = DAYS.sum(axis=1), simulated(stats.poisson(3), 0, 1000, seed=1)
SALES = simulated(stats.poisson(19), 0.9, (1000, 500))
PARTS = simulated(stats.lognorm(0.6), 0, (1000, 100))
LOSSES = simulated(stats.pareto(1.6), 0, (300, 365))
FIRST_PARTS = Sum(Each(PARTS[:, :40].sum(axis=1)), over=slice(40))
RANKS, SHORT = stats.zipfian(1.5, 1000), [stats.gamma(0.42, scale=2.9)] * 205

# For each name, the laws and constraints of the problem, and those of its neighbour.
MEETINGS = {
    "zero-inflated counts in a hierarchy": (
        ([ZeroInflated(stats.poisson(4), 0.3)] * 50, DEMAND),
        ([as_table(stats.poisson(4), 0.3, 60)] * 50, DEMAND),
    ),
    "rain under a noisy gauge": (
        (RAIN, Sum(stats.norm(5, 1))),
        (RAIN, Sum(stats.truncnorm(-4, 4, 5, 1))),
    ),
    "poles in a hierarchy": (
        ([stats.gamma(0.9, scale=2)] * 40, POLES),
        ([stats.gamma(1.1, scale=2)] * 40, POLES),
    ),
    "point masses in a hierarchy": (
        ([ZeroInflated(stats.gamma(3.5), 0.3)] * 40, GAUGES),
        ([stats.gamma(3.5)] * 40, GAUGES),
    ),
    "point masses in bounded groups": (
        ([ZeroInflated(stats.gamma(2), 0.3)] * 72, BANDED),
        ([stats.gamma(1.4)] * 72, BANDED),
    ),
    "heavy tails beside a cap": (
        (LOGNORMALS, [Sum(1000), Sum((-np.inf, 30), over=slice(10))]),
        (LOGNORMALS, Sum(1000)),
    ),
    "zero-inflated counts under Each": (
        ([ZeroInflated(stats.poisson(19), 0.9)] * 500, Sum(Each(SALES.sum(axis=1)))),
        ([as_table(stats.poisson(19), 0.9, 120)] * 500, Sum(Each(SALES.sum(axis=1)))),
    ),
    "point masses under Each, with intervals": (
        (HOURS, Sum(Each(DAILY[:, None] + [-0.5, 0.5]))),
        (HOURS, Sum(Each(DAILY))),
    ),
    "point masses under Each, with a count": (
        ([*HOURS, stats.poisson(3)], Sum(Each(DAILY + COUNT))),
        (HOURS, Sum(Each(DAILY))),
    ),
    "point masses under Each, with a forecast": (
        (HOURS, [Sum(Each(DAILY)), Sum(stats.norm(6, 2), over=slice(6))]),
        (HOURS, Sum(Each(DAILY))),
    ),
    "a total and a subtotal under Each": (
        ([stats.lognorm(0.6)] * 100, [Sum(Each(PARTS.sum(axis=1))), FIRST_PARTS]),
        (
            [stats.lognorm(0.6)] * 100,
            [Sum(Each(PARTS[:, 40:].sum(axis=1)), over=slice(40, 100)), FIRST_PARTS],
        ),
    ),
    "heavy tails under Each": (
        ([stats.pareto(1.6)] * 365, Sum(Each(LOSSES.sum(axis=1)))),
        ([stats.lomax(1.6, loc=1)] * 365, Sum(Each(LOSSES.sum(axis=1)))),
    ),
    "rare long counts beside poles": (
        ([ZeroInflated(RANKS, 0.97)] * 159 + SHORT, Sum(263.337)),
        ([RANKS] * 5 + SHORT, Sum(263.337)),
    ),
    "totals and counts under Each": (
        (
            HOURS,
            [
                Sum(Each(DAYS_WITH_DRY.sum(axis=1))),
                NonZero(Each(np.count_nonzero(DAYS_WITH_DRY, axis=1))),
            ],
        ),
        (HOURS, [Sum(Each(DAILY)), NonZero(12)]),
    ),
}
