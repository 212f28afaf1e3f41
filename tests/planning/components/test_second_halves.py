"""Every second half against enumeration, whether or not the cost model would choose it."""

import math
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln

from pdcvec import Partitions, Sampler
from pdcvec.planning.components.chance import estimate_log_chance
from pdcvec.planning.components.choose import CostModel
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.problem import Problem, find_span
from pdcvec.planning.components.second_halves import (
    bundled_sizes,
    last_component,
    marked_component,
    pivots,
)
from pdcvec.planning.components.sizes import SizeRange
from pdcvec.planning.components.tables import table_designs
from tests.structures.component_oracles import assert_partitions_follow, structure_law

NAMES = {
    Family.ASSEMBLY: "assemblies",
    Family.MULTISET: "multisets",
    Family.SELECTION: "selections",
}
# Each range of numbers, and whether the second half solves for the number.
COUNTS = [(None, False), ((4, 4), True), *product([(2, 3), (3, 6), (6, 8)], [False, True])]


class Case:
    def __init__(self, family, n, m, counts, theta=1.0):
        def log_weights(sizes):
            logs = np.array([math.log(m(i)) if m(i) else -math.inf for i in sizes.tolist()])
            return logs - gammaln(sizes + 1) * (family is Family.ASSEMBLY)

        sizes = SizeRange(range(1, n + 1))
        self.n = n
        self.window = find_span(Problem(n, family, log_weights, False, sizes, counts, theta))
        self.law = structure_law(NAMES[family], n, m, counts, theta)

    def check(self, completion, size):
        model = CostModel(self.window, self.n, estimate_log_chance(self.window))
        sampler = Sampler(model.assemble(completion), 1e7, partial(Partitions, n=self.n))
        assert_partitions_follow(sampler.sample(size, rng=1), self.law)


def mixed_kinds(size):
    return [3, 1, 2, 1, 0, 9][(size - 1) % 6]


@pytest.mark.parametrize(("counts", "paired"), COUNTS)
@pytest.mark.parametrize("family", Family)
def test_marked_component(family, counts, paired, size):
    case = Case(family, 15, mixed_kinds, counts, theta=1.3)
    case.check(marked_component(case.window, case.n, paired), size)


@pytest.mark.parametrize("counts", [(2, 4), (9, 14)])
def test_two_pivots_and_a_drawn_number(counts, size):
    case = Case(Family.MULTISET, 20, lambda i: i % 2 * 2, counts, theta=0.5)
    assert case.window.numbers.step == 2
    case.check(pivots(case.window, paired=True), size)


@pytest.mark.parametrize("k", [2, 7])
def test_last_component(k, size):
    case = Case(Family.ASSEMBLY, 15, mixed_kinds, (k, k))
    (completion,) = last_component(case.window, case.n)
    case.check(completion, size)


@pytest.mark.parametrize(("counts", "paired"), COUNTS)
@pytest.mark.parametrize("family", Family)
def test_partial_and_whole_tables(family, counts, paired, size):
    case = Case(family, 15, mixed_kinds, counts, theta=0.8)
    first, *_, whole = table_designs(case.window, case.n, paired)
    assert first.cells is None
    assert whole.cells is not None
    case.check(first.build(), size)
    case.check(whole.build(), size)


@pytest.mark.parametrize(
    ("sizes", "counts"),
    [({1, 2, 3, 4}, None), ({2, 3, 4, 6}, None), ({1, 2, 3, 6}, (12, 25))],
)
def test_bundles(sizes, counts, size):
    case = Case(Family.MULTISET, 38, lambda i: int(i in sizes), counts)
    completions = list(bundled_sizes(case.window))
    assert len(completions[-1].indices) > 2
    case.check(completions[-1], size)
