"""Bad input gets an error that names the cause."""

import math

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec import InfeasibleError, PowerSum, Sum, TooSlowError, condition, fixed_sum

NORMALS = [stats.norm()] * 3
POISSONS = [stats.poisson(3)] * 3
EVEN = stats.rv_discrete(values=([0, 2, 4], [0.3, 0.3, 0.4]))
ODD = stats.rv_discrete(values=([1, 3, 7], [0.3, 0.3, 0.4]))
GAPPED = stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3]), density=True)

REFUSALS = [
    (lambda: Sum(math.nan), ValueError, "total must be a finite number"),
    (lambda: Sum("4"), TypeError, "total must be a number"),
    (lambda: Sum((1, 2, 3)), ValueError, "a number or a pair"),
    (lambda: Sum((2, 1)), InfeasibleError, "empty"),
    (lambda: Sum(1, [1, math.nan]), ValueError, r"weights\[1\]"),
    (lambda: PowerSum(1, 0), ValueError, "power must be positive"),
    (lambda: pdc.Linear([[1, 1]], [1, 2]), ValueError, "b has 2 entries"),
    (lambda: pdc.Custom(3, 0, 1), TypeError, "complete must be a function"),
    (lambda: condition(NORMALS, 4), TypeError, "constraint must be"),
    (lambda: condition([], Sum(0)), ValueError, "from 1 to"),
    (lambda: condition(stats.norm(), Sum(0)), TypeError, r"\[law\] \* n"),
    (lambda: condition([stats.norm(), 3], Sum(0)), TypeError, r"laws\[1\]"),
    (lambda: condition([stats.gamma] * 2, Sum(1)), TypeError, "needs its parameters"),
    (lambda: condition([stats.norm([0, 1])] * 2, Sum(1)), ValueError, "array parameters"),
    (lambda: condition([stats.multivariate_normal([0, 0])], Sum(1)), TypeError, "one-dimensional"),
    (lambda: condition(stats.gamma([1, 2, -1]), Sum(1)), ValueError, r"laws\[2\], gamma\(a=-1"),
    (lambda: condition([*NORMALS, stats.t(-1)], Sum(1)), ValueError, r"laws\[3\].*invalid"),
    (lambda: condition([stats.norm(math.nan)] * 2, Sum(1)), ValueError, r"loc of laws\[0\]"),
    (lambda: condition([stats.gamma(math.inf)] * 2, Sum(1)), ValueError, "not finite"),
    (lambda: condition([stats.skellam(3, 2, 0.5), *NORMALS], Sum(1)), ValueError, "integer loc"),
    (lambda: condition(NORMALS, Sum(1, [1, 2])), ValueError, "2 entries for 3"),
    (lambda: condition(NORMALS, pdc.Linear([[1, 1]], [1])), ValueError, "2 columns for 3"),
    (lambda: condition(NORMALS, PowerSum(1, 1.5)), ValueError, "absolute=True"),
    (lambda: condition(NORMALS, Sum(1), method="fast"), ValueError, "method must be"),
    (lambda: condition(NORMALS, Sum(1), method="hard"), ValueError, "positive probability"),
    (lambda: condition(NORMALS, Sum(1), pivot=3), ValueError, "out of range"),
    (lambda: condition(NORMALS, Sum(1), pivot=[0, 1]), ValueError, "one coordinate"),
    (lambda: condition(NORMALS, Sum(1, [0, 1, 1]), pivot=0), ValueError, "weight zero"),
    (lambda: condition(POISSONS + NORMALS, Sum(1), pivot=0), ValueError, "is discrete"),
    (lambda: condition([stats.gamma(0.5)] * 3, Sum(1), pivot=0), ValueError, "unbounded"),
    (lambda: condition([stats.beta(0.5, 0.5)] * 2, Sum(1)), ValueError, "no exact method"),
    (lambda: condition(POISSONS, Sum(9, np.sqrt([2, 3, 5]))), ValueError, "no common step"),
    (lambda: condition([stats.pareto(0.01)] * 2, Sum(0, [1, -1])), ValueError, "float64"),
    (lambda: condition([stats.expon(1)] * 3, Sum(2)), InfeasibleError, r"2 is outside.*\[3, inf\]"),
    (lambda: condition(NORMALS, PowerSum(-1)), InfeasibleError, "feasible range"),
    (lambda: condition(NORMALS, Sum(1, [0, 0, 0])), InfeasibleError, r"range \[0, 0\]"),
    (lambda: condition([EVEN] * 5, Sum(7)), InfeasibleError, "steps of 2"),
    (lambda: condition([ODD] * 5, Sum(12)), InfeasibleError, "steps of 2"),
    (lambda: condition(POISSONS, Sum(2.5)), InfeasibleError, "steps of 1"),
    (lambda: condition(POISSONS, Sum(29, [6, 10, 15])), InfeasibleError, ""),
    (lambda: condition([stats.skellam(1, 1)] * 3, PowerSum(7)), InfeasibleError, "gap"),
    (lambda: condition([EVEN, EVEN, stats.uniform()], Sum(3.5)), InfeasibleError, ""),
    (lambda: condition([stats.geom(1e-20)] * 3, Sum(10)), ValueError, "overflow"),
    (lambda: condition(POISSONS, Sum(2**63)), ValueError, "overflow"),
    (lambda: condition([stats.geom(1e-15)] * 4, Sum(0, [1, 1, -1, -1])), ValueError, "overflow"),
    (lambda: condition(POISSONS, Sum(300), tilt=False), TooSlowError, "defaults"),
    (lambda: condition([stats.t(4)] * 30, Sum(1e9), method="dsh"), TooSlowError, "max_proposals"),
    (lambda: fixed_sum(3, 4, high=1), InfeasibleError, r"4 is outside the feasible range \[0, 3\]"),
    (lambda: condition([GAPPED], Sum(1.5)), InfeasibleError, "never takes"),
    (lambda: condition([stats.uniform(-1, 2)] * 3, PowerSum(3)), ValueError, "too close"),
    (lambda: fixed_sum(0, 1), ValueError, "n must be at least 1"),
    (lambda: fixed_sum(10**9, 1), ValueError, "supported limit"),
    (lambda: fixed_sum(2, 1, low=[0, 3], high=2), InfeasibleError, "coordinate 1"),
    (lambda: fixed_sum(2, 1, low=0.2, high=0.8, integer=True), InfeasibleError, "no integer"),
    (lambda: fixed_sum(2, 1, high=[1, math.nan]), ValueError, r"high\[1\]"),
    (lambda: fixed_sum(2, 1, high=[1, 1, 1]), ValueError, "3 entries for 2"),
    (lambda: fixed_sum(2, 1, weights=[1, -1]), ValueError, "no uniform law"),
    (lambda: fixed_sum(2, (1, math.inf)), ValueError, "no uniform law"),
    (lambda: fixed_sum(2, 2**53 + 1, weights=4, integer=True), ValueError, "overflow"),
    (
        lambda: fixed_sum(2, 26 * 10**14 + 14, low=10**14, weights=13, integer=True),
        InfeasibleError,
        "steps of 13",
    ),
    (lambda: fixed_sum(2, 10**30, integer=True), ValueError, "overflow"),
    (lambda: fixed_sum(2, 1, integer="yes"), TypeError, "True or False"),
    (lambda: fixed_sum(100, 50).sample(10**13), ValueError, "memory"),
    (lambda: pdc.sphere(3, -1), ValueError, "radius"),
    (lambda: pdc.convex_hull([1, 2, 3]), ValueError, "2-D"),
    (lambda: pdc.convex_hull(np.random.default_rng(0).random((500, 20))), ValueError, "facets"),
    (lambda: pdc.small_ball([1, 1], 0, 2), InfeasibleError, "no signs"),
    (lambda: pdc.small_ball([1, 1], 1, 1), InfeasibleError, "empty"),
    (lambda: pdc.small_ball([1, 1], 5, 9), InfeasibleError, "feasible range"),
]


@pytest.mark.parametrize(("call", "error", "message"), REFUSALS)
def test_refusal(call, error, message):
    with pytest.raises(error, match=message or None):
        call()
