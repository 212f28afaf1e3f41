"""Finite tables: users' own, foreign discrete laws written out, and stand-ins for the rest."""

from dataclasses import replace

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import InfeasibleError
from pdcvec.laws.collection import Foreign, Laws
from pdcvec.laws.foreign import ForeignLaw, quietly
from pdcvec.laws.records import new_records
from pdcvec.laws.strata import quadrature, stratify

# Values that one problem's foreign discrete laws may be written out on.
_MOST_ENTRIES = 2**20
_FIRST_WINDOW = 256
# Below the first, a mass is about to lose digits. Below the second, it cannot be a float64.
_LOG_VANISHING, _LOG_LEAST_FLOAT = -700.0, -745.2


def with_finite_tables(laws: Laws, tables: dict[int, tuple[Floats, Floats]]) -> Laws:
    """Replace laws by tables of ascending values and log masses. Each needs a positive mass."""
    records, shifted = laws.records.copy(), {}
    for index, (values, log_masses) in tables.items():
        values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
        # Integers count from their least, which shows a lattice such as the odd numbers.
        loc = values[0] if (values == np.rint(values)).all() else 0.0
        shifted[index] = values - loc, log_masses
        kept = {name: records[name][index] for name in ("power", "absolute")}
        ends = {"low": values[0] - loc, "high": values[-1] - loc, "centre": values[0] - loc}
        records[index] = new_records(1, loc=loc, discrete=1, **ends, **kept)[0]
    return laws.using(records).with_tables(shifted)


def _write_out(law: ForeignLaw, low: float, high: float, most: int) -> tuple[Floats, Floats] | None:
    """The law's masses on all of [low, high] that matters, if `most` values will do."""
    if high - low < most:
        values = np.arange(low, high + 1)
        return values, quietly(law.call, "log_density", values)
    middle, reach = np.clip(np.rint(np.median(quietly(law.sketch))), low, high), _FIRST_WINDOW
    while 2 * reach < most:
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        log_masses = quietly(law.call, "log_density", values)
        closed = (values[[0, -1]] == (low, high)) | (log_masses[[0, -1]] < _LOG_VANISHING)
        outside = law.call("below", low - 1) if values[0] == low else 0.0
        outside = outside + (law.call("above", high) if values[-1] == high else 0.0)
        # The masses must add up too, or the window's end might be a mere gap in the support.
        if closed.all() and np.exp(log_masses).sum() + outside > 1 - 1e-9:
            return values, log_masses
        reach *= 8
    return None


def _faint(values: Floats, log_masses: Floats, low: float, high: float) -> Mask:
    """Which of the positive masses have lost digits, or may have lost their neighbours."""
    values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
    # Most of scipy's laws take the log of a plain mass. One that goes lower does not.
    faint = (log_masses < _LOG_VANISHING) & (log_masses.min() > _LOG_LEAST_FLOAT)
    for end, inner, bound in ((0, 1, low), (-1, -2, high)) if len(values) > 1 else ():
        # Masses that stop while they are still large have truly ended.
        following = min(log_masses[end], 2 * log_masses[end] - log_masses[inner])
        faint[end] |= values[end] != bound and following < _LOG_VANISHING
    return faint


def with_foreign_tables(laws: Laws) -> Laws:
    """Write out the foreign discrete laws that have few enough values in range."""
    records = laws.records
    indices = np.flatnonzero((records["foreign"] != 0) & (records["discrete"] != 0)).tolist()
    tables, faint, stored = {}, [laws.faint], len(laws.entries.values)
    for index in indices:
        low, high = records["low"][index], records["high"][index]
        table = _write_out(laws.foreign_of(index).law, low, high, _MOST_ENTRIES // len(indices))
        if table is None or np.isnan(table[1]).any():
            continue
        if np.isneginf(table[1]).all():
            raise InfeasibleError(
                f"scipy gives probability zero to every value of {laws.foreign_of(index).law.name} "
                "that the constraint allows"
            )
        tables[index] = table
        faint.append(stored + np.flatnonzero(_faint(*table, low, high)))
        stored += int(np.count_nonzero(table[1] > -np.inf))
    return (
        replace(with_finite_tables(laws, tables), faint=np.concatenate(faint)) if tables else laws
    )


def with_stand_ins(laws: Laws, *, tiltable: bool) -> Laws:
    """Give each foreign law a table that stands in for it in moments, and strata if asked to."""
    records, foreign, tables = laws.records.copy(), [], {}
    for index in np.flatnonzero(records["foreign"]).tolist():
        law, sketch, _ = laws.foreign_of(index)
        sketch = quietly(law.sketch) if sketch is None else sketch
        low, high = records["low"][index], records["high"][index]
        strata = stratify(law, low, high) if tiltable else None
        if strata is None:
            values, log_masses = sketch, np.full(len(sketch), -np.log(len(sketch)))
        else:
            values, log_masses = quadrature(law, strata)
        tables[index] = np.clip(values, low, high), log_masses
        foreign.append(Foreign(law, sketch, strata))
        records["foreign"][index] = len(foreign)
        records["centre"][index] = np.clip(np.median(sketch), low, high)
    return replace(laws, records=records, foreign=tuple(foreign)).with_tables(tables)
