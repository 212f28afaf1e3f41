"""Splits the event by the size of its largest leading term, and bounds each level."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.zeros.walk import KIND, PIVOT, fill_ways
from pdcvec.laws.collection import EXACT
from pdcvec.planning.dense.halves.dsh.options import term_density
from pdcvec.planning.dense.problem import Choices
from pdcvec.planning.dense.zeros.layout import Layout
from pdcvec.planning.dense.zeros.problem import Pieces
from pdcvec.planning.dense.zeros.reach import out_of_reach
from pdcvec.planning.dense.zeros.tilt import TiltedLevel, solve_level, tilt_level

_MOST_HALVINGS, _MOST_SPLITS = 40, 16
# A level is split if it has the first share of the whole bound, and keeps at most the second of it.
_LOG_LARGE, _LOG_GAIN = math.log(0.1), math.log(0.8)
# No edge may be a value that a term takes with a positive chance.
OFF_LATTICE = 1e-3 / math.pi
# A fall of the log density over an interval that is flat to the last bit.
_FLAT = 1e-20


class Pivots(NamedTuple):
    """The pieces that a pivot is solved in, as densities of the leading term."""

    pieces: Pieces
    #: Each one's peak, as `Laws.peaks` gives it and as its weight in the walk.
    peaks: Floats
    log_weights: Floats
    windows: Floats


class Digits(NamedTuple):
    """Their size in the leading row, and the fields of `LEVEL` that bound the binomial's peak."""

    step: float = 0.0
    floor: float = 1.0
    log_excess: float = -math.inf
    log_decay: float = 0.0


class Level(NamedTuple):
    """The outcomes whose largest leading term is from `low` to `high` in size."""

    low: float
    high: float
    tilted: TiltedLevel
    #: The tilts with that of a carried count, and the expected terms from each piece under them.
    thetas: Floats
    counts: Floats
    log_scale: float
    #: The log of what undoes the tilts.
    log_undo: float = 0.0
    pivots: Pivots | None = None
    digits: Digits = Digits()


def log_total(levels: Iterable[Level]) -> float:
    return float(np.logaddexp.reduce([level.log_scale for level in levels], initial=-np.inf))


def weighed(level: Level, log_masses: Floats) -> tuple[Integers, Integers, Floats, Integers]:
    """Each piece's group, kind and log weight, and its place among the drawn or the pivots."""
    tilted, pivots = level.tilted, level.pivots
    own = np.flatnonzero(tilted.kind) if pivots is None else np.arange(len(pivots.peaks))
    group = tilted.pieces.group[own] if pivots is None else pivots.pieces.group
    return (
        np.r_[tilted.pieces.group, group],
        np.r_[tilted.kind, np.full(len(own), PIVOT)],
        np.r_[log_masses, log_masses[own] if pivots is None else pivots.log_weights],
        np.r_[np.arange(len(log_masses)), own],
    )


def ways_of(level: Level, log_masses: Floats) -> tuple[np.ndarray, Floats, float]:
    """The kinds' weights and the walk's table for these masses of the pieces, and the log bound."""
    layout, (group, kind, log_weights, _) = level.tilted.layout, weighed(level, log_masses)
    totals, kinds = (
        np.full((len(layout.leading), 3), -np.inf),
        np.zeros((len(layout.leading), 3), KIND),
    )
    np.logaddexp.at(totals, (group, kind), log_weights)
    kinds["log_weight"] = totals
    ways = np.empty((2 * layout.walk.most + 2, len(layout.walk.columns) + 2))
    if not (totals < np.inf).all():
        return kinds, ways, math.inf
    fill_ways(layout.walk, kinds, ways)
    return kinds, ways, float(layout.log_base + ways[int(level.tilted.placed), 0] + level.log_undo)


def bounded(level: Level) -> Level:
    return level._replace(log_scale=ways_of(level, level.tilted.log_masses)[2])


def pivots_in(tilted: TiltedLevel, pieces: Pieces, log_factors: Floats, windows: Floats) -> Pivots:
    """Tilted pieces as pivots."""
    layout, records = tilted.layout, pieces.laws.records.copy()
    weights = layout.problem.dense[layout.lead, pieces.group]
    if layout.is_curved:
        records = term_density(records, weights)
    else:
        records["log_at_centre"] -= np.log(np.abs(weights)) * layout.is_smooth
    peaks = (laws := pieces.laws.using(records)).peaks()
    log_weights = peaks + records["log_at_centre"] + log_factors
    return Pivots(pieces._replace(laws=laws), peaks, log_weights, windows)


def _whole_pivots(tilted: TiltedLevel) -> Pivots:
    own = np.flatnonzero(tilted.kind)
    return pivots_in(
        tilted, tilted.pieces.take(own), tilted.log_factors[own], np.full(len(own), np.nan)
    )


def totals_of(tilted: TiltedLevel) -> tuple[float, float, float]:
    """The `edge`, `slope` and `span` that draw the leading total in proportion to exp(θ·total)."""
    layout = tilted.layout
    (low, high, _), theta = layout.ends[:, layout.lead], tilted.thetas[layout.lead]
    if low == high:
        return low, 0.0, 0.0
    rate = max(abs(theta), _FLAT / (high - low))
    slope = (1.0 if theta > 0 else -1.0) / np.float64(rate)
    return high if theta > 0 else low, slope, -math.expm1(-rate * (high - low))


def _solving(level: Level) -> Level:
    """The level with its first term solved for, rather than drawn."""
    pivots, (_, slope, span) = _whole_pivots(level.tilted), totals_of(level.tilted)
    log_width = math.log(abs(slope) * span) if slope else 0.0
    if not math.isfinite(log_width):
        return level._replace(log_scale=math.inf)
    return bounded(level._replace(pivots=pivots, log_undo=level.log_undo + log_width))


def _aimed(layout: Layout, low: float, high: float) -> Layout:
    """A total that may move is put where the level can meet it, or the tilt would have no end."""
    if layout.widened is layout.problem:
        return layout
    row, ends = layout.widened.rows[layout.lead], layout.ends.copy()
    total, most = ends[0, layout.lead], high * len(layout.walk.columns) / 4
    size = max(min(abs(total), most), 1.5 * low)
    ends[:2, layout.lead] = np.clip(math.copysign(size, total), row["low"], row["high"])
    return layout._replace(ends=ends)


def level_between(
    layout: Layout, choices: Choices, low: float, high: float, start: Floats | None = None
) -> list[Level]:
    """The level, or nothing if it is empty. With `high` 0, all the leading terms are zero."""
    pieces, placed, problem = layout.pieces(low, high), high == 0, layout.problem
    if out_of_reach(layout.widened, pieces).any() or not (placed or (pieces.label > 1).any()):
        return []
    rough = tilt_level(_aimed(layout, low, high), pieces, placed, np.zeros(len(problem.rows)))
    tested, start = (
        placed or problem.intervals[layout.lead],
        rough.thetas if start is None else start,
    )
    if not tested and np.isposinf(_whole_pivots(rough).peaks).any():
        # No tilt mends a singularity.
        return [Level(low, high, rough, start, np.zeros(len(pieces.group)), math.inf)]
    rough = solve_level(rough, start) if choices.tilt else rough
    thetas = rough.thetas
    used = np.where(np.arange(len(thetas)) == layout.carried, 0.0, thetas)
    tilted = tilt_level(layout, pieces, placed, used, EXACT)
    level = Level(
        low, high, tilted, thetas, rough.moments.counts, math.inf, float(used @ tilted.edges)
    )
    options = [bounded(level)] if tested else [_solving(level)]
    if tested and not placed and layout.is_smooth:
        options.append(_solving(level))
    best = min(options, key=lambda option: option.log_scale)
    return [best] if best.log_scale != -math.inf else []


def _halved(layout: Layout, choices: Choices, whole: Level) -> list[Level]:
    """The best of the ladders that halve their way down from the total."""
    row, summary = layout.widened.rows[layout.lead], whole.tilted.summary
    ends = np.array([row["low"], row["high"]])
    terms = layout.problem.dense[layout.lead, whole.tilted.pieces.group] * summary["mean"]
    sizes = np.abs(ends[np.isfinite(ends)]).max(initial=0.0), np.nanmax(np.abs(terms)), 1.0
    edge = float(next(size for size in sizes if 0 < size < np.inf)) * (1 + OFF_LATTICE)
    best, upper, start = [whole], level_between(layout, choices, edge, math.inf), whole.thetas
    for _ in range(_MOST_HALVINGS):
        rest = level_between(layout, choices, 0.0, edge, start)
        best = min(best, [*rest, *upper], key=log_total)
        if log_total(rest) <= log_total(upper) + _LOG_LARGE or log_total(upper) >= log_total(best):
            break
        start, edge = rest[0].thetas, edge / 2
        upper = [*level_between(layout, choices, edge, 2 * edge, start), *upper]
        if len(upper) > 1:
            # Under light tails, one level does as well as all those above it.
            merged = level_between(layout, choices, edge, math.inf, upper[0].thetas)
            upper = merged if log_total(merged) < log_total(upper) - _LOG_GAIN / 4 else upper
    return best


def ladder(layout: Layout, choices: Choices, whole: Level) -> list[Level]:
    """Narrower levels in place of the one that has every size, where they bound it better."""
    pending, settled = _halved(layout, choices, whole), list[Level]()
    for _ in range(_MOST_SPLITS):
        pending.sort(key=lambda level: level.log_scale)
        if not (
            pending
            and math.inf > pending[-1].log_scale >= log_total(pending + settled) + _LOG_LARGE
        ):
            break
        worst = pending.pop()
        middle = min((worst.low + worst.high) / 2, 2 * worst.low)
        halves = ((worst.low, middle), (middle, worst.high)) if middle else ()
        parts = [x for ends in halves for x in level_between(layout, choices, *ends, worst.thetas)]
        if halves and log_total(parts) < worst.log_scale + _LOG_GAIN:
            pending += parts
        else:
            settled.append(worst)
    return pending + settled
