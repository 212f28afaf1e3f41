"""Oracles for laws given a sum. They use scipy's distribution functions, and nothing of ours."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy import fft, optimize, special, stats

from tests.kit import assert_counts_match

BINS = 10


def is_discrete(law):
    return isinstance(getattr(law, "dist", law), stats.rv_discrete)


def _mass_between(law, low, high):
    if is_discrete(law):
        # Not all of scipy's discrete laws round the argument of `sf` themselves.
        low, high = np.floor(low), np.floor(high)
        if (low == high).any():
            masses, wide = np.zeros(len(low)), low < high
            masses[wide] = _mass_between(law, low[wide], high[wide])
            return masses
    return np.where(law.cdf(high) < 0.5, law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))


def _lattice_masses(law, weight, power, step, first, last):
    """P(weight·|X|^power rounds to k·step), for k from first to last. Power 1 keeps the sign."""
    edges = (np.arange(first, last + 2) - 0.5) * step / weight
    low, high = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    if power == 1:
        return _mass_between(law, low, high)
    low, high = (np.maximum(edge, 0) ** (1 / power) for edge in (low, high))
    return _mass_between(law, low, high) + _mass_between(law, -high, -low)


class SumOracle:
    """The law of the terms given their sum, by convolution on a fine lattice.

    For integer terms that is exact. Otherwise its error is of order step², far below what 10⁷
    samples can see. `span` is a range of x that holds all the mass given the sum.
    """

    def __init__(self, laws, total, weights=1.0, power=1, span=None, points=3000):
        n = len(laws)
        self.weights, self.powers = np.broadcast_to(weights, n), np.broadcast_to(power, n)
        self.kinds = list(zip(laws, self.weights.tolist(), self.powers.tolist(), strict=True))
        counts = Counter(self.kinds)
        low, high = total if isinstance(total, tuple) else (total, total)
        ranges = {kind: self._range(*kind, span) for kind in counts}
        dense = [np.ptp(ends) / points for kind, ends in ranges.items() if not is_discrete(kind[0])]
        self.step = 1.0
        if dense:
            # Totals, and the values of discrete terms, must fall on the lattice.
            self.step = 2.0 ** math.floor(math.log2(min(dense)))
            if low == high != 0 and not any(map(is_discrete, laws)):
                self.step = abs(low) / math.ceil(abs(low) / self.step)
            while low == high and any(map(is_discrete, laws)) and low % self.step:
                self.step /= 2
        tables = {}
        for kind, (least, most) in ranges.items():
            first, last = math.floor(least / self.step), math.ceil(most / self.step)
            with np.errstate(divide="ignore"):
                log_masses = np.log(_lattice_masses(*kind, self.step, first, last).clip(0))
            tables[kind] = np.arange(first, last + 1), log_masses
        self._tilt(tables, counts, low / self.step, high / self.step, bool(dense))

    @staticmethod
    def _range(law, weight, power, span):
        ends = np.clip(span, *law.support()) if span else np.array([law.ppf(1e-13), law.isf(1e-13)])
        if power != 1:
            ends = np.array([0, np.abs(ends).max() ** power])
        return np.sort(weight * ends)

    def _tilt(self, tables, counts, low, high, dense):
        """Tilting changes nothing given the sum, and keeps the FFT's rounding away from it."""

        def tilted(theta):
            return {kind: special.softmax(logs - theta * k) for kind, (k, logs) in tables.items()}

        def mean(theta):
            return sum(counts[kind] * (p @ tables[kind][0]) for kind, p in tilted(theta).items())

        edge = np.clip(mean(0), low, high)
        theta = 0.0 if edge == mean(0) else optimize.brentq(lambda t: mean(t) - edge, -20, 20)
        masses = tilted(theta)
        self.means = {kind: p @ tables[kind][0] for kind, p in masses.items()}
        variance = sum(
            counts[kind] * (p @ (tables[kind][0] - self.means[kind]) ** 2)
            for kind, p in masses.items()
        )
        widest = max(len(k) for k, _ in tables.values())
        self.size = fft.next_fast_len(int(24 * math.sqrt(variance)) + 4 * widest, real=True)
        self.spectra = {
            kind: fft.rfft(np.bincount(tables[kind][0] % self.size, p, self.size))
            for kind, p in masses.items()
        }
        totals = self._around(edge)
        inside = np.clip(np.minimum(totals - low, high - totals) + 0.5, 0, 1)
        if low == high or not dense:
            inside = (low - 1e-6 <= totals) & (totals <= high + 1e-6)
        self.event = fft.rfft(inside * np.exp(np.minimum(theta * (totals - edge), 1)))
        self.log_scale = theta * edge - (math.log(self.step) if dense and low == high else 0)
        for kind, (k, logs) in tables.items():
            self.log_scale += counts[kind] * special.logsumexp(logs - theta * k)

    def _around(self, centre):
        """The lattice point that each index of a circular array stands for."""
        first = round(centre) - self.size // 2
        return (np.arange(self.size) - first) % self.size + first

    def _spectrum(self, columns):
        counts = Counter(self.kinds[column] for column in columns)
        return math.prod((self.spectra[kind] ** count for kind, count in counts.items()), start=1)

    def _given(self, others):
        """For each value of a block, the weight with which `others` complete the event."""
        return fft.irfft(self.event * np.conj(others), self.size)

    @property
    def log_evidence(self):
        return self.log_scale + math.log(self._given(self._spectrum(range(len(self.kinds))))[0])

    def terms(self, x):
        if (self.powers != 1).any():
            x = np.where(self.powers == 1, x, np.abs(x) ** self.powers)
        return x * self.weights.astype(float)

    def assert_pair(self, terms, first, second):
        """The sums over two disjoint blocks of columns have their exact joint law."""
        rest = self._spectrum(set(range(len(self.kinds))) - {*first, *second})
        masses, cells, seen = [], [], []
        for block, other in ((first, second), (second, first)):
            mass = fft.irfft(self._spectrum(block), self.size).clip(0)
            points = self._around(sum(self.means[self.kinds[column]] for column in block))
            order = np.argsort(points)
            margin = np.cumsum((mass * self._given(rest * self._spectrum(other)).clip(0))[order])
            shares = np.r_[0.002, np.linspace(0, 1, BINS + 1)[1:-1], 0.998]
            edges = np.unique(points[order][np.searchsorted(margin, shares * margin[-1])]) + 0.5
            masses.append(mass)
            cells.append(np.searchsorted(edges, points))
            seen.append(
                np.searchsorted(
                    edges, terms @ np.isin(np.arange(len(self.kinds)), block) / self.step
                )
            )
        side = BINS + 2
        expected = [
            np.bincount(
                cells[0],
                masses[0] * self._given(rest * fft.rfft(masses[1] * (cells[1] == k))),
                side,
            )
            for k in range(side)
        ]
        counts = np.bincount(seen[1] * side + seen[0], minlength=side**2)
        assert_counts_match(counts, np.clip(expected, 1e-300, None))

    def assert_law(self, x, pivot=()):
        """Single coordinates, a pivot among them, and large blocks have their exact joint laws."""
        n, terms = len(self.kinds), self.terms(x)
        own = pivot[0] if pivot else 0
        others = [column for column in range(n) if column != own]
        self.assert_pair(terms, [own], others[-1:])
        if n > 3:
            self.assert_pair(terms, others[:1], others[1:2])
            self.assert_pair(terms, others[: n // 3], others[-(n // 3) :])


def enumerate_law(laws, values, event):
    """Every row over `values` that is in the event, with its probability."""
    masses = [dict(zip(values, law.pmf(np.array(values)), strict=True)) for law in laws]
    supports = [[value for value, p in mass.items() if p > 0] for mass in masses]
    rows = (row for row in itertools.product(*supports) if event(np.array(row)))
    return {row: math.prod(m[value] for m, value in zip(masses, row, strict=True)) for row in rows}


def naive_rejection(propose, size, seed=0):
    """Rows from `propose(rng, count)`, which returns rows and their chances of being kept."""
    rng, kept, count = np.random.default_rng(seed), [], 0
    while count < size:
        rows, chances = propose(rng, 200_000)
        assert chances.max() <= 1
        kept.append(rows[rng.random(len(rows)) < chances])
        count += len(kept[-1])
    return np.concatenate(kept)[:size]


def assert_evidence(sampler, expected, size=40_000, slack=1e-4):
    """The measured evidence is within five of its standard errors of the exact one."""
    found = sampler.diagnose(size, rng=7)
    assert abs(found.log_evidence - expected) <= 5 * found.log_evidence_error + slack
    assert found.log_evidence_error < 0.05
