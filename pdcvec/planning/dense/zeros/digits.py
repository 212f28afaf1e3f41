"""Gives a level's terms binary digits, which take up most of the total's spread."""

import math

import numpy as np
from scipy.special import gammaln

from pdcvec.arrays import Floats
from pdcvec.planning.dense.propose.sources import Envelope
from pdcvec.planning.dense.zeros.levels import (
    OFF_LATTICE,
    Digits,
    Level,
    Pivots,
    bounded,
    pivots_in,
)
from pdcvec.planning.dense.zeros.tilt import TiltedLevel

# With fewer terms in a row, or a smaller gain in the bound, a pivot alone is quicker.
_FEWEST_TERMS, _LOG_GAIN = 6.0, math.log(0.75)
# So many pieces stand for all in choosing the step, among these multiples of their width.
_PROBES, _MULTIPLES = 8, (0.2, 0.3, 0.45, 0.65, 0.9)
_PROBE_TOLERANCE = 1e-3
_WINDOWS_EACH_SIDE, _MOST_WINDOWS = 16, 20_000


def steps_of(tilted: TiltedLevel, step: float) -> Floats:
    """What a digit of this size in the leading row adds to each piece's u, or 0."""
    layout, group = tilted.layout, tilted.pieces.group
    if not step:
        return np.zeros(len(group))
    steps = np.where(layout.leading[group], step / layout.problem.dense[layout.lead, group], 0.0)
    return steps if layout.is_smooth else np.rint(steps)


def _best_step(tilted: TiltedLevel, counts: Floats) -> tuple[float, float]:
    """The step, and the share of the terms that have a digit of it."""
    layout, laws = tilted.layout, tilted.pieces.laws
    picked = np.searchsorted(np.cumsum(counts), (np.arange(_PROBES) + 0.5) / _PROBES * counts.sum())
    probes, times = np.unique(picked, return_counts=True)
    work, weights = laws.workspace(), layout.problem.dense[layout.lead, tilted.pieces.group[probes]]
    envelopes = [Envelope(laws, k, tilted.summary, _PROBE_TOLERANCE, work) for k in probes.tolist()]
    width = float(np.median(np.repeat(np.abs(weights) * [x.bulk_width for x in envelopes], times)))
    steps = width * np.array(_MULTIPLES)
    if not layout.is_smooth:
        steps = np.unique(np.ceil(steps / abs(weights[0]))) * abs(weights[0])
    pairs = list(zip(probes, envelopes, strict=True))
    found = [[x.best_pairing(steps_of(tilted, h)[k], 0.5)[1] for k, x in pairs] for h in steps]
    shares = np.array(found) @ times / _PROBES
    best = np.argmax(np.sqrt(shares) / (1 / steps + 1 / width))
    return float(steps[best]), float(shares[best])


def _envelope(step: float, expected: float) -> tuple[Digits, float]:
    """A bound on the binomial's peak for any number of digits, and its mean if that is Poisson."""
    counts = np.arange(math.ceil(expected) + 1)
    log_ways = gammaln(counts + 1) - gammaln(counts // 2 + 1) - gammaln(counts - counts // 2 + 1)
    peaks, options = np.exp(log_ways - counts * math.log(2)) * (1 + 1e-9), []
    log_decays = -np.geomspace(0.3 / expected, 2.0, 24)
    # The peak never rises with the count, so the floor alone covers all from its own on.
    for floor in peaks[(np.linspace(0.3, 1.0, 15) * (len(peaks) - 1)).astype(int)]:
        above = peaks > floor
        excess = np.log(peaks[above] - floor) - counts[above] * log_decays[:, None]
        log_excess = excess.max(axis=1, initial=-np.inf)
        means = floor + np.exp(log_excess + expected * np.expm1(log_decays))
        k = np.argmin(means)
        options.append((Digits(step, floor, log_excess[k], log_decays[k]), means[k]))
    return min(options, key=lambda option: option[1])


def _windows(tilted: TiltedLevel, digits: Digits) -> Pivots:
    """The pivot's pieces in windows of one step about their means, and the two tails beyond."""
    own, layout = np.flatnonzero(tilted.kind), tilted.layout
    records, summary = tilted.pieces.laws.records[own], tilted.summary[own]
    width = np.abs(steps_of(tilted, digits.step))[own]
    side = int(np.clip(_MOST_WINDOWS / 2 / len(own), 3, _WINDOWS_EACH_SIDE))
    first = np.maximum(summary["low"], summary["mean"] - side * width)
    first = np.where(records["discrete"], np.floor(first) - 0.5, first - OFF_LATTICE * width)
    edges = first[:, None] + width[:, None] * np.arange(2 * side + 1)
    edges = np.column_stack([first - np.inf, edges, first + np.inf])
    parent, low, high = np.repeat(own, 2 * side + 2), edges[:, :-1].ravel(), edges[:, 1:].ravel()
    cut = tilted.pieces.take(parent)._replace(label=np.arange(len(parent)))
    cut = cut.within(low, high, centred=False)
    parent, x = parent[cut.label], np.array([low, high])[:, cut.label] + cut.laws.records["loc"]
    terms = x * layout.problem.dense[layout.lead, cut.group]
    windows = np.where(np.isfinite(terms).all(axis=0), terms.min(axis=0), np.nan)
    # A tail leaves the digits as they are, so it gains nothing from the binomial's peak.
    log_factors = tilted.log_factors[parent] - np.isnan(windows) * math.log(digits.floor)
    return pivots_in(tilted, cut, log_factors, windows)


def with_digits(level: Level) -> Level:
    """The level with digits, if they lower its bound. That bound is then an estimate."""
    tilted, layout = level.tilted, level.tilted.layout
    if level.pivots is None or layout.is_curved or not math.isfinite(level.log_scale):
        return level
    weights = np.abs(layout.problem.dense[layout.lead, layout.leading])
    listed = layout.problem.records["entries"][layout.leading].any()
    if not layout.is_smooth and (np.ptp(weights) or listed):
        return level
    counts = level.counts * layout.leading[tilted.pieces.group]
    if not counts.sum() >= _FEWEST_TERMS:
        return level
    step, share = _best_step(tilted, counts)
    if not (expected := share * (counts.sum() - 1)) > 1:
        return level
    digits, mean = _envelope(step, expected)
    found = bounded(level._replace(digits=digits, pivots=_windows(tilted, digits)))
    found = found._replace(log_scale=found.log_scale + math.log(mean))
    return found if found.log_scale < level.log_scale + _LOG_GAIN else level
