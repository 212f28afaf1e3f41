"""Chooses the representation in which uniform integer partitions are cheapest to sample."""

import math
from dataclasses import replace

import numpy as np

from pdcvec.kernels.components.conjugate import Frame
from pdcvec.kernels.random import Floats, Integers
from pdcvec.planning.components.chance import run_pilot
from pdcvec.planning.components.conjugate import ConjugateProgram
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.self_similar import SelfSimilarProgram
from pdcvec.planning.components.sizes import MAX_LISTED, SizeRange, Sizes
from pdcvec.planning.program import SparseProgram, check_cost

# Below this n every problem has at most two answers, and the engine finds a single one at once.
_SMALLEST_RECURSIVE = 3
# Discarding misfits beats a second equation while about this share of diagrams fits the frame, and
# the diagram fills at most this share of it. The second pair is for sizes too many to list.
_WORTH_FILTERING = 0.02, 0.75
_LAST_RESORT = 1e-5, 0.999


def _one_kind(sizes: Integers) -> Floats:
    return np.zeros(len(sizes))


def plan_integer_partitions(
    n: int,
    counts: tuple[int, int] | None,
    distinct: bool,
    sizes: Sizes,
    method: str,
    max_proposals: float,
) -> SparseProgram:
    """Uniform partitions of n into the given sizes, with a number of parts within `counts`."""
    progression = sizes.members if isinstance(sizes, SizeRange) else range(0)
    unrestricted = counts is None and progression == range(1, n + 1) and n >= _SMALLEST_RECURSIVE
    program: SparseProgram | None = None
    if method == "auto" and unrestricted:
        program = SelfSimilarProgram(n, distinct)
    elif method == "auto" and len(progression) > 1 and n >= _SMALLEST_RECURSIVE:
        program = _plan_by_columns(n, counts or (1, n), distinct, progression)
    if program is not None:
        check_cost(program.plan.proposals_per_sample, max_proposals, "raise max_proposals")
        return program
    return plan_components(
        n,
        Family.SELECTION if distinct else Family.MULTISET,
        _one_kind,
        concave=True,
        sizes=sizes,
        counts=counts,
        method=method,
        max_proposals=max_proposals,
        # The paper's own x, so that its counts of proposals can be compared.
        log_x=-math.pi / math.sqrt(6 * n) if unrestricted and not distinct else None,
    )


def _find_frame(
    n: int, counts: tuple[int, int], distinct: bool, sizes: range
) -> tuple[int, Frame] | None:
    """An area and a frame whose diagrams match the partitions one to one, if there is one."""
    fewest, most = counts
    if fewest == most:
        # Take the smallest size off every part, and a staircase off distinct parts.
        stairs = most - 1 if distinct else 0
        area, leftover = divmod(n - most * sizes.start, sizes.step)
        area -= most * stairs // 2
        frame = Frame(
            0, most, len(sizes) - 1 - stairs, True, sizes.start, sizes.step, distinct, False
        )
    elif sizes.start == sizes.step:
        area, leftover = divmod(n, sizes.step)
        frame = Frame(fewest, min(most, area), len(sizes), False, 0, sizes.step, False, distinct)
    else:
        return None
    stairs = frame.tallest * (frame.tallest - 1) // 2 if frame.strict else 0
    least = stairs + frame.tallest if frame.strict else frame.lowest
    fits = least <= area <= frame.tallest * frame.widest - stairs
    return (area, frame) if fits and leftover == 0 else None


def _expected_sizes(scale: float, low: int, high: int) -> float:
    """Σ xⁱ from `low` to `high`, for x = exp(-1 / scale): how many of these sizes tend to occur."""
    return scale * math.exp(-low / scale) * -math.expm1(-max(0, high - low + 1) / scale)


def _plan_by_columns(
    n: int, counts: tuple[int, int], distinct: bool, sizes: range
) -> SparseProgram | None:
    """The conjugate program, unless there is none or too few diagrams would fit its frame."""
    found = _find_frame(n, counts, distinct, sizes)
    if found is None:
        return None
    area, frame = found
    free_scale = math.sqrt(6 * max(1, area)) / math.pi
    scale = math.hypot(free_scale, area / frame.tallest)
    kept = 1.0
    if frame.lowest > 1:
        kept = -math.expm1(-_expected_sizes(scale, frame.lowest, frame.tallest))
    if frame.strict:
        kept *= math.exp(-(frame.tallest**2) / (2 * scale))
    least_kept, most_filled = _WORTH_FILTERING if len(sizes) <= MAX_LISTED else _LAST_RESORT
    if frame.widest < area:
        kept *= math.exp(-_expected_sizes(scale, frame.widest + 1, frame.widest + frame.tallest))
        if area > most_filled * frame.tallest * frame.widest:
            return None
    if kept < least_kept:
        return None
    short = math.exp(-_expected_sizes(free_scale, frame.tallest + 1, area))
    columns: SparseProgram
    # Tables keep the engine nearly as fast at a small area, and help it less at a large one.
    if area >= _SMALLEST_RECURSIVE and short > min(0.7, 300 / math.sqrt(area)):
        columns, kept = SelfSimilarProgram(area, distinct=False), kept * short
    else:
        heights = SizeRange(range(1, frame.tallest + 1))
        columns = plan_components(area, Family.MULTISET, _one_kind, concave=True, sizes=heights)
    program = ConjugateProgram(columns, frame, kept)
    if kept < 1:
        proposals, _ = run_pilot(program, program.plan.proposals_per_sample)
        program.plan = replace(program.plan, proposals_per_sample=proposals)
    return program
