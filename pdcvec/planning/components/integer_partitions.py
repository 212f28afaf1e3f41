"""Chooses the representation in which uniform integer partitions are cheapest to sample."""

import math

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.conjugate import Frame
from pdcvec.planning.components.chance import run_pilot
from pdcvec.planning.components.conjugate import ConjugateProgram
from pdcvec.planning.components.engine import plan_components
from pdcvec.planning.components.laws import Family
from pdcvec.planning.components.self_similar import SelfSimilarProgram
from pdcvec.planning.components.sizes import MAX_LISTED, SizeRange, Sizes
from pdcvec.planning.program import SparseProgram, check_cost

# Below this n every problem has at most two answers, and the engine finds a single one at once.
_SMALLEST_RECURSIVE = 3
# Discarding misfits can beat the engine only if this share of the diagrams fits the frame, and a
# diagram fills at most this share of it. The last pair is for sizes too many to list.
# They choose among exact methods, and cannot change the law.
_LEAST_KEPT, _MOST_FILLED = 0.01, 0.75
_LAST_RESORT = 1e-5, 0.999
_SERIES_TERMS = 64


def _one_kind(sizes: Integers) -> Floats:
    """log m(i) = 0: each size comes in one kind."""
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
        framing = _find_frame(n, counts or (1, n), distinct, progression)
        if framing is not None:
            program = _plan_by_columns(*framing, listable=len(progression) <= MAX_LISTED)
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
        log_x=-1 / _free_scale(n) if unrestricted and not distinct else None,
    )


def _find_frame(
    n: int, counts: tuple[int, int], distinct: bool, sizes: range
) -> tuple[int, Frame] | None:
    """An area and a frame whose diagrams match the partitions one to one, if there is one.

    With an exact k, part j = 0, ..., k - 1 from the smallest is start + step·(lengthⱼ + j) if parts
    are distinct, and else start + step·lengthⱼ, for ascending row lengths ≥ 0. With a range of k,
    the sizes must be the multiples of step, and a part is step·length. The area is Σ length.
    """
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


def _chance_of_none(scale: float, low: int, high: int) -> float:
    """Π(1 - xⁱ) over low ≤ i ≤ high, for x = exp(-1 / scale): the chance of no part in that range.

    Its log is -Σⱼ sumsⱼ / j, with sumsⱼ = Σᵢ x^(i·j).
    """
    rates = np.arange(1, _SERIES_TERMS + 1) / scale
    sums = np.exp(-low * rates) * np.expm1(-max(0, high - low + 1) * rates) / np.expm1(-rates)
    return math.exp(-np.sum(sums / (rates * scale)))


def _free_scale(area: int) -> float:
    """-1 / log x = √(6·area) / π, for the x that makes `area` typical of all partitions."""
    return math.sqrt(6 * max(1, area)) / math.pi


def _share_fitting(area: int, frame: Frame) -> float:
    """An estimate of the share that fits the frame, among the diagrams that are not too tall."""
    scale = math.hypot(_free_scale(area), area / frame.tallest)
    share = 1.0
    if frame.lowest > 1:
        share -= _chance_of_none(scale, frame.lowest, frame.tallest)
    if frame.widest < area:
        share *= _chance_of_none(scale, frame.widest + 1, frame.widest + frame.tallest)
    if frame.strict:
        share *= math.exp(-(frame.tallest**2) / (2 * scale))
    return share


def _share_to_beat_tables(area: int) -> float:
    """The share of its samples that the self-similar program must keep to beat the engine.

    It is high for a small area, where the engine's tables are nearly as fast.
    """
    return min(0.7, 300 / math.sqrt(max(1, area)))


def _plan_by_columns(area: int, frame: Frame, listable: bool) -> SparseProgram | None:
    """The conjugate program, unless too few diagrams would fit its frame."""
    least_kept, most_filled = _LAST_RESORT
    if listable:
        # With a bound on k the engine needs a second equation, which makes it slower.
        bounds_k = frame.lowest > 1 or frame.tallest < area
        least_kept = max(_LEAST_KEPT, _share_to_beat_tables(area) / (4 if bounds_k else 1))
        most_filled = _MOST_FILLED
    kept = _share_fitting(area, frame)
    crowded = area > frame.widest and area > most_filled * frame.tallest * frame.widest
    if kept < least_kept or crowded:
        return None
    share_short = _chance_of_none(_free_scale(area), frame.tallest + 1, area)
    columns: SparseProgram
    if area >= _SMALLEST_RECURSIVE and share_short > _share_to_beat_tables(area):
        columns = SelfSimilarProgram(area, distinct=False)
        kept = kept * share_short
    else:
        heights = SizeRange(range(1, frame.tallest + 1))
        columns = plan_components(area, Family.MULTISET, _one_kind, concave=True, sizes=heights)
    program = ConjugateProgram(columns, frame, kept)
    if kept == 1:
        return program
    proposals, _ = run_pilot(program)
    measured = kept * program.plan.proposals_per_sample / proposals
    if listable and measured < kept / 3:
        return None
    return ConjugateProgram(columns, frame, min(1.0, measured))
