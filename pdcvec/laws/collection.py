"""A set of laws, and what planning asks of them: masses, moments, peaks and densities."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.kernels.laws.cells import CELL, MAX_CELLS, Workspace
from pdcvec.kernels.laws.density import Entries, log_densities
from pdcvec.kernels.laws.integrals import NEGLIGIBLE, SUMMARY, find_peaks, summarise
from pdcvec.laws.foreign import ForeignLaw, climb, guarded_peak, still_rising
from pdcvec.laws.log_linear import box_peaks, summarise_boxes
from pdcvec.laws.records import is_box, is_curved, is_point, only_has
from pdcvec.laws.strata import Strata, TiltedStrata

# Tolerances for `Laws.summarise`: enough to steer a tilt, and down to rounding.
ROUGH, EXACT = 1e-8, 1e-16
# Given an event likelier than this, masses that underflow are still far below 2⁻⁶⁴.
_LOG_SAFE_EVIDENCE = -600.0


class Foreign(NamedTuple):
    """A law that scipy draws. Without strata it takes no tilt, and keeps its whole support."""

    law: ForeignLaw
    sketch: Floats | None = None
    strata: Strata | None = None

    @property
    def draw_cost(self) -> float:
        """Modelled nanoseconds for one draw."""
        return self.law.draw_cost * (1 if self.strata is None else 3)


def _no_entries() -> Entries:
    return Entries(np.empty(0), np.empty(0))


def _kernel_log_density(records: Records, entries: Entries, u: Floats) -> Floats:
    out = np.empty(len(u))
    log_densities(records, entries, np.ascontiguousarray(u, float), out)
    return out


@dataclass(frozen=True)
class Laws:
    """Records, with the tables and the scipy laws that they point to."""

    records: Records
    entries: Entries = field(default_factory=_no_entries)
    foreign: tuple[Foreign, ...] = ()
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

    def with_tables(self, tables: dict[int, tuple[Floats, Floats]]) -> "Laws":
        """Give some laws a table: ascending values, and their log masses."""
        records, used = self.records.copy(), len(self.entries.values)
        for index, (values, _) in tables.items():
            records["first"][index], records["entries"][index] = used, len(values)
            used += len(values)
        entries = Entries(*map(np.concatenate, zip(self.entries, *tables.values(), strict=True)))
        return replace(self, records=records, entries=entries)

    def table(self, index: int) -> Entries:
        """One law's whole table, whatever its range."""
        law = self.records[index]
        own = slice(law["first"], law["first"] + law["entries"])
        return Entries(self.entries.values[own], self.entries.log_masses[own])

    def table_values(self, index: int) -> Floats:
        """The values of one law's table that are in its range."""
        law, values = self.records[index], self.table(index).values
        return values[(law["low"] <= values) & (values <= law["high"])]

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
                raise ValueError(
                    "the constraint needs values of a discrete law so far out that scipy's "
                    "probabilities for them underflow: move the total inwards"
                )

    def foreign_of(self, index: int) -> Foreign:
        return self.foreign[self.records["foreign"][index] - 1]

    def share_in_range(self, index: int) -> float:
        """Roughly how much of a foreign law's mass is in its record's range."""
        sketch, law = self.foreign_of(index).sketch, self.records[index]
        assert sketch is not None
        return float(np.mean((law["low"] <= sketch) & (sketch <= law["high"])))

    def workspace(self) -> Workspace:
        longest = max(MAX_CELLS, self.records["entries"].max(initial=0))
        return Workspace(np.empty(MAX_CELLS, CELL), np.empty(longest, CELL))

    def log_density(self, u: Floats) -> Floats:
        """Each law at its own point, or the only law at every point."""
        out = _kernel_log_density(self.records, self.entries, u)
        for index in np.flatnonzero(self.records["foreign"]).tolist():
            points = slice(None) if len(self) == 1 else slice(index, index + 1)
            with np.errstate(invalid="ignore"):
                out[points] += self.foreign_of(index).law.call("log_density", u[points])
        return out

    def summarise(self, tolerance: float) -> Records:
        """A `SUMMARY` for each law. One that cannot be integrated or drawn has an infinite mass."""
        records = self.records
        if (is_box(records) & ~is_curved(records)).all():
            return summarise_boxes(records)
        summary = np.empty(len(self), SUMMARY)
        summarise(records, self.entries, tolerance, self.workspace(), summary)
        for index in np.flatnonzero(records["foreign"]).tolist():
            if self.foreign_of(index).strata is None:
                untilted = records["rate"][index] == 0 and records["curve"][index] == 0
                summary["log_mass"][index] = records["log_at_centre"][index] if untilted else np.inf
            elif not self._tilted_strata(index).is_reliable(summary["log_mass"][index]):
                summary["log_mass"][index] = np.inf
        return summary

    def peaks(self) -> Floats:
        """An upper bound on each log density less `log_at_centre`: infinite if it is unbounded."""
        records = self.records
        peaks, linear = np.empty(len(self)), only_has(records)
        peaks[linear] = box_peaks(records[linear])
        native = ~linear & (records["foreign"] == 0)
        if native.any():
            found = np.empty(native.sum())
            find_peaks(records[native], self.entries, self.workspace(), found)
            peaks[native] = found
        for index in np.flatnonzero(records["foreign"]).tolist():
            peaks[index] = guarded_peak(self._climb(index)[1]) - records["log_at_centre"][index]
        return np.where(is_point(records) & (records["discrete"] == 0), -np.inf, peaks)

    def foreign_poles(self, index: int) -> Floats:
        """Where a foreign law's density is unbounded."""
        places, history = self._climb(index)
        return np.unique(places[still_rising(history)])

    def foreign_draw(self, index: int) -> Callable[[np.random.Generator, int], Floats]:
        """The function that draws a foreign law, with its tilt."""
        foreign = self.foreign_of(index)
        return foreign.law.draw if foreign.strata is None else self._tilted_strata(index).draw

    def _climb(self, index: int) -> tuple[Floats, Floats]:
        one, law = self.using(self.records[index : index + 1]), self.records[index]
        sketch = self.foreign_of(index).sketch
        assert sketch is not None

        def log_density(u: Floats) -> Floats:
            return one.log_density(np.rint(u) if law["discrete"] else u)

        # The Jacobian of a power is singular exactly at zero, so zero is always looked at.
        return climb(log_density, np.sort(np.r_[sketch, 0.0]), law["low"], law["high"])

    def _tilted_strata(self, index: int) -> TiltedStrata:
        foreign, record = self.foreign_of(index), self.records[index : index + 1].copy()
        assert foreign.strata is not None
        record["low"], record["high"] = -np.inf, np.inf
        factor = partial(_kernel_log_density, record, _no_entries())
        return TiltedStrata(foreign.law, foreign.strata, factor)
