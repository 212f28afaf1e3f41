"""A set of laws, and what planning asks of them: masses, moments, peaks and densities."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.laws.cells import CELL, CELLS_EACH_PANEL, MAX_CELLS, Workspace
from pdcvec.kernels.laws.density import Entries, log_densities
from pdcvec.kernels.laws.integrals import NEGLIGIBLE, SUMMARY, find_peaks, summarise
from pdcvec.kernels.laws.panels import GAP, LOST, PANEL
from pdcvec.laws.log_linear import box_peaks, summarise_boxes
from pdcvec.laws.records import (
    centred_in_range,
    concatenated,
    is_box,
    is_curved,
    is_point,
    only_has,
    restricted,
)
from pdcvec.laws.scipy_law import ScipyLaw

# Tolerances for `Laws.summarise`: enough to steer a tilt, and down to rounding.
ROUGH, EXACT = 1e-8, 1e-16
# Given an event likelier than this, masses that underflow are still far below 2⁻⁶⁴.
_LOG_SAFE_EVIDENCE = -600.0


class Truth(NamedTuple):
    """The scipy law that an envelope bounds."""

    law: ScipyLaw
    #: Whether it is one of scipy's families, or has a distribution function to check the envelope.
    vouched: bool
    #: Whether its density can be asked about many values.
    quick: bool
    #: An upper bound on ∫ (envelope - density): Σ mass·(1 - exp(-slack)) over the panels.
    waste: float


def _underflow() -> NotApplicableError:
    return NotApplicableError(
        "the constraint needs values of a law so far out that scipy's probabilities for them "
        "underflow, or lose their digits: move the total inwards"
    )


def _no_entries() -> Entries:
    return Entries(np.empty(0), np.empty(0), np.empty(0, PANEL))


@dataclass(frozen=True)
class Laws:
    """Records, with the tables, panels and scipy laws that they point to."""

    records: Records
    entries: Entries = field(default_factory=_no_entries)
    truths: tuple[Truth, ...] = ()
    #: Entries of tables from scipy that underflow has blurred, or whose neighbours it has removed.
    faint: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: ∓inf once a law has been fixed where its density is zero or infinite. That belongs to the
    #: evidence, but would swamp every other mass in planning.
    log_singular: float = 0.0

    def __len__(self) -> int:
        return len(self.records)

    def using(self, records: Records) -> "Laws":
        """Other records over the same tables."""
        records = np.ascontiguousarray(records)
        return Laws(records, self.entries, self.truths, self.faint, self.log_singular)

    def table(self, index: int) -> tuple[Floats, Floats]:
        """The values and log masses of one law's whole table, whatever its range."""
        law = self.records[index]
        span = slice(law["first"], law["first"] + law["entries"])
        return self.entries.values[span], self.entries.log_masses[span]

    def panels(self, index: int) -> Records:
        """All of one law's panels, whatever its range."""
        law = self.records[index]
        return self.entries.panels[law["first_panel"] : law["first_panel"] + law["panels"]]

    def panel_poles(self, index: int) -> Floats:
        """The poles in a law's range that its formula leaves to its panels, in u."""
        law = self.records[index]
        panels = self.panels(index)
        at_end = (panels["anchor"] == panels["start"]) | (panels["anchor"] == panels["stop"])
        anchors = np.unique(panels["anchor"][at_end & (panels["series"][:, 1] < 0)])
        places = (anchors - law["origin"]) * law["unit"]
        return places[(law["low"] <= places) & (places <= law["high"])]

    def table_values(self, index: int) -> Floats:
        """The values of one law's table that are in its range."""
        law = self.records[index]
        values = self.table(index)[0]
        return values[(law["low"] <= values) & (values <= law["high"])]

    def take(self, chosen: Any) -> "Laws":
        """Some of the laws, by their numbers or a mask."""
        return self.using(self.records[chosen])

    def stretches(self, index: int) -> Floats:
        """The parts of a law's range that its gaps leave: the least and greatest u of each."""
        law = self.records[index]
        panels = self.panels(index)
        if not len(panels):
            return np.array([[law["low"], law["high"]]])
        held = np.concatenate([[False], panels["degree"] != GAP, [False]])
        edges = np.concatenate([panels["start"], panels["stop"][-1:]])[held[1:] != held[:-1]]
        edges = (edges - law["origin"]) * law["unit"]
        low = np.maximum(edges[::2], law["low"])
        high = np.minimum(edges[1::2] - law["discrete"], law["high"])
        return np.column_stack([low, high])[low <= high]

    def cut(self, low: ArrayLike, high: ArrayLike) -> "Laws":
        """Each law on the part of a range of u where it has mass. That may be empty."""
        records = restricted(self.records, low, high)
        laws = self.using(records)
        for index in np.flatnonzero(records["entries"] + records["panels"]).tolist():
            if records["entries"][index]:
                support = laws.table_values(index)
            else:
                support = laws.stretches(index)
            records["low"][index] = support.min(initial=np.inf)
            records["high"][index] = support.max(initial=-np.inf)
        return self.using(centred_in_range(records))

    def check_not_lost(self) -> None:
        """Refuse a law that has been cut to values whose density scipy cannot tell."""
        for index in np.flatnonzero(self.records["panels"]).tolist():
            law = self.records[index]
            panels = self.panels(index)
            low, high = law["origin"] + np.array([law["low"], law["high"]]) / law["unit"]
            within = (panels["start"] < low) & (high <= panels["stop"]) & (low < panels["stop"])
            if (within & (panels["degree"] == LOST)).any():
                raise _underflow()

    def check_not_faint(
        self, log_masses: Floats | None = None, log_evidence: float = -np.inf
    ) -> None:
        """Refuse a faint entry above `NEGLIGIBLE` of its law's mass, unless the event is likely."""
        if not len(self.faint) or log_evidence > _LOG_SAFE_EVIDENCE:
            return
        for index in np.flatnonzero(self.records["entries"]).tolist():
            law = self.records[index : index + 1]
            in_table = (law["first"] <= self.faint) & (self.faint < law["first"] + law["entries"])
            log_faint = self.using(law).log_density(self.entries.values[self.faint[in_table]])
            ignorable = -np.inf if log_masses is None else log_masses[index] + np.log(NEGLIGIBLE)
            if (log_faint > ignorable).any():
                raise _underflow()

    def workspace(self) -> Workspace:
        cells = MAX_CELLS + CELLS_EACH_PANEL * self.records["panels"].max(initial=0)
        longest = max(cells, self.records["entries"].max(initial=0))
        return Workspace(np.empty(cells, CELL), np.empty(longest, CELL))

    def log_density(self, u: Floats) -> Floats:
        """Each law at its own point, or the only law at every point."""
        out = np.empty(len(u))
        log_densities(self.records, self.entries, np.ascontiguousarray(u, float), out)
        return out

    def summarise(self, tolerance: float) -> Records:
        """A `SUMMARY` for each law. One that cannot be integrated or drawn has an infinite mass."""
        records = self.records
        if (is_box(records) & ~is_curved(records)).all():
            return summarise_boxes(records)
        summary = np.empty(len(self), SUMMARY)
        summarise(records, self.entries, tolerance, self.workspace(), summary)
        return summary

    def peaks(self) -> Floats:
        """For each law, peak ≥ log f(u) - log_at_centre at every u.

        It is inf for an unbounded density, and -inf for a continuous law cut to one point.
        """
        records = self.records
        peaks = np.empty(len(self))
        linear = only_has(records)
        peaks[linear] = box_peaks(records[linear])
        if not linear.all():
            searched = np.empty(np.count_nonzero(~linear))
            find_peaks(records[~linear], self.entries, self.workspace(), searched)
            peaks[~linear] = searched
        return np.where(is_point(records) & (records["discrete"] == 0), -np.inf, peaks)


def joined(parts: Sequence[Laws]) -> Laws:
    """Sets of laws end to end, with their indices into tables, panels and truths shifted."""
    records = []
    faint = []
    entries = 0
    panels = 0
    truths = 0
    for part in parts:
        shifted = part.records.copy()
        shifted["first"] += entries * (shifted["entries"] != 0)
        shifted["first_panel"] += panels * (shifted["panels"] != 0)
        shifted["truth"] += truths * (shifted["truth"] != 0)
        records.append(shifted)
        faint.append(part.faint + entries)
        entries += len(part.entries.values)
        panels += len(part.entries.panels)
        truths += len(part.truths)
    arrays: Any = map(concatenated, zip(*(part.entries for part in parts), strict=True))
    return Laws(
        concatenated(records),
        Entries(*arrays),
        tuple(truth for part in parts for truth in part.truths),
        np.concatenate(faint),
    )
