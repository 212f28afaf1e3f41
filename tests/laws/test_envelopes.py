"""Laws with no native formula, as the planner sees them: masses, peaks and poles."""

import time

import numpy as np
import pytest
from scipy import special, stats

import pdcvec as pdc
from pdcvec.laws.collection import EXACT
from pdcvec.laws.from_scipy import read_laws
from pdcvec.laws.records import centred_in_range, restricted, tilted
from tests.laws.examples import GAPPED, blend, custom

INF = np.inf
NORMAL = stats.Normal()
STEPS = np.random.default_rng(0).dirichlet(np.ones(40))


def log_mass(law, low=-INF, high=INF, rate=0.0):
    """The log of the integral of exp(-rate·x) times the density, from low to high."""
    laws, _ = read_laws([law])
    loc = laws.records["loc"]
    records = centred_in_range(restricted(laws.records, low - loc, high - loc))
    summary = laws.using(tilted(records, np.array([rate]))).summarise(EXACT)
    return (summary["log_mass"] - rate * (records["centre"] + loc))[0]


def normal_log_mass(mean, deviation, low, rate):
    shifted = stats.norm(mean - rate * deviation**2, deviation)
    return (rate * deviation) ** 2 / 2 - rate * mean + shifted.logsf(low)


MASSES = {
    "tilted far": (2 * NORMAL + 1, -INF, INF, -5.0, normal_log_mass(1, 2, -INF, -5)),
    "cut far, tilted": (2 * NORMAL + 1, 90, INF, 1.0, normal_log_mass(1, 2, 90, 1)),
    "nearly improper": (stats.logistic(), -INF, INF, 0.99, -np.log(np.sinc(0.99))),
    "heavy tail": (stats.t(3, 1, 2), 1e40, INF, 0.0, stats.t(3, 1, 2).logsf(1e40)),
    "lower heavy tail": (stats.cauchy(), -INF, -1e9, 0.0, np.log(1e-9 / np.pi)),
    "at an end": (stats.betaprime(3, 2), 0, 1e-30, 0.0, stats.betaprime(3, 2).logcdf(1e-30)),
    "a pole, tilted": (NORMAL**2, -INF, INF, 3.0, -np.log(7) / 2),
    "a pole inside": (stats.dgamma(0.3), -1e-20, 2, 0.0, np.log(
        (special.gammainc(0.3, 1e-20) + special.gammainc(0.3, 2)) / 2)),
    "two poles": (stats.rdist(1, 5, 2), -INF, INF, 1.0, np.log(special.i0(2)) - 5),
    "kinks": (stats.trapezoid(0.2, 0.7), 0.1, 0.9, 0.0, np.log(1 - 0.1 / 3 - 0.1 / 4.5)),
    "a gap": (GAPPED, 0.5, 9.5, 0.0, np.log(0.5)),
    "steps": (custom(lambda x: 40 * STEPS[np.minimum(40 * x, 39).astype(int)], a=0, b=1),
              0.25, INF, 0.0, np.log(STEPS[10:].sum())),
    "a loose support": (custom(lambda x: np.maximum(0.75 * (1 - (x - 3.3) ** 2), 0)),
                        3.3, INF, 0.0, np.log(0.5)),
    "far from zero": (custom(stats.norm(1000, 3).pdf), 1003, INF, 0.0, stats.norm.logsf(1)),
    "a tiny component": (
        stats.Mixture([NORMAL, 0.01 * NORMAL + 100], weights=[1 - 1e-13, 1e-13]),
        50, INF, 0.0, np.log(1e-13)),
    "a spike": (blend([stats.norm(), stats.norm(0.7123, 1e-6)], [0.99, 0.01]),
                0.7, INF, 0.0, np.log(0.01 + 0.99 * stats.norm.sf(0.7))),
    "long integers": (stats.zipf(3.5, loc=2), 10**6 + 2, INF, 0.0,
                      np.log(special.zeta(3.5, 10**6) / special.zeta(3.5))),
    "tilted integers": (stats.zipf(2), -INF, INF, 1e-3,
                        np.log(special.spence(-np.expm1(-1e-3)) / special.zeta(2))),
}  # fmt: skip


@pytest.mark.parametrize("name", MASSES)
def test_masses_are_right_to_near_rounding_under_any_cut_and_tilt(name):
    *arguments, expected = MASSES[name]
    assert log_mass(*arguments) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("law", "rate"),
    [(stats.t(3), 1e-9), (stats.logistic(), -1.001), (stats.zipf(3), -1e-9), (stats.rice(1), -45)],
)
def test_a_tilt_that_does_not_exist_or_leans_on_an_underflow_has_no_mass(law, rate):
    assert log_mass(law, rate=rate) == INF


def test_peaks_are_tight_bounds_and_poles_have_their_powers():
    laws = [stats.gumbel_r(1, 2), GAPPED, stats.genpareto(-2, 1, 3), stats.dweibull(0.25)]
    # Inside a support, at a place that bisection meets and at one that it does not.
    laws += [blend([stats.dgamma(0.2, place)], [1], a=-40, b=40) for place in (5, 0.3)]
    found, law_of = read_laws(laws)
    peaks = (found.peaks() + found.records["log_at_centre"])[law_of]
    excess = peaks[:2] - [-1 - np.log(2), np.log(0.99)]
    assert ((excess > -1e-12) & (excess < 1e-6)).all()
    assert (peaks[2:] == INF).all()
    poles = found.records[law_of[2:]][["loc", "at_zero"]].tolist()
    assert poles == [(2.5, -0.5), (0.0, -0.75), (5.0, -0.8), (0.3, -0.8)]


def test_laws_that_differ_in_loc_and_scale_are_analysed_once():
    laws, _ = read_laws(stats.t([4] * 500 + [6] * 500, np.arange(1000), np.linspace(1, 2, 1000)))
    assert (len(laws), len(laws.truths)) == (1000, 2)


class Miscounted(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 0.1)

    def _cdf(self, k):
        return ((k + 1) / 10) ** 2


REFUSED = {
    "a point mass at the end": (
        custom(lambda x: np.exp(-x) / 2, lambda x: 1 - np.exp(-x) / 2, a=0),
        r"laws\[1\] hides a point mass.* 0.5 at 0 ",
    ),
    "the same with no density": (custom(cdf=lambda x: 1 - np.exp(-x) / 2, a=0), "point mass"),
    "a small one inside": (
        custom(lambda x: 1 - 1e-6 + 0 * x, lambda x: (1 - 1e-6) * x + 1e-6 * (x >= 0.3), a=0, b=1),
        "point mass.* 1e-06 at 0.3 ",
    ),
    "another law's cdf": (
        custom(stats.norm.pdf, stats.norm(0, 1.01).cdf),
        r"of laws\[1\] disagree",
    ),
    "discrete": (Miscounted(a=0, b=9)(), r"of laws\[1\] disagree"),
    "too little mass": (custom(lambda x: np.exp(-x * x) / 2), "adds up to 0.886226"),
    "not integrable": (custom(lambda x: 1 / x, a=0, b=1), "infinite integral at 0"),
    "no density at all": (custom(lambda x: np.nan * x, a=0, b=1), "adds up to 0 "),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_law_that_is_not_what_it_says_is_refused_by_name(name):
    law, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        pdc.condition([stats.expon(), law], pdc.Sum(1))


def test_a_slow_law_is_refused_after_a_bounded_number_of_values(monkeypatch):
    monkeypatch.setattr("pdcvec.laws.scipy_law._SECONDS", 0.0)
    asked = []

    def pdf(x):
        asked.append(len(x))
        time.sleep(0.02 * len(x))
        return stats.norm.pdf(x)

    with pytest.raises(pdc.TooSlowError, match=r"laws\[0\] take \d+ ms a value"):
        pdc.condition([custom(pdf)] * 2, pdc.Sum(1))
    assert sum(asked) < 100
