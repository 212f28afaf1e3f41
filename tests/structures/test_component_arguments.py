import itertools
import math

import numpy as np
import pytest

from pdcvec.errors import InfeasibleError
from pdcvec.structures.component_arguments import as_allowed, as_component_range


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        (3.0, (3, 3)),
        ([0, 4], (1, 4)),
        (np.array([2, 99]), (2, 10)),
        ((2, math.inf), (2, 10)),
        ((0, 10), None),
        (None, None),
    ],
)
def test_ranges_of_k(k, expected):
    assert as_component_range(k, 10) == expected


@pytest.mark.parametrize(
    ("k", "error"),
    [
        ((4, 3), ValueError),
        ((1, 2, 3), ValueError),
        (2.5, ValueError),
        ("3", TypeError),
        (range(2, 4), TypeError),
        ((11, math.inf), InfeasibleError),
    ],
)
def test_bad_k(k, error):
    with pytest.raises(error, match="k"):
        as_component_range(k, 10)


@pytest.mark.parametrize(
    "allowed",
    [
        [9, 3, 6.0, 3, 0, 10**30],
        np.array([3, 6, 9]),
        range(0, 10**30, 3),
        range(99, 0, -3),
        itertools.count(3, 3),
        iter([300, 9, 200, 6, 3]),
        lambda size: size % 3 == 0,
    ],
)
def test_forms_of_allowed(allowed):
    sizes = as_allowed(allowed, 10)
    assert sizes.between(1, 99).tolist() == [3, 6, 9]
    assert sizes.between(4, 8).tolist() == [6]


def test_an_endless_iterator_that_explodes():
    towers = (2**2**i for i in itertools.count())
    assert as_allowed(towers, 300).between(1, 300).tolist() == [2, 4, 16, 256]


@pytest.mark.parametrize(
    ("allowed", "error"),
    [
        (3, TypeError),
        ("12", TypeError),
        ([-1], ValueError),
        ([1.5], ValueError),
        ([True], TypeError),
    ],
)
def test_bad_allowed(allowed, error):
    with pytest.raises(error, match="allowed"):
        as_allowed(allowed, 10)
