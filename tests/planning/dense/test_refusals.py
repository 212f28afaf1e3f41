"""Lists of constraints that are refused, and what the errors say."""

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec import InfeasibleError, Linear, Ordered, PowerSum, Sum, condition, polytope

INF = np.inf


FLOORS = [Sum(1), Sum((0.6, 1), over=[0, 1]), Sum((0, 1), over=[4, 5]), Sum((0.5, 1), over=[2, 3])]
NORMALS = [stats.norm()] * 4
REFUSALS = [
    (
        lambda: polytope(6, FLOORS),
        InfeasibleError,
        "^constraint 0, constraint 1 and constraint 3 conflict",
    ),
    (
        lambda: polytope(4, [Sum(1, over=[0, 1]), Sum(5, over=[2, 3])], high=1),
        InfeasibleError,
        r"^constraint 1 cannot.*\[0, 2\]",
    ),
    (
        lambda: polytope(4, [Sum(1, over=[0, 1]), Sum(3, 2, over=[2, 3])], integer=True),
        InfeasibleError,
        "^constraint 1 cannot",
    ),
    (
        lambda: polytope(2, Linear([[1, 1], [2, 2]], low=[0, 3], high=[1, 4])),
        InfeasibleError,
        "^row 0 and row 1 conflict",
    ),
    (
        lambda: polytope(5, Ordered(strict=True), high=3, integer=True),
        InfeasibleError,
        "row 3 conflict",
    ),
    (lambda: polytope(9, [Sum(9), PowerSum(8)]), InfeasibleError, "constraint 0 and constraint 1"),
    (
        lambda: polytope(9, [Sum(9), PowerSum(20)], high=2),
        InfeasibleError,
        "constraint 0 and constraint 1",
    ),
    (
        lambda: condition([stats.randint(1, 6)] * 20, [Sum(44), PowerSum(131)]),
        InfeasibleError,
        "conflict",
    ),
    (
        lambda: polytope(3, [Sum(1, over=[0, 1]), Sum((0, INF), [1, 0, 1])]),
        ValueError,
        "coordinate 2 is bounded neither",
    ),
    (lambda: polytope(3, Ordered()), ValueError, "no uniform law"),
    (lambda: polytope(2, []), ValueError, "no uniform law"),
    (lambda: polytope(2, Sum(1), integer=[1, 0]), TypeError, "True or False"),
    (lambda: condition(NORMALS, [Sum(1), 3]), TypeError, r"constraint\[1\] must be"),
    (lambda: condition(NORMALS, Sum(1, over=[0, 4])), ValueError, "index 4, which is out of range"),
    (lambda: condition(NORMALS, Sum(1, over=[1, 0, 0, 1])), ValueError, "twice"),
    (lambda: condition(NORMALS, Sum(1, over=[True, False])), ValueError, "2 flags for 4"),
    (lambda: condition(NORMALS, Sum(1, [1, 2, 3], over=[0, 1])), ValueError, "3 entries for 2"),
    (lambda: Sum(1, over=[0.5]), TypeError, "over must be"),
    (lambda: condition(NORMALS, Sum(stats.gamma(-1))), ValueError, "stand as totals"),
    (lambda: Linear([[1, 1]]), TypeError, "needs b"),
    (lambda: Linear([[1, 1]], 1, low=0), ValueError, "not both"),
    (lambda: Linear([[1, 1]], low=2, high=1), InfeasibleError, "row 0 has the empty"),
    (
        lambda: condition(NORMALS, [pdc.Custom(lambda x: 1.0, 0, 1), Sum(1)]),
        ValueError,
        "constraint 1 needs a pivot",
    ),
    (lambda: condition(NORMALS, [Sum(1), PowerSum(2, 3)]), ValueError, "no exact method"),
    (
        lambda: condition(NORMALS, [Sum(1), Ordered()], method="hard"),
        ValueError,
        "positive probability",
    ),
    (
        lambda: condition(
            [stats.norm()] * 90,
            [Sum((-9, 9)), Linear(np.random.default_rng(0).random((20, 90)), np.ones(20))],
        ),
        pdc.TooSlowError,
        r"multiply the cost the most: row \d+ of constraint 1",
    ),
]


@pytest.mark.parametrize(("call", "error", "message"), REFUSALS)
def test_refusal(call, error, message):
    with pytest.raises(error, match=message):
        call()
