"""Cuts a law's support into panels until a polynomial fits the log density on each."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.kernels.laws.cells import FAR, LARGEST_INTEGER
from pdcvec.kernels.laws.panels import LOST
from pdcvec.laws.panels.fit import (
    NODES,
    ROUGH_ERROR,
    Fits,
    LogDensity,
    fit,
    lifted,
    new_panels,
)
from pdcvec.laws.panels.singular import fit_tips, locate

# The first edges, as distances from the bulk in units of its width.
_LADDER = 2.0 ** np.array([0, 2, 5, 12, 36, 108, 324])
_ENDS = "start", "stop"
# A tip is the last stretch before an anchor, on which the density is taken to be a pure power.
# It is at least this wide.
_TIP_AT_ZERO = 1e-280
# Its least and greatest width over |anchor|. At the greatest, rounding is 1e-7 of the distance.
_TIP_SHARES = np.array([2.0**-44, 2.0**-30])
# Between those, its width over that of the law's bulk.
_TIP_OF_WIDTH = 2.0**-16
# So few integers are listed one by one.
_LISTED = 64
# Past this many fits for one law, panels are kept with their errors, and more samples are rejected.
_MOST_FITS = 20_000
_SPLITS_AT_ONCE = 512
# A density below this is about to underflow.
LOG_UNDERFLOWING = -650.0
# Below this even a density that is computed in logs has too few digits.
_LOG_IMPRECISE = -1e8
# One that is not computed in logs loses digits at `_LOG_DENORMAL`, and is 0 by `_LOG_LEAST_FLOAT`.
_LOG_DENORMAL, _LOG_LEAST_FLOAT = -705.0, -750.0
# A lighter panel beyond the ladder is not searched for the place where scipy overflows.
_LOG_REMOTE_MASS = -150.0
# A split has stalled if it divided the error by less than this.
_PROGRESS = 30.0
# After a few stalls, an error is left to the true density if it is small or touches little mass.
_STALLS, _SMALL_ERROR, _LOG_LITTLE_MASS = 3, 1e-7, np.log(1e-14)
# Errors up to this size may be put down to noise in scipy's function.
_LOUDEST_NOISE = 1e-2


class _Cuts(NamedTuple):
    """Panels to be fitted, with their parent's error and how often splitting has stalled."""

    start: Floats
    stop: Floats
    error: Floats
    stalls: Floats

    def take(self, which: np.ndarray) -> "_Cuts":
        return _Cuts(*(array[which] for array in self))


class Survey:
    """The panels of one log density. Anchors are the places towards which they may shrink."""

    def __init__(
        self, log_density: LogDensity, ends: Floats, landmarks: Floats, discrete: bool
    ) -> None:
        self._function = log_density
        self._discrete = discrete
        self._fits = 0
        self._far = far = LARGEST_INTEGER - 1 if discrete else FAR
        #: The part of the support that is not lost.
        self._low, self._high = max(ends[0], -far), min(ends[1] + discrete, far)
        self._ends = ends + np.array([0, discrete])
        self._landmarks = landmarks
        inside = np.clip(0.0, self._low, self._high)
        self.centre = float(landmarks[len(landmarks) // 2] if len(landmarks) else inside)
        self._width = float(np.ptp(landmarks)) if len(landmarks) > 1 else 1.0
        # A log density below this counts as -inf. It drops once the law is seen to compute in logs.
        self._log_cutoff = _LOG_DENORMAL
        anchors = [*self._ends[np.isfinite(ends)], inside]
        if np.abs(np.array(anchors) - self.centre).min() > 4 * self._width:
            # A round number, since a median may be a hair away from a pole.
            grid = max(2.0 ** np.floor(np.log2(self._width / 8)), discrete)
            anchors.append(grid * np.rint(self.centre / grid))
        self.anchors = np.unique(anchors) - 0.5 * discrete
        self._done: list[Records] = []
        #: Whether a tail has been given up for its mass.
        self.trimmed = False
        #: The power of the distance at each place where the density is unbounded.
        self.poles: dict[float, float] = {}
        #: The same for the poles that have been divided out.
        self.powers: dict[float, float] = {}

    def divide_out_poles(self) -> None:
        """Forget the panels, and go on with the density over its poles' powers."""
        for place, power in self.poles.items():
            # A round power must come out exactly, to cancel against a Jacobian's.
            close = abs(round(power, 3) - power) < (1e-7 if place else 1e-12)
            self.powers[place] = round(power, 3) if close else power
        self._done = []
        self.poles = {}

    def _log_density(self, z: Floats) -> Floats:
        """log f - Σ power·log |z - place| over the poles divided out. NaN where scipy fails."""
        values = self._function(z)
        if (values[np.isfinite(values)] < _LOG_LEAST_FLOAT).any():
            self._log_cutoff = _LOG_IMPRECISE
        values = np.where(
            values < self._log_cutoff, -np.inf, np.where(values < np.inf, values, np.nan)
        )
        for place, power in self.powers.items():
            values -= power * np.log(np.abs(z - place))
        return values

    def run(self) -> Records:
        """Panels over the whole support, in order."""
        anchors = np.ceil(self.anchors) if self._discrete else self.anchors
        width = self._width
        steps = _LADDER * (max(np.rint(width), _LISTED) if self._discrete else width)
        edges = [anchors, 0.5 * anchors[1:] + 0.5 * anchors[:-1], anchors[0] - steps]
        edges += [anchors[-1] + steps, [self._low, self._high]]
        if len(self._landmarks) > 3 or (len(anchors) > 1 and np.ptp(anchors) > 16 * width):
            edges += [self._landmarks, self.centre + np.outer([-1, 1], steps[:3]).ravel()]
        if self._discrete:
            # How far a sum may reach is judged by whole cells, so the last ones must be short.
            edges.append(np.outer([-1, 1], 2.0 ** np.arange(40, 53)).ravel())
        cuts = np.unique(np.clip(np.concatenate(edges), self._low, self._high))
        return self._refine(cuts[:-1], cuts[1:])

    def split(self, panels: Records, chosen: Mask, parts: int) -> Records:
        """Fit these panels again, each in several parts."""
        start, stop = (np.clip(panels[end][chosen], -self._far, self._far) for end in _ENDS)
        kept = ~chosen & (self._low < panels["stop"]) & (panels["start"] < self._high)
        self._done = [panels[kept]]
        self._low, self._high = min(self._low, start.min()), max(self._high, stop.max())
        # Equal parts, but for a panel that spans many scales.
        size = np.minimum(np.abs(start), np.abs(stop)) + self._width
        cuts = size * np.sinh(
            np.linspace(np.arcsinh(start / size), np.arcsinh(stop / size), parts + 1)
        )
        cuts = np.where(stop - start > parts * size, cuts, np.linspace(start, stop, parts + 1))
        cuts[0], cuts[-1] = start, stop
        return self._refine(cuts[:-1].ravel(), cuts[1:].ravel())

    def without_runaway(self, panels: Records, masses: Floats) -> Records:
        """Lose a tail from where it is lightest, if scipy's density then adds up to more than 1."""
        light = masses < np.exp(_LOG_LITTLE_MASS / 2)
        for side, tail in enumerate((panels["stop"] < self.centre, panels["start"] > self.centre)):
            outwards = np.flatnonzero(tail & (panels["degree"] >= 0))[:: 2 * side - 1]
            sound = outwards[np.cumsum(masses[outwards]) < 2]
            overfull = np.isinf(self._ends[side]) and len(sound) < len(outwards)
            # A density that is merely too large is light too, but before its bulk.
            sound = sound[masses[~tail].sum() + np.cumsum(masses[sound]) > 0.5]
            if overfull and light[sound].any():
                last = panels[sound[np.argmin(masses[sound])]]
                self.trimmed = True
                if side:
                    self._high = last["stop"]
                else:
                    self._low = last["start"]
        return self._ordered(panels)

    @property
    def exhausted(self) -> bool:
        return self._fits > _MOST_FITS

    def _refine(self, start: Floats, stop: Floats) -> Records:
        """Fit and divide these intervals until all are settled. Return every panel, in order."""
        cuts = _Cuts(start, stop, np.full(len(start), np.inf), np.zeros(len(start)))
        waiting: list[tuple[Fits, Floats]] = []
        while len(cuts.start) or waiting:
            cuts = self._without_smallest(cuts)
            fits = fit(self._log_density, cuts.start, cuts.stop, self.anchors, self._discrete)
            self._fits += len(cuts.start)
            stalls = np.where(fits.error * _PROGRESS < cuts.error, 0.0, cuts.stalls + 1)
            if waiting:
                earlier, earlier_stalls = waiting.pop()
                fits = Fits._make(np.concatenate(pair) for pair in zip(earlier, fits, strict=True))
                stalls = np.r_[earlier_stalls, stalls]
            unsettled = np.flatnonzero(~self._settle(fits, stalls))
            if len(unsettled) > _SPLITS_AT_ONCE:
                urgency = _log_mass(fits) + np.log(np.minimum(fits.error, 1.0))
                unsettled = unsettled[np.argsort(-urgency[unsettled], kind="stable")]
                unsettled, later = np.split(unsettled, [_SPLITS_AT_ONCE])
                waiting.append((fits.take(later), stalls[later]))
            cuts = self._divide(fits.take(unsettled), stalls[unsettled])
        return self._ordered(np.concatenate(self._done))

    def _ordered(self, panels: Records) -> Records:
        """The panels in order, with a lost one for each end of the support that was given up."""
        panels = panels[(self._low <= panels["start"]) & (panels["stop"] <= self._high)]
        beyond = new_panels(np.r_[self._ends[0], self._high], np.r_[self._low, self._ends[1]])
        beyond["degree"] = LOST
        panels = np.concatenate([panels, beyond[beyond["start"] < beyond["stop"]]])
        return panels[np.argsort(panels["start"])]

    def tip_width(self, places: Floats) -> Floats:
        """How close to an anchor the density is fitted."""
        least, most = np.multiply.outer(_TIP_SHARES, np.abs(places))
        widths = np.clip(_TIP_OF_WIDTH * self._width, least, most)
        return np.maximum(2.0 ** np.ceil(np.log2(widths)), _TIP_AT_ZERO)

    def _touching(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The anchor at an end of each panel, or NaN, and the other end."""
        anchors = np.r_[self.anchors, np.nan]
        left, right = (anchors[np.searchsorted(self.anchors, end)] == end for end in (start, stop))
        return np.where(left, start, np.where(right, stop, np.nan)), np.where(left, stop, start)

    def _without_smallest(self, cuts: _Cuts) -> _Cuts:
        """Settle the panels that are too short for a fit."""
        if self._discrete:
            cuts = cuts._replace(start=np.rint(cuts.start), stop=np.rint(cuts.stop))
        cuts = cuts.take(
            (cuts.start < cuts.stop) & (self._low < cuts.stop) & (cuts.start < self._high)
        )
        start, stop = cuts.start, cuts.stop
        if self._discrete:
            small = stop - start <= _LISTED
            values = (start[small, None] + np.arange(_LISTED)).ravel()
            values = values[values < np.repeat(stop[small], _LISTED)]
            self._done.append(new_panels(values, values + 1, self._log_density(values)))
            self._fits += len(values) // 2
            return cuts.take(~small)
        places, edges = self._touching(start, stop)
        tips = stop - start <= 1.5 * self.tip_width(places)
        if tips.any():
            self._add_tips(places[tips], edges[tips])
        small = ~tips & (stop - start <= _LISTED * np.spacing(np.abs(start)))
        if small.any():
            values = self._log_density(np.linspace(start[small], stop[small], NODES))
            panels = new_panels(start[small], stop[small])
            highest = np.fmax.reduce(values)
            self._done.append(lifted(panels, np.full(len(panels), np.inf), highest))
        return cuts.take(~tips & ~small)

    def _add_tips(self, places: Floats, edges: Floats) -> None:
        panels, powers = fit_tips(self._log_density, places, edges, self.tip_width(places))
        self._done.append(panels)
        for place, power in zip(places[powers < 0], powers[powers < 0], strict=True):
            self.poles[place] = min(power, self.poles.get(place, 0.0))

    def _settle(self, fits: Fits, stalls: Floats) -> Mask:
        """Keep the panels that are as good as they will get, and return a mask of those settled.

        A `good` fit has reached rounding or noise. A `stalled` one no longer improves but has a
        tiny error × mass, and is kept with its slack. A `dead` panel has no usable density, and is
        a gap or lost.
        """
        panels = fits.panels
        error = fits.error
        alive = fits.alive
        highest = fits.highest
        start = panels["start"]
        stop = panels["stop"]
        log_mass = _log_mass(fits)
        stalled = (stalls >= _STALLS) & (log_mass + np.log(np.minimum(error, 1)) < _LOG_LITTLE_MASS)
        # The search for the end of a density gets there. Only a flickering one is given up.
        stalled &= alive.all(axis=1) | (np.count_nonzero(np.diff(alive, axis=1), axis=1) > 2)
        # A pole must be followed to its tip, however little mass it has.
        stalled &= np.isnan(self._touching(start, stop)[0]) | (error < _SMALL_ERROR)
        good = (error <= fits.attainable) | ((error < 20 * fits.noise) & (error < _LOUDEST_NOISE))
        good |= (stalls >= _STALLS - 1) & (error < _SMALL_ERROR)
        # Rounding merges the nodes at the near end of a wide panel of integers.
        good &= (np.diff(fits.nodes, axis=1) > 0).sum(axis=1) >= NODES - 4
        vanishing = np.minimum(highest, log_mass) < LOG_UNDERFLOWING
        failed = np.isnan(fits.values.sum(axis=1))
        # Where a density has all but vanished, the exact place of its end does not matter.
        near_end = np.isnan(panels["anchor"]) & (failed | (highest < self._log_cutoff / 2))
        remote = np.minimum(np.abs(start), np.abs(stop)) > _LADDER[-1] * self._width / 2
        near_end |= remote
        vanishing |= remote & (log_mass < _LOG_REMOTE_MASS)
        dead = ~alive.any(axis=1) | (vanishing & (alive.sum(axis=1) <= 2 + (NODES - 3) * near_end))
        senseless = stalled & ~(error < _LOUDEST_NOISE) & (log_mass < _LOG_LITTLE_MASS)
        senseless &= highest > LOG_UNDERFLOWING
        may_keep = np.isnan(panels["anchor"]) | (error < ROUGH_ERROR)
        may_keep |= highest + np.log(stop - start) < _LOG_LITTLE_MASS
        kept = ~dead & (
            good | ((stalled | self.exhausted) & may_keep) | (self._fits > 2 * _MOST_FITS)
        )
        self._done.append(lifted(panels[kept], error[kept], highest[kept]))
        void = new_panels(start[dead], stop[dead])
        void["degree"][(failed | alive.any(axis=1))[dead]] = LOST
        self._done.append(void)
        # Once scipy's function has broken down in an endless tail, nothing beyond is believed.
        broken = senseless | (dead & failed)
        if np.isinf(self._ends[0]):
            self._low = stop[broken & (stop < self.centre - self._width)].max(initial=self._low)
        if np.isinf(self._ends[1]):
            self._high = start[broken & (start > self.centre + self._width)].min(initial=self._high)
        return kept | dead

    def _divide(self, fits: Fits, stalls: Floats) -> _Cuts:
        """Each panel in three parts, of which one may be empty."""
        panels = fits.panels
        nodes = fits.nodes
        each = np.arange(len(stalls))
        start = panels["start"]
        stop = panels["stop"]
        alive = fits.alive
        # Where the density ends, the nodes on either side of that are the cuts.
        mixed = ~alive.all(axis=1)
        change = (alive[:, 1:] != alive[:, :-1]).argmax(axis=1)
        around = each, [change, change + 1]
        inner = np.where(mixed, nodes[around], nodes[:, NODES // 2])
        if not self._discrete:
            places, edges = self._touching(start, stop)
            touching = ~np.isnan(places)
            last = np.fmax(*fits.values[around])
            suspect = np.where(mixed, last > LOG_UNDERFLOWING, stalls > 0)
            suspect &= np.isnan(panels["anchor"]) & ~touching
            located = np.full(len(each), np.nan)
            brackets = np.where(mixed, inner, [start, stop])[:, suspect]
            located[suspect] = locate(self._log_density, *brackets)
            singular = (start < located) & (located < stop)
            # A singular place may be an edge already, and is an anchor all the same.
            self.anchors = np.union1d(self.anchors, located[~np.isnan(located)])
            # Each cut beside an anchor squares the factor by which the next panel shrinks.
            shrunk = (stop - start) * 0.25 ** (2.0 ** np.minimum([2 * stalls + 1, 2 * stalls], 9))
            shrunk = np.maximum(shrunk, np.minimum(self.tip_width(places), (stop - start) / 2))
            near = np.sort(places + np.copysign(shrunk, edges - places), axis=0)
            inner = np.where(touching, near, np.where(singular, located, inner))
            stalls = np.where(singular, -1.0, stalls)
        cuts = np.array([start, *inner, stop])
        # Only the part that still touches an anchor has inherited its trouble.
        counts = np.tile(stalls, (3, 1))
        if not self._discrete:
            counts[:, mixed & ~touching & (np.diff(alive, axis=1).sum(axis=1) <= 2)] = -1.0
            counts[touching & (cuts[:-1] != places) & (cuts[1:] != places)] = -1.0
        return _Cuts(cuts[:-1].ravel(), cuts[1:].ravel(), np.tile(fits.error, 3), counts.ravel())


def _log_mass(fits: Fits) -> Floats:
    """A generous estimate of each panel's log mass: `NODES` times its largest gap × density."""
    values = np.where(fits.alive, fits.values, -np.inf)
    higher = np.maximum(values[:, 1:], values[:, :-1])
    return (higher + np.log(np.diff(fits.nodes, axis=1))).max(axis=1) + np.log(NODES)
