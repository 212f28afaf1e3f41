"""Plans many problems at once, as one program whose sample has a row for each.

Sums of native laws go to kernels that plan each problem as they draw it (`shares`, `pivots`).
Problems with the same laws and nearby totals share a program (`band_program`). Whatever is left
gets an ordinary plan of its own. Each way is exact, so the choice changes only the speed.

See "A problem for each row" in docs/methods.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.errors import NotApplicableError
from pdcvec.laws.records import is_point
from pdcvec.planning.dense.choices import Choices
from pdcvec.planning.dense.each.assignment import Assignment, alike, assign, within_memory
from pdcvec.planning.dense.each.family import Family, Planner, naming
from pdcvec.planning.dense.each.kernel_choice import assign_to_kernels
from pdcvec.planning.dense.each.stack import Stack, Subset, stacked
from pdcvec.planning.dense.each.sums import RecordsOf, Sums, as_sums
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.ties import Counted
from pdcvec.planning.program import Composable
from pdcvec.planning.rounding import summing_error

# Programs are kept while they have this many laws in all, each with a table of up to 100 kB.
_KEPT_LAWS = 2000
_FEWEST_KEPT = 16


class OwnLaws(NamedTuple):
    """Laws that differ between the problems."""

    #: A row of numbers for each of some problems, which is equal where their laws are.
    keys: Callable[[Integers], Floats]
    #: Their records, if they are native and either all continuous or all on the `integer`s.
    records_of: RecordsOf | None
    integer: bool


class Many(NamedTuple):
    """Problem i is `describe(i)`, with `ends[i]` added to the ends of the constraints `names`."""

    describe: Callable[[int], Problem]
    names: tuple[int, ...]
    ends: Floats
    own_laws: OwnLaws | None
    #: Whether the planner ends with a test of the user's.
    filtered: bool


def _as_sums(family: Family, own_laws: OwnLaws | None = None) -> Sums | None:
    """The problems as the kernels take them, if they can."""
    problem = family.problem
    choices = family.choices
    records = family.problem.records
    if problem.vanishing.any():
        return None
    one_plain_sum = (
        len(problem.constraints) == len(family.varying) == 1
        and not problem.constraints["curved"].any()
    )
    if (
        not (one_plain_sum and choices.free and choices.tilt)
        or family.filtered
        or problem.finishing.tests
    ):
        return None
    weights = problem.one_sum.weights[problem.group]
    if own_laws is not None:
        if own_laws.records_of is None:
            return None
        return as_sums(own_laws.records_of, True, weights, family.ends[:, 0], own_laws.integer)
    integer = bool((records["discrete"] != 0).all() and not (records["loc"] % 1).any())
    native = not (records["entries"] | records["panels"]).any() and not problem.curved
    if not native or problem.hidden.any() or records["curve"].any() or records["at_origin"].any():
        return None
    if not (integer or ((records["discrete"] == 0) | is_point(records)).all()):
        return None
    ends = family.ends[:, 0]
    shared = records[problem.group][None]
    # Put Σ weight·loc back into the ends, since the kernels take it out for themselves.
    # An offset that is only rounding counts as 0.
    offsets = problem.ends[:, 0] + weights @ shared["loc"][0]
    offsets *= np.abs(offsets) > summing_error(len(weights)) * problem.constraints["taken"]
    return as_sums(
        lambda *_: shared, False, weights, ends + offsets if offsets.any() else ends, integer
    )


def _assign_shared(whole: Family, problems: Integers) -> Iterator[Assignment]:
    """Assign problems that all have the same laws, one independent block at a time."""
    for family, columns in whole.without_common_ends().blocks():
        subsets = list[Subset]()
        left = problems
        if sums := _as_sums(family):
            subsets, left = assign_to_kernels(sums, problems, pivots=False)
        for subset, again in chain(map(Assignment, subsets), assign(family, left, sums)):
            yield Assignment(replace(subset, columns=columns), again)


def _replanned(family_of: Callable[[int], Family], number: int) -> Composable:
    return family_of(number).program(number)


def _assign_all(
    many: Many, first: Family, family_of: Callable[[int], Family]
) -> Iterator[Assignment]:
    problems = np.arange(len(many.ends))
    if many.own_laws is None:
        yield from _assign_shared(first, problems)
        return
    if sums := _as_sums(first, many.own_laws):
        subsets, problems = assign_to_kernels(sums, problems, pivots=True)
        yield from map(Assignment, subsets)
    for same_laws in alike(many.own_laws.keys(problems), problems):
        for subset, again in assign(family_of(int(same_laws[0])), same_laws):
            # One problem's laws are not kept either, if its program is not.
            replan = (
                partial(_replanned, family_of, int(same_laws[0])) if len(same_laws) == 1 else again
            )
            yield Assignment(subset, replan)


@np.errstate(over="ignore")
def plan_each(
    many: Many, choices: Choices, planner: Planner, report: Callable[[float], object]
) -> Stack:
    """The program for all the problems. `report` hears how many more have been planned."""

    def family_of(number: int) -> Family:
        with naming(None if many.own_laws is None else number):
            problem = many.describe(number)
        varying = np.flatnonzero(np.isin(problem.constraints["name"], many.names))
        if len(varying) != many.ends.shape[1]:
            raise ValueError("Each cannot stand beside a Custom constraint")
        counts_solved_zeros = any(isinstance(test, Counted) for test in problem.finishing.tests)
        if counts_solved_zeros and problem.constraints["counting"][varying].any():
            raise NotApplicableError(
                "NonZero(Each(k)) cannot count a coordinate with no point mass that the equations "
                "alone can put on 0: leave that coordinate out with over=, or give one k"
            )
        taken = np.broadcast_to(0.0, many.ends.shape[:2])
        return Family(problem, varying, many.ends, taken, choices, planner, many.filtered)

    first = family_of(0)
    subsets = []
    n = (first.problem.finishing.kept_columns or [len(first.problem.frame.low)])[0]
    integer = (first.problem.finishing.kept_columns or [first.problem.frame.integer])[-1]
    most_programs = max(_FEWEST_KEPT, _KEPT_LAWS // len(first.problem.laws))
    for subset in within_memory(_assign_all(many, first, family_of), most_programs):
        # A real box stays real, even where its bounds fix it at whole numbers.
        subsets.append(replace(subset, integer=subset.integer and bool(integer)))
        report(len(subset.problems) * (1 if subset.columns is None else len(subset.columns) / n))
    return stacked(subsets, len(many.ends), n, choices.max_proposals)


def plan_alike(blocks: list[Problem], choices: Choices, planner: Planner) -> Composable:
    """Independent blocks, end to end, that are one problem but for its constraints' ends."""
    first = blocks[0]
    constraints = np.array([block.constraints for block in blocks])
    cleared = first.with_constraints(low=0.0, high=0.0, taken=0.0)
    ends = np.stack([constraints["low"], constraints["high"]], axis=2)
    problems = np.arange(len(blocks))
    family = Family(
        cleared,
        np.arange(len(first.constraints)),
        ends,
        constraints["taken"],
        choices,
        planner,
        block_constraints=constraints,
    )
    subsets: list[Subset] = []
    # Blocks are drawn many times over, which repays tables: only gammas go to a kernel.
    if (sums := _as_sums(family)) and not sums.integer:
        subsets, problems = assign_to_kernels(sums, problems, pivots=False)
    subsets += [assignment.subset for assignment in assign(family, problems)]
    return stacked(subsets, len(blocks), len(first.frame.low), choices.max_proposals).joined()
