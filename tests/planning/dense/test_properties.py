"""Whatever the problem, a call returns valid rows or raises a documented error."""

import warnings

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import pdcvec as pdc
from pdcvec.errors import NotApplicableError

scales = st.sampled_from([1e-12, 1e-3, 0.5, 1.0, 1.0, 1.0, 7.0, 1e4, 1e12])
shapes = st.sampled_from([1e-3, 0.3, 0.5, 1.0, 2.0, 4.5, 300.0])
locs = st.sampled_from([0.0, 0.0, 0.0, -2.0, 1.0, 0.25, 1e6])
chances = st.sampled_from([1e-6, 0.05, 0.5, 0.9, 1.0])
weights = st.sampled_from([1.0, 1.0, 1.0, 0.0, -1.0, 2.0, 0.1, -3.0, 1e6])
continuous = st.one_of(
    *(
        st.builds(law, locs, scales)
        for law in (stats.uniform, stats.expon, stats.norm, stats.laplace, stats.logistic)
    ),
    *(
        st.builds(law, shapes, locs, scales)
        for law in (stats.gamma, stats.weibull_min, stats.pareto)
    ),
    st.builds(stats.lognorm, st.sampled_from([0.01, 1.0, 3.0]), locs, scales),
    st.builds(stats.beta, shapes, shapes, locs, scales),
    st.builds(
        stats.truncnorm, st.sampled_from([-np.inf, -1.0, 30.0]), st.sampled_from([31.0, np.inf])
    ),
)
discrete = st.one_of(
    st.builds(stats.poisson, st.sampled_from([0.0, 1e-5, 3.0, 1e7])),
    st.builds(stats.binom, st.sampled_from([0, 1, 12, 10**6]), chances),
    st.builds(stats.nbinom, shapes, chances),
    st.builds(stats.geom, chances),
    st.builds(stats.dlaplace, shapes),
    st.sampled_from([stats.zipf(3), stats.betabinom(20, 2, 3)]),
    st.builds(stats.logser, st.sampled_from([0.1, 0.99])),
    st.builds(stats.randint, st.integers(-5, 0), st.sampled_from([1, 4, 10**9])),
    st.just(stats.rv_discrete(values=([-4, 0, 6], [0.2, 0.5, 0.3]))),
)
options = st.fixed_dictionaries(
    {"method": st.sampled_from(["auto", "auto", "dsh", "hard"]), "max_proposals": st.just(2e3)}
)


@st.composite
def problems(draw):
    """Laws, and a row that they can give, from which a feasible total is made."""
    kinds = draw(
        st.lists(
            draw(st.sampled_from([continuous, discrete, continuous | discrete])),
            min_size=1,
            max_size=3,
        )
    )
    laws = kinds * draw(st.sampled_from([1, 1, 2, 12]))
    level = draw(st.sampled_from([1e-9, 0.2, 0.5, 0.9, 1 - 1e-9]))
    with warnings.catch_warnings(action="ignore"):
        row = np.tile([law.ppf(level) for law in kinds], len(laws) // len(kinds))
    # scipy's quantiles of a law with one value can miss that value.
    missed = [hasattr(law, "pmf") and law.pmf(x) == 0 for law, x in zip(laws, row, strict=True)]
    assume(not any(missed))
    return laws, np.clip(row, -1e30, 1e30)


OUR_ERRORS = pdc.TooSlowError, pdc.InfeasibleError, NotApplicableError, ValueError


def draw_rows(make):
    try:
        return make().sample(20, rng=0, workers=1)
    except (pdc.TooSlowError, ValueError) as error:
        # A subclass, such as NumPy's LinAlgError, would not be one of ours.
        assert type(error) in OUR_ERRORS  # noqa: PT017
        return error


def assert_meets(terms, low, high, slack=0.0):
    rounding = 1e-12 * (np.abs(terms).sum(axis=1) + slack)
    assert np.all((low - rounding <= terms.sum(axis=1)) & (terms.sum(axis=1) <= high + rounding))


def assert_in_support(x, laws):
    low, high = np.array([law.support() for law in laws]).T
    assert np.all(np.isfinite(x) & (low <= x) & (x <= high))


def reach(laws):
    """The size of the locs and scales, which sets the rounding of values near zero."""
    return np.array([np.abs(getattr(law, "args", ())[-2:]).clip(0, 1e12).sum() for law in laws])


@settings(max_examples=80)
@given(problems(), st.data(), options)
def test_sums(problem, data, options):
    laws, row = problem
    w = np.resize(data.draw(st.lists(weights, min_size=1, max_size=3)), len(laws))
    power = data.draw(st.sampled_from([1, 1, 1, 2, 3]))
    total = float(w @ row**power)
    low, high = data.draw(
        st.sampled_from([(total, total)] * 3 + [(total, np.inf), (total - 1, total + 2)])
    )
    event = pdc.Sum((low, high), w) if power == 1 else pdc.PowerSum((low, high), power, weights=w)
    x = draw_rows(lambda: pdc.condition(laws, event, **options))
    assert not isinstance(x, pdc.InfeasibleError)
    if isinstance(x, np.ndarray):
        assert_in_support(x, laws)
        assert_meets(w * x.astype(float) ** power, low, high, np.abs(w) @ reach(laws) ** power)


@settings(max_examples=40)
@given(problems(), st.data(), options)
def test_systems(problem, data, options):
    laws, row = problem
    a = np.array(
        [
            np.resize(data.draw(st.lists(st.integers(-2, 3), min_size=2, max_size=5)), len(laws))
            for _ in range(2)
        ]
    )
    x = draw_rows(lambda: pdc.condition(laws, pdc.Linear(a, a @ row), **options))
    assert not isinstance(x, pdc.InfeasibleError)
    if isinstance(x, np.ndarray):
        assert_in_support(x, laws)
        for equation in a:
            assert_meets(
                equation * x.astype(float),
                equation @ row,
                equation @ row,
                np.abs(x).max() + reach(laws).sum(),
            )


@settings(max_examples=80)
@given(
    st.lists(st.tuples(locs, scales, weights), min_size=1, max_size=4),
    st.sampled_from([1, 9]),
    st.sampled_from([0, 1e-13, 0.3, 0.5, 1 - 1e-13, 1]),
    st.booleans(),
    options,
)
def test_boxes(sides, times, share, integer, options):
    low, width, w = np.array(sides * times).T
    low, width = (np.floor(low), np.floor(width)) if integer else (low, width)
    high, row = low + width, low + (np.floor(share * width) if integer else share * width)
    total = float(w @ row)
    x = draw_rows(
        lambda: pdc.fixed_sum(
            len(w), total, low=low, high=high, weights=w, integer=integer, **options
        )
    )
    assert not isinstance(x, pdc.InfeasibleError)
    if isinstance(x, np.ndarray):
        assert np.all((low <= x) & (x <= high))
        assert_meets(w * x, total, total, np.abs(w) @ np.abs(row))
