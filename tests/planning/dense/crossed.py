"""Every kind of law under every kind of event, around a point that is drawn from the laws.

An event says what was observed of that point: a sum, the cell of a fixed grid that holds a sum, or
a sum plus noise. So the point itself is an exact sample of its own problem.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

import pdcvec as pdc

# The coordinates take these laws in turn.
LAWS = {
    "light": [stats.gamma(2), stats.beta(2, 3, scale=4)],
    "heavy": [stats.pareto(2.5), stats.lognorm(1)],
    "pole": [stats.gamma(0.6, scale=2)],
    "no formula": [stats.gompertz(0.5), stats.rice(1)],
    "counts": [stats.poisson(3), stats.nbinom(2, 0.5)],
    "mixed": [stats.gamma(2), stats.poisson(2)],
}
EVENTS = "total", "interval", "forecast", "groups", "hierarchy", "NonZero"


class Rule(NamedTuple):
    """`value` is a total, two ends, a count, or a law. It may have a row for each problem."""

    kind: str
    over: slice
    value: object

    def constraint(self, each=False):
        value = pdc.Each(self.value) if each else self.value
        if self.kind == "count":
            return pdc.NonZero(value, over=self.over)
        return pdc.Sum(value if each or self.kind != "interval" else tuple(value), over=self.over)

    def chances(self, x, window):
        """The chance that each row is kept. A real total is widened to a window."""
        sums = x[..., self.over].sum(axis=-1)
        if self.kind == "count":
            return np.count_nonzero(x[..., self.over], axis=-1) == self.value
        if self.kind == "total":
            return np.abs(sums - self.value) <= window
        if self.kind == "interval":
            return (self.value[..., 0] - window <= sums) & (sums <= self.value[..., 1] + window)
        density = self.value.pmf if hasattr(self.value, "pmf") else self.value.pdf
        return density(sums) / density(self.value.median())


@dataclass(frozen=True)
class Cell:
    kind: str
    zeros: bool
    event: str
    each: bool
    n: int = 12
    groups: int = 4
    chance_of_zero: float = 0.3

    def __str__(self):
        words = [self.kind, "zeros" * self.zeros, self.event, "Each" * self.each, str(self.n)]
        return ", ".join(filter(None, words))

    @property
    def features(self):
        """How many of these it has: a hard law, point masses, more than one plain sum, `Each`."""
        hard_law, several = self.kind not in ("light", "counts"), self.event not in EVENTS[:2]
        return hard_law + self.zeros + several + self.each

    @property
    def laws(self):
        own = LAWS[self.kind]
        own = [pdc.ZeroInflated(law, self.chance_of_zero) for law in own] if self.zeros else own
        return [own[i % len(own)] for i in range(self.n)]

    def unconditioned(self, rows, rng):
        own, x = LAWS[self.kind], np.empty((rows, self.n))
        for first, law in enumerate(own):
            x[:, first :: len(own)] = law.rvs(x[:, first :: len(own)].shape, random_state=rng)
        return x * (rng.random(x.shape) >= self.chance_of_zero * self.zeros)

    def spread(self, width):
        """About the standard deviation of a sum of so many coordinates."""
        return np.sqrt(width * np.mean([law.var() for law in LAWS[self.kind]]))

    def _runs(self, count):
        return [
            slice(start, start + self.n // count) for start in range(0, self.n, self.n // count)
        ]

    def _interval(self, x, over, spreads):
        width = np.ceil(spreads * self.spread(over.stop - over.start))
        # No sum of counts lies on an edge of the grid.
        low = (x[..., over].sum(axis=-1) + 0.5) // width * width - 0.5
        return Rule("interval", over, np.stack([low, low + width], axis=-1))

    def _forecast(self, x, over, rng):
        spread = self.spread(over.stop - over.start)
        if self.kind != "counts":
            return Rule("forecast", over, stats.norm(rng.normal(x[over].sum(), spread), spread))
        half = int(2 * spread**2)
        seen = int(x[over].sum()) + rng.binomial(2 * half, 0.5) - half
        return Rule("forecast", over, stats.binom(2 * half, 0.5, loc=seen - half))

    def shared_rules(self, point, rng):
        """What is observed of one point, and holds for every problem of `Each`."""
        whole = slice(0, self.n)
        if self.event == "groups":
            return [self._interval(point, over, 2.0) for over in self._runs(self.groups)]
        nodes = {
            "forecast": [self._runs(2)[0] if self.each else whole],
            "hierarchy": self._runs(self.groups) + self._runs(2) + [whole] * (not self.each),
        }
        return [self._forecast(point, over, rng) for over in nodes.get(self.event, [])]

    def own_rules(self, x):
        """What is observed of each row of x by itself."""
        whole = slice(0, self.n)
        if self.event == "interval":
            return [self._interval(x, whole, 0.5)]
        if self.event in ("forecast", "hierarchy") and not self.each:
            return []
        count = [Rule("count", whole, np.count_nonzero(x, axis=-1))] * (self.event == "NonZero")
        return [Rule("total", whole, x.sum(axis=-1)), *count]

    def planted(self, rows, rng):
        """Shared rules, and an exact sample given those, which under `Each` has so many rows."""
        point = self.unconditioned(1, rng)[0]
        shared = self.shared_rules(point, rng)
        if self.each and shared:
            return shared, self.sampler(shared, []).sample(rows, rng=rng)
        return shared, self.unconditioned(rows, rng) if self.each else point

    def sampler(self, shared, own):
        constraints = [rule.constraint() for rule in shared]
        return pdc.condition(self.laws, constraints + [rule.constraint(self.each) for rule in own])


def cells(**sizes):
    choices = itertools.product(LAWS, [False, True], EVENTS, [False, True])
    return [Cell(*choice, **sizes) for choice in choices]


def random_cell(rng):
    """A cell with from 8 to about 3,000 coordinates, few or most of which may be zero."""
    groups = 2 * int(rng.integers(2, 13))
    n = groups * int(np.exp(rng.uniform(np.log(2), np.log(128))))
    kind, event = rng.choice(list(LAWS)), rng.choice(EVENTS)
    zeros, each = (rng.random(2) < 0.5).tolist()
    return Cell(str(kind), zeros, str(event), each, n, groups, round(rng.uniform(0.1, 0.9), 2))
