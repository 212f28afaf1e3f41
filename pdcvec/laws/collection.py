"""A set of laws, and what planning asks of them: masses, moments, peaks and densities."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
    """The scipy law behind an envelope."""

    law: ScipyLaw
    #: Whether its distribution function, or scipy's name, speaks for the envelope.
    vouched: bool
    #: Whether its density can be asked about many values.
    quick: bool
    #: The most of the envelope's mass that is not the law's.
    waste: float


def _underflow() -> NotApplicableError:
    return NotApplicableError(
        "the constraint needs values of a law so far out that scipy's probabilities for them "
        "underflow, or lose their digits: move the total inwards"
    )


def _no_entries() -> Entries:
    return Entries(np.empty(0), np.empty(0), np.empty(0, PANEL))


def _kernel_log_density(records: Records, entries: Entries, u: Floats) -> Floats:
    out = np.empty(len(u))
    log_densities(records, entries, np.ascontiguousarray(u, float), out)
    return out


@dataclass(frozen=True)
class Laws:
    """Records, with the tables, panels and scipy laws that they point to."""

    records: Records
    entries: Entries = field(default_factory=_no_entries)
    truths: tuple[Truth, ...] = ()
    #: The entries next to which a table, written out from scipy, has lost masses to underflow.
    faint: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: ∓inf once a law has been fixed where its density is zero or infinite. That belongs to the
    #: evidence, but would swamp every other mass in planning.
    log_singular: float = 0.0

    def __len__(self) -> int:
        return len(self.records)

    def using(self, records: Records) -> "Laws":
        """Other records over the same tables."""
        return replace(self, records=np.ascontiguousarray(records))

    def table(self, index: int) -> tuple[Floats, Floats]:
        """The values and log masses of one law's whole table, whatever its range."""
        law = self.records[index]
        own = slice(law["first"], law["first"] + law["entries"])
        return self.entries.values[own], self.entries.log_masses[own]

    def panels(self, index: int) -> Records:
        """All of one law's panels, whatever its range."""
        law = self.records[index]
        return self.entries.panels[law["first_panel"] : law["first_panel"] + law["panels"]]

    def panel_poles(self, index: int) -> Floats:
        """The poles in a law's range that its formula leaves to its panels, in u."""
        law, panels = self.records[index], self.panels(index)
        at_end = (panels["anchor"] == panels["start"]) | (panels["anchor"] == panels["stop"])
        anchors = np.unique(panels["anchor"][at_end & (panels["series"][:, 1] < 0)])
        places = (anchors - law["origin"]) * law["unit"]
        return places[(law["low"] <= places) & (places <= law["high"])]

    def table_values(self, index: int) -> Floats:
        """The values of one law's table that are in its range."""
        law, values = self.records[index], self.table(index)[0]
        return values[(law["low"] <= values) & (values <= law["high"])]

    def stretches(self, index: int) -> Floats:
        """The parts of a law's range that its gaps leave: the least and greatest u of each."""
        law, panels = self.records[index], self.panels(index)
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
        laws = self.using(records := restricted(self.records, low, high))
        for index in np.flatnonzero(records["entries"] + records["panels"]).tolist():
            own = laws.table_values(index) if records["entries"][index] else laws.stretches(index)
            records["low"][index] = own.min(initial=np.inf)
            records["high"][index] = own.max(initial=-np.inf)
        left = records["low"] <= records["high"]
        records[left] = centred_in_range(records[left])
        return laws

    def check_not_lost(self) -> None:
        """Refuse a law that has been cut to values whose density scipy cannot tell."""
        for index in np.flatnonzero(self.records["panels"]).tolist():
            law, panels = self.records[index], self.panels(index)
            low, high = law["origin"] + np.array([law["low"], law["high"]]) / law["unit"]
            within = (panels["start"] < low) & (high <= panels["stop"]) & (low < panels["stop"])
            if (within & (panels["degree"] == LOST)).any():
                raise _underflow()

    def check_not_faint(
        self, log_masses: Floats | None = None, log_evidence: float = -np.inf
    ) -> None:
        """Refuse a faint entry in range, unless its law's mass or the evidence far outweighs it."""
        if not len(self.faint) or log_evidence > _LOG_SAFE_EVIDENCE:
            return
        for index in np.flatnonzero(self.records["entries"]).tolist():
            law = self.records[index : index + 1]
            own = (law["first"] <= self.faint) & (self.faint < law["first"] + law["entries"])
            found = _kernel_log_density(law, self.entries, self.entries.values[self.faint[own]])
            ignorable = -np.inf if log_masses is None else log_masses[index] + np.log(NEGLIGIBLE)
            if (found > ignorable).any():
                raise _underflow()

    def workspace(self) -> Workspace:
        cells = MAX_CELLS + CELLS_EACH_PANEL * self.records["panels"].max(initial=0)
        longest = max(cells, self.records["entries"].max(initial=0))
        return Workspace(np.empty(cells, CELL), np.empty(longest, CELL))

    def log_density(self, u: Floats) -> Floats:
        """Each law at its own point, or the only law at every point."""
        return _kernel_log_density(self.records, self.entries, u)

    def summarise(self, tolerance: float) -> Records:
        """A `SUMMARY` for each law. One that cannot be integrated or drawn has an infinite mass."""
        records = self.records
        if (is_box(records) & ~is_curved(records)).all():
            return summarise_boxes(records)
        summary = np.empty(len(self), SUMMARY)
        summarise(records, self.entries, tolerance, self.workspace(), summary)
        return summary

    def peaks(self) -> Floats:
        """An upper bound on each log density less `log_at_centre`: infinite if it is unbounded."""
        records = self.records
        peaks, linear = np.empty(len(self)), only_has(records)
        peaks[linear] = box_peaks(records[linear])
        if not linear.all():
            found = np.empty(np.count_nonzero(~linear))
            find_peaks(records[~linear], self.entries, self.workspace(), found)
            peaks[~linear] = found
        return np.where(is_point(records) & (records["discrete"] == 0), -np.inf, peaks)


def joined(parts: Sequence[Laws]) -> Laws:
    """Sets of laws, one after another."""
    records, faint, entries, panels, truths = [], [], 0, 0, 0
    for part in parts:
        own = part.records.copy()
        own["first"] += entries * (own["entries"] != 0)
        own["first_panel"] += panels * (own["panels"] != 0)
        own["truth"] += truths * (own["truth"] != 0)
        records.append(own)
        faint.append(part.faint + entries)
        entries, panels = entries + len(part.entries.values), panels + len(part.entries.panels)
        truths += len(part.truths)
    arrays: Any = map(concatenated, zip(*(part.entries for part in parts), strict=True))
    return Laws(
        concatenated(records),
        Entries(*arrays),
        tuple(truth for part in parts for truth in part.truths),
        np.concatenate(faint),
    )
