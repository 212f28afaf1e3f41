"""The options of a pivot: its law on one piece of its range, with a bound on its term's density.

A piece is one branch of an even power, or one window of the digits. With p the tilted density of
the term on that piece, a proposal takes option k with chance peak_k / Σ peaks, and is accepted on
p / peak_k. The product is p / Σ peaks for every k, so the options act as one pivot of that peak.
"""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.equation import HALF_SPACING
from pdcvec.kernels.halves.dsh.pivot import OPTION, Options
from pdcvec.kernels.laws.integrals import NEGLIGIBLE
from pdcvec.laws.records import at_origin, is_empty, is_even, kept_loc, restricted, times_powers
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.numbering import numbered
from pdcvec.planning.rounding import LOW, summing_error

# This trades memory against proposals. No limit on windows or lists can change the law.
_MOST_WINDOWS = 20_000
# A law that would need more has windows over its bulk alone.
_BULK_WINDOWS_EACH_SIDE = 64
# An offset of this many steps is on no lattice that a problem is likely to have.
OFF_LATTICE = 1e-3 / np.pi
# A discrete pivot with at most this many values has its ratios looked up, not computed.
_MOST_LISTED = 4096
# A log density this large has lost the digits that an acceptance ratio needs.
_LARGEST_LOG_PEAK = 1e9


class Pieces(NamedTuple):
    """Parts of the laws of some groups. Each record is the density of the group's weighted term."""

    records: Records
    group: Integers
    #: The sign of x on this branch of an even power, else 0.
    sign: Floats
    #: The least term of the piece's window. NaN for a tail beyond the windows.
    window: Floats

    def take(self, which: np.ndarray) -> "Pieces":
        return Pieces(*(array[which] for array in self))

    def value_at(self, terms: Floats) -> Floats:
        """The u at which each piece's branch has an unweighted term, or comes nearest to it."""
        records = self.records
        x = np.sign(terms) * np.abs(terms) ** (1 / records["power"])
        x = np.where(self.sign == 0, x, np.copysign(np.maximum(x, 0.0), self.sign))
        return x - kept_loc(records)

    def within(self, low: Floats, high: Floats) -> "Pieces":
        """Each piece on a smaller range of u. Those left empty are dropped."""
        records = restricted(self.records, low, high)
        return self._replace(records=records).take(~is_empty(records))


def term_density(records: Records, weights: Floats) -> Records:
    """p = f(x) / (|weight|·power·|x|^(power - 1)), as a function of u. A discrete law keeps f."""
    continuous = records["discrete"] == 0
    power = records["power"]
    log_factor = np.where(continuous, -np.log(np.abs(weights) * power), 0.0)
    return times_powers(records, at_origin(records, (1 - power) * continuous), log_factor)


def tie_blur(tilted: Tilted) -> float:
    """The rounding error of the pivot's term, if it may be the only continuous one. Otherwise 0.

    Zeros and discrete terms can then put it exactly on an end of its range.
    """
    problem = tilted.problem
    smooth = problem.continuous & (problem.records["supplied"] == 0)
    stepped = problem.active & ~smooth
    if problem.counts[smooth & ~problem.vanishing].sum() > 1 or not smooth.any():
        return 0.0
    if not (stepped | problem.vanishing).any():
        return 0.0
    share = summing_error(len(problem.group))
    return float(problem.allowances(share, tilted.usual_reach(stepped))[LOW, 0])


def branches(tilted: Tilted, groups: Integers) -> Pieces:
    """One piece for each group, or two where an even power has two roots."""
    records = term_density(tilted.laws.records[groups], tilted.problem.one_sum.weights[groups])
    even = is_even(records)
    no_windows = np.zeros(len(groups))
    pieces = Pieces(records, groups, even.astype(float), no_windows)
    if not even.any():
        return pieces
    pieces = pieces.take(np.r_[np.arange(len(groups)), np.flatnonzero(even)])
    pieces.sign[len(groups) :] = -1.0
    origin = -pieces.records["loc"]
    # Zero belongs to the positive branch alone.
    below = np.where(pieces.records["discrete"], np.nextafter(origin, -np.inf), origin)
    return pieces.within(
        np.where(pieces.sign > 0, origin, -np.inf), np.where(pieces.sign < 0, below, np.inf)
    )


def windows(tilted: Tilted, pieces: Pieces, step: float) -> Pieces | None:
    """Linear pieces cut into windows of one step of the term. None if there are too many.

    Long tails get no windows: each is one more piece, with the window NaN.
    """
    records = pieces.records
    weights = tilted.problem.one_sum.weights[pieces.group]
    laws = tilted.laws.take(pieces.group)
    if tilted.problem.leading[pieces.group].any():
        laws = laws.cut(records["low"], records["high"])
    summary = laws.summarise(NEGLIGIBLE)
    ends = np.array([summary["low"], summary["high"]])
    long_tailed = not np.ptp(ends, axis=0) @ np.abs(weights) <= _MOST_WINDOWS * step
    if long_tailed:
        # A heavy tail may put the mean anywhere, but not the cells that hold most of the mass.
        bulk = laws.summarise(1.0)
        middle = np.clip(laws.records["centre"], bulk["low"], bulk["high"])
        side = min(_BULK_WINDOWS_EACH_SIDE, _MOST_WINDOWS / 2 / len(records))
        sides = np.array([[-1.0], [1.0]]) * side * step / np.abs(weights)
        ends = np.clip(middle + sides, *ends)
    loc = kept_loc(records)
    ends = np.sort(weights * (ends + loc), axis=0)
    least, greatest = np.where(records["discrete"], np.rint(ends), ends)
    # No window may end on a value that the pivot takes with a positive chance.
    margin = np.where(
        records["discrete"], HALF_SPACING, OFF_LATTICE * step * bool(tie_blur(tilted))
    )
    least = least - margin
    greatest = greatest + margin
    mean = weights * (summary["mean"] + loc)
    # A last window that only rounding has opened would cost as much as a full one.
    counts = np.ceil((greatest - least) / step * (1 - 1e-14))
    if not counts.sum() <= _MOST_WINDOWS + 2 * len(records):
        return None
    parent, number = numbered(counts.astype(int))
    # Windows are counted from the end nearer the mass, so that any short one is the lightest.
    upward = (mean - least <= greatest - mean)[parent]
    starts = np.where(upward, least[parent] + number * step, greatest[parent] - (number + 1) * step)
    low, high = np.sort(np.array([starts, starts + step]) / weights[parent], axis=0) - loc[parent]
    if long_tailed:
        each = np.arange(len(records))
        endless = np.full(len(records), np.inf)
        first, last = endless.copy(), -endless
        np.minimum.at(first, parent, low)
        np.maximum.at(last, parent, high)
        low, high = np.r_[low, -endless, last], np.r_[high, first, endless]
        parent = np.r_[parent, each, each]
        starts = np.r_[starts, np.full(2 * len(each), np.nan)]
    return pieces.take(parent)._replace(window=starts).within(low, high)


class Bounded(NamedTuple):
    """Pieces, with upper bounds on their densities."""

    pieces: Pieces
    #: Each bounds a piece's log density less `log_at_centre`.
    peaks: Floats
    #: peaks + log_at_centre - log_mass ≥ log p, where p is the normalised density of the term.
    log_bounds: Floats

    def log_total(self, counts: Integers) -> float:
        """The log of the sum of the bounds, over every column of every group."""
        # scipy's `logsumexp` would be a sixth of the time to plan a small problem.
        return float(np.logaddexp.reduce(self.log_bounds + np.log(counts[self.pieces.group])))


def bounded(tilted: Tilted, pieces: Pieces) -> Bounded:
    """The pieces with their peaks. Those with no mass are dropped."""
    peaks = tilted.laws.using(pieces.records).peaks()
    log_bounds = peaks + pieces.records["log_at_centre"] - tilted.summary["log_mass"][pieces.group]
    kept = peaks > -np.inf
    return Bounded(pieces.take(kept), peaks[kept], log_bounds[kept])


def spread_over_columns(
    problem: Problem, groups: Integers, log_weights: Floats
) -> tuple[Integers, Integers, Floats]:
    """An option for each piece in each column of its group, with chance ∝ exp(log_weights).

    Returns their columns, pieces and cumulative chances, the likeliest first.
    """
    piece, offset = numbered(problem.counts[groups])
    likeliest = np.argsort(-log_weights[piece], kind="stable")
    piece = piece[likeliest]
    offset = offset[likeliest]
    first = (np.cumsum(problem.counts) - problem.counts)[groups[piece]]
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max())[piece])
    return (
        np.argsort(problem.group, kind="stable")[first + offset],
        piece,
        cumulative / cumulative[-1],
    )


def kernel_options(tilted: Tilted, with_peaks: Bounded) -> Options:
    """The options as the kernel takes them. Those of a leader serve any column, and keep order."""
    problem = tilted.problem
    pieces = with_peaks.pieces
    if problem.leading[pieces.group].any():
        columns = 0 * pieces.group
        piece = np.arange(len(pieces.group))
        cumulative = np.empty(0)
    else:
        columns, piece, cumulative = spread_over_columns(
            problem, pieces.group, with_peaks.log_bounds
        )
    if abs(with_peaks.peaks[np.argmax(with_peaks.log_bounds)]) > _LARGEST_LOG_PEAK:
        raise NotApplicableError(
            "the total is too close to an end of its range for float64 to weigh the ways of "
            "meeting it: move it inwards"
        )
    options = np.zeros(len(piece), OPTION)
    group = pieces.group[piece]
    options["column"] = columns
    options["weight"] = problem.one_sum.weights[group]
    options["sign"] = pieces.sign[piece]
    options["window"] = pieces.window[piece]
    options["log_peak"] = with_peaks.peaks[piece]
    options["blur"] = tie_blur(tilted)
    return Options(options, cumulative, pieces.records[piece], tilted.laws.entries)


def list_ratios(tilted: Tilted, options: Options) -> Floats:
    """log(p / peak) at every value of a discrete pivot, then -inf.

    Empty unless the values are few whole numbers. Otherwise this also rounds the ranges in
    `options`, and sets each option's start in the list.
    """
    laws = options.laws
    low, high = np.ceil(laws["low"]), np.floor(laws["high"])
    counts = high - low + 1
    whole = not (laws["entries"].any() and (options.entries.values % 1).any())
    if not (laws["discrete"].all() and whole and counts.sum() <= _MOST_LISTED):
        return np.empty(0)
    # A table's window may end between two values, and the list is indexed from a whole one.
    laws["low"], laws["high"] = low, high
    option, number = numbered(counts.astype(int))
    options.options["listed"] = np.cumsum(counts) - counts
    records = laws[option]
    records["log_at_centre"] = -options.options["log_peak"][option]
    return np.r_[tilted.laws.using(records).log_density(records["low"] + number), -np.inf]
